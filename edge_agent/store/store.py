"""Read and write the store. Every call opens its own connection, so any thread may make it."""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from math import inf
from pathlib import Path
from typing import Any

from edge_agent.errors import Refusal
from edge_agent.status import Forecast
from edge_agent.store import layout
from edge_agent.store.layout import Update

_COLUMNS = ", ".join(layout.BIN_COLUMNS)
_SELECT = f"SELECT {_COLUMNS} FROM bins WHERE stack = ? AND life = ?"
_INSERT = f"INSERT OR REPLACE INTO bins ({_COLUMNS}) VALUES ({', '.join('?' * len(layout.BIN_COLUMNS))})"
_CENTRE = layout.BIN_COLUMNS.index("centre_h")
_PAGE = 2000  # rows a query, so that a long export never keeps the agent from writing
_SMALL_CACHE = "PRAGMA cache_size = -64"  # KiB. A pass over the whole store gains nothing from the usual 2 MiB


class Store:
    def __init__(self, path: Path) -> None:
        self.path = path

    @contextmanager
    def _connect(self) -> Iterator[sqlite3.Connection]:
        self.path.stat()  # SQLite would make an empty file where there is none
        try:
            with closing(sqlite3.connect(self.path, timeout=20)) as db:
                self._check_format(db)
                # The rollback journal keeps the store one file, which opens on a read-only disk. With it, a commit
                # survives a power cut only if the folder is synced too.
                db.execute("PRAGMA synchronous = EXTRA")
                yield db
        except UnicodeDecodeError as error:  # SQLite's message quotes the damaged bytes
            raise sqlite3.DatabaseError("the schema is malformed") from error

    def _check_format(self, db: sqlite3.Connection) -> None:
        (version,), (owner,) = (db.execute(f"PRAGMA {p}").fetchone() for p in ("user_version", "application_id"))
        if owner == layout.APPLICATION_ID and version > layout.VERSION:
            raise Refusal(
                f"{self.path} has format {version}, from a newer release; this one reads up to {layout.VERSION}. "
                "Install the newer release again, or set another agent.state_dir. The store was not touched."
            )
        if (owner, version) != (layout.APPLICATION_ID, layout.VERSION):
            raise sqlite3.DatabaseError("the file is empty, or is not an agent's store")

    @contextmanager
    def writing(self) -> Iterator[Callable[[Update], None]]:
        """All that is written in the block is on disk when it ends, or none of it is."""
        if not self.path.exists():
            with _draft_of(self.path) as draft, closing(sqlite3.connect(draft)) as db:
                db.executescript(layout.SCHEMA)
        with self._connect() as db, db:

            def write(update: Update) -> None:
                key = update.stack, update.life
                db.executemany(_INSERT, (layout.bin_row(*key, forecast) for forecast in update.bins))
                row = (*key, *layout.checkpoint_row(update.checkpoint))
                db.execute("INSERT OR REPLACE INTO lives VALUES (?, ?, ?, ?)", row)

            yield write

    def verify(self) -> None:
        """Raises `sqlite3.DatabaseError` if the store is damaged. It reads every row, and holds up any writer."""
        with self._connect() as db:
            db.execute(_SMALL_CACHE)
            if (verdict := db.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
                raise sqlite3.DatabaseError(" ".join(verdict.split()))
            for row in db.execute(f"SELECT {_COLUMNS} FROM bins"):
                layout.check_bin(row)
            for row in db.execute("SELECT CAST(checkpoint AS BLOB), crc32 FROM lives"):
                layout.checkpoint_from(*row)

    def copy_to(self, path: Path) -> None:
        """A consistent, verified copy."""
        with _draft_of(path) as draft:
            with self._connect() as db, closing(sqlite3.connect(draft)) as copy:
                db.execute(_SMALL_CACHE)
                copy.execute(_SMALL_CACHE)
                db.backup(copy)
            Store(draft).verify()

    def lives(self) -> list[tuple[str, int]]:
        return self._query("SELECT stack, life FROM lives ORDER BY stack, life") if self.path.exists() else []

    def present_life(self, stack: str) -> int:
        """0 for a stack that was never stored."""
        return max((life for name, life in self.lives() if name == stack), default=0)

    def checkpoint(self, stack: str, life: int) -> dict[str, Any]:
        query = "SELECT CAST(checkpoint AS BLOB), crc32 FROM lives WHERE stack = ? AND life = ?"
        rows = self._query(query, stack, life) if life else []
        return layout.checkpoint_from(*rows[0]) if rows else {}

    def last(self, stack: str, life: int) -> Forecast | None:
        rows = self._query(f"{_SELECT} ORDER BY centre_h DESC LIMIT 1", stack, life) if life else []
        return layout.forecast_from(rows[0]) if rows else None

    def series(self, stack: str, life: int) -> Iterator[tuple[float, float, float]]:
        """Each bin's centre, wear and health."""
        select = "SELECT stack, life, centre_h, wear, health FROM bins WHERE stack = ? AND life = ?"
        return (row[_CENTRE:] for row in self._pages(select, stack, life))

    def forecasts(self, stack: str, life: int) -> Iterator[Forecast]:
        return map(layout.forecast_from, self._pages(_SELECT, stack, life))

    def overview(self, stack: str, most: int) -> list[Forecast]:
        with suppress(sqlite3.Error, OSError):
            key = stack, self.present_life(stack)
            with self._connect() as db:
                if len(rows := db.execute(f"{_SELECT} ORDER BY centre_h LIMIT ?", (*key, most + 1)).fetchall()) > most:
                    first_h = rows[0][_CENTRE]
                    last_h = db.execute(f"{_SELECT} ORDER BY centre_h DESC LIMIT 1", key).fetchone()[_CENTRE]
                    marks = (last_h - (last_h - first_h) * i / max(most - 1, 1) for i in reversed(range(most)))
                    seek = f"{_SELECT} AND centre_h >= ? ORDER BY centre_h LIMIT 1"
                    rows = list(dict.fromkeys(db.execute(seek, (*key, mark)).fetchone() for mark in marks))
            return [layout.forecast_from(row) for row in rows]
        return []

    def between(self, stack: str, from_utc_s: float, to_utc_s: float, most: int, newest_first: bool) -> list[Forecast]:
        query = f"{_SELECT} AND utc_s BETWEEN ? AND ? ORDER BY utc_s {'DESC' if newest_first else 'ASC'} LIMIT ?"
        with suppress(sqlite3.Error, OSError):
            rows = self._query(query, stack, self.present_life(stack), from_utc_s, to_utc_s, most)
            return [layout.forecast_from(row) for row in rows]
        return []

    def _pages(self, select: str, stack: str, life: int) -> Iterator[Any]:
        after_h = -inf
        while rows := self._query(f"{select} AND centre_h > ? ORDER BY centre_h LIMIT {_PAGE}", stack, life, after_h):
            yield from rows
            after_h = rows[-1][_CENTRE]

    def _query(self, query: str, *values: object) -> list[Any]:
        with self._connect() as db:
            return db.execute(query, values).fetchall()


def journal_of(path: Path) -> Path:
    """SQLite plays a journal that it finds into whatever file has the name."""
    return Path(f"{path}-journal")


@contextmanager
def _draft_of(path: Path) -> Iterator[Path]:
    """A database that takes the place of `path` only once it is whole."""
    draft = path.with_name(f".{path.name}.tmp")
    try:
        draft.unlink(missing_ok=True)
        yield draft
        journal_of(path).unlink(missing_ok=True)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
