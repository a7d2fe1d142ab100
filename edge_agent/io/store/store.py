"""Read and write the store. Every call opens its own connection, so any thread may make it."""

import json
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from math import inf
from pathlib import Path
from typing import Any

from edge_agent.config.knowledge import Note
from edge_agent.core.errors import Refusal
from edge_agent.core.status import BinCursor, Event, Forecast
from edge_agent.io.store import schema
from edge_agent.io.store.schema import Row, Update

_COLUMNS = ", ".join(schema.BIN_COLUMNS)
_SELECT = f"SELECT {_COLUMNS} FROM bins WHERE stack = ? AND life = ?"
_EVENTS, _NOTES = ", ".join(schema.EVENT_COLUMNS), ", ".join(schema.NOTE_COLUMNS)
_LIFE = schema.BIN_COLUMNS.index("life")
_CENTRE = schema.BIN_COLUMNS.index("centre_h")
_PAGE = 2000  # rows a query, so that a long export never keeps the agent from writing
_SMALL_CACHE = "PRAGMA cache_size = -64"  # KiB. A pass over the whole store gains nothing from the usual 2 MiB


class Store:
    def __init__(self, path: Path) -> None:
        self.path = path

    @contextmanager
    def _connect(self, *, upgrading: bool = False) -> Iterator[sqlite3.Connection]:
        self.path.stat()  # SQLite would make an empty file where there is none
        try:
            with closing(sqlite3.connect(self.path, timeout=20)) as db:
                if self._format_of(db) == 1 and not upgrading:
                    db.executescript(schema.FORMAT_1_AS_PRESENT)
                # The rollback journal keeps the store one file, which opens on a read-only disk. With it, a commit
                # survives a power cut only if the folder is synced too.
                db.execute("PRAGMA synchronous = EXTRA")
                yield db
        except UnicodeDecodeError as error:  # SQLite's message quotes the damaged bytes
            raise sqlite3.DatabaseError("the schema is malformed") from error

    def _format_of(self, db: sqlite3.Connection) -> int:
        (version,), (owner,) = (db.execute(f"PRAGMA {p}").fetchone() for p in ("user_version", "application_id"))
        if owner == schema.APPLICATION_ID and version > schema.VERSION:
            raise Refusal(
                f"{self.path} has format {version}, from a newer release; this one reads up to {schema.VERSION}. "
                "Install the newer release again, or set another agent.state_dir. The store was not touched."
            )
        if owner != schema.APPLICATION_ID or version < 1:
            raise sqlite3.DatabaseError("the file is empty, or is not an agent's store")
        return int(version)

    def format(self) -> int:
        with self._connect(upgrading=True) as db:
            return self._format_of(db)

    def upgrade(self) -> None:
        """To the present format, in one transaction: a kill at any instant leaves the old format or the new."""
        with self._connect(upgrading=True) as db:
            db.executescript(_upgrade_from(self._format_of(db)))

    @contextmanager
    def writing(self) -> Iterator[Callable[[Update], None]]:
        """All that is written in the block is on disk when it ends, or none of it is."""
        if not self.path.exists():
            with _draft_of(self.path) as draft, closing(sqlite3.connect(draft)) as db:
                db.executescript(_upgrade_from(0))
        with self._connect() as db, db:

            def write(update: Update) -> None:
                key = update.stack, update.life
                _insert(db, "bins", schema.BIN_COLUMNS, [schema.bin_row(*key, forecast) for forecast in update.bins])
                _insert(db, "events", schema.EVENT_COLUMNS, [schema.event_row(*key, event) for event in update.events])
                if update.snapshot:
                    _insert(db, "snapshots", ("stack", "snapshot"), [(update.stack, update.snapshot)])
                row = (*key, *schema.checkpoint_row(update.checkpoint))
                db.execute("INSERT OR REPLACE INTO lives VALUES (?, ?, ?, ?)", row)

            yield write

    def add_note(self, stack: str, life: int, note: Note) -> None:
        with self._connect() as db, db:
            _insert(db, "notes", schema.NOTE_COLUMNS, [schema.note_row(stack, life, note)])

    def withdraw_note(self, stack: str, life: int, note: Note) -> None:
        with self._connect() as db, db:
            same = " AND ".join(f"{column} IS ?" for column in schema.NOTE_COLUMNS)
            db.execute(f"DELETE FROM notes WHERE {same}", schema.note_row(stack, life, note))

    def rename(self, old: str, new: str) -> None:
        """Move all of `old`'s lives to `new`. They follow any that `new` has, so that `old`'s last one goes on."""
        begun, lives = self.present_life(new), self.present_life(old)
        with self._connect() as db, db:
            for life in range(1, lives + 1):
                _move(db, (old, life), (new, begun + life))
            db.execute("DELETE FROM snapshots WHERE stack IN (?, ?)", (old, new))

    def verify(self) -> None:
        """Raises `sqlite3.DatabaseError` if the store is damaged. It reads every row, and holds up any writer."""
        with self._connect() as db:
            db.execute(_SMALL_CACHE)
            if (verdict := db.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
                raise sqlite3.DatabaseError(" ".join(verdict.split()))
            for row in db.execute(f"SELECT {_COLUMNS} FROM bins"):
                schema.check_bin(row)
            for row in db.execute("SELECT CAST(checkpoint AS BLOB), crc32 FROM lives"):
                schema.checkpoint_from(*row)
            for columns, table in ((_EVENTS, "events"), (_NOTES, "notes"), ("*", "memos")):
                for row in db.execute(f"SELECT {columns} FROM {table}"):
                    schema.unsealed(row)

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
        rows = self._query("SELECT max(life) FROM lives WHERE stack = ?", stack) if self.path.exists() else [(0,)]
        return int(rows[0][0] or 0)

    def checkpoint(self, stack: str, life: int) -> dict[str, Any]:
        query = "SELECT CAST(checkpoint AS BLOB), crc32 FROM lives WHERE stack = ? AND life = ?"
        rows = self._query(query, stack, life) if life else []
        return schema.checkpoint_from(*rows[0]) if rows else {}

    def last(self, stack: str, life: int) -> Forecast | None:
        rows = self._query(f"{_SELECT} ORDER BY centre_h DESC LIMIT 1", stack, life) if life else []
        return schema.forecast_from(rows[0]) if rows else None

    def snapshot(self, stack: str) -> bytes:
        rows = self._query("SELECT CAST(snapshot AS BLOB) FROM snapshots WHERE stack = ?", stack)
        return bytes(rows[0][0] or b"") if rows else b""

    def notes(self, stack: str, life: int) -> list[Note]:
        query = f"SELECT {_NOTES} FROM notes WHERE stack = ? AND life = ? ORDER BY at_h"
        return [schema.note_from(row) for row in self._query(query, stack, life)] if life else []

    def latest_events(self, stack: str, most: int) -> list[Event]:
        """Oldest first."""
        query = f"SELECT {_EVENTS} FROM events WHERE stack = ? ORDER BY id DESC LIMIT ?"
        rows = self._query(query, stack, most) if self.path.exists() else []
        return [schema.event_from(row) for row in reversed(rows)]

    def forecasts(self, stack: str, life: int) -> Iterator[Forecast]:
        return map(schema.forecast_from, self._pages(_SELECT, stack, life))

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
            return [schema.forecast_from(row) for row in rows]
        return []

    def between(
        self, stack: str, from_utc_s: float, to_utc_s: float, most: int, newest_first: bool
    ) -> list[Forecast] | None:
        query = f"{_SELECT} AND utc_s BETWEEN ? AND ? ORDER BY utc_s {'DESC' if newest_first else 'ASC'} LIMIT ?"
        with suppress(sqlite3.Error, OSError):
            rows = self._query(query, stack, self.present_life(stack), from_utc_s, to_utc_s, most)
            return [schema.forecast_from(row) for row in rows]
        return None

    def bins_after(self, stack: str, cursor: BinCursor | None, most: int) -> list[tuple[BinCursor, Forecast]]:
        query = f"SELECT {_COLUMNS} FROM bins WHERE stack = ? AND (life, centre_h) > (?, ?) ORDER BY life, centre_h"
        with suppress(sqlite3.Error, OSError):
            rows = self._query(f"{query} LIMIT ?", stack, *cursor or (0, 0.0), most)
            return [((row[_LIFE], row[_CENTRE]), schema.forecast_from(row)) for row in rows]
        return []

    def last_cursors(self) -> dict[str, BinCursor]:
        query = "SELECT life, centre_h FROM bins WHERE stack = ? ORDER BY life DESC, centre_h DESC LIMIT 1"
        with suppress(sqlite3.Error, OSError), self._connect() as db:
            stacks = db.execute("SELECT DISTINCT stack FROM lives").fetchall()
            return {stack: cursor for (stack,) in stacks if (cursor := db.execute(query, (stack,)).fetchone())}
        return {}

    def events_after(self, cursor: int, most: int) -> list[tuple[int, str, Event]]:
        with suppress(sqlite3.Error, OSError):
            rows = self._query(f"SELECT id, {_EVENTS} FROM events WHERE id > ? ORDER BY id LIMIT ?", cursor, most)
            return [(row[0], row[1], schema.event_from(row[1:])) for row in rows]
        return []

    def recall(self, key: str) -> Any:
        with suppress(sqlite3.Error, OSError):
            for row in self._query("SELECT * FROM memos WHERE key = ?", key):
                return json.loads(schema.unsealed(row)[1])
        return None

    def remember(self, key: str, value: Any) -> bool:
        with suppress(sqlite3.Error, OSError):
            with self._connect() as db, db:
                _insert(db, "memos", ("key", "value", "crc32"), [schema.sealed(key, json.dumps(value))])
            return True
        return False

    def _pages(self, select: str, stack: str, life: int) -> Iterator[Any]:
        after_h = -inf
        while rows := self._query(f"{select} AND centre_h > ? ORDER BY centre_h LIMIT {_PAGE}", stack, life, after_h):
            yield from rows
            after_h = rows[-1][_CENTRE]

    def _query(self, query: str, *values: object) -> list[Any]:
        with self._connect() as db:
            return db.execute(query, values).fetchall()


def _upgrade_from(version: int) -> str:
    return f"BEGIN IMMEDIATE; {''.join(schema.UPGRADES[version:])} PRAGMA user_version = {schema.VERSION}; COMMIT;"


def _insert(db: sqlite3.Connection, table: str, columns: Sequence[str], rows: Sequence[Row]) -> None:
    if rows:
        marks = ", ".join("?" * len(columns))
        db.executemany(f"INSERT OR REPLACE INTO {table} ({', '.join(columns)}) VALUES ({marks})", rows)


def _move(db: sqlite3.Connection, old: tuple[str, int], new: tuple[str, int]) -> None:
    """Give a life another stack and number. Those are under each row's checksum, so the rows are written anew."""
    own = "WHERE stack = ? AND life = ?"
    db.execute(f"UPDATE lives SET stack = ?, life = ? {own}", (*new, *old))
    while rows := db.execute(f"{_SELECT} ORDER BY centre_h LIMIT {_PAGE}", old).fetchall():
        _insert(db, "bins", schema.BIN_COLUMNS, [schema.moved_bin(row, *new) for row in rows])
        db.execute(f"DELETE FROM bins {own} AND centre_h <= ?", (*old, rows[-1][_CENTRE]))
    for table, columns in (("events", _EVENTS), ("notes", _NOTES)):
        for rowid, *row in db.execute(f"SELECT rowid, {columns} FROM {table} {own}", old).fetchall():
            crc32 = schema.sealed(*new, *schema.unsealed(tuple(row))[2:])[-1]
            db.execute(f"UPDATE {table} SET stack = ?, life = ?, crc32 = ? WHERE rowid = ?", (*new, crc32, rowid))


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
