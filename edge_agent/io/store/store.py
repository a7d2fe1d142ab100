"""Read and write the store. Every call outside `transaction` opens its own connection, so any thread may make it.

Calls block. Those that the outputs make give what can be read, and do not raise for a broken disk.
"""

import json
import sqlite3
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from itertools import chain, islice
from math import inf
from operator import itemgetter
from pathlib import Path
from typing import Any

from edge_agent import __version__
from edge_agent.config.knowledge import Note
from edge_agent.core.errors import Refusal
from edge_agent.core.status import Event, Forecast
from edge_agent.io.files import drafted
from edge_agent.io.store import schema
from edge_agent.io.store.schema import Row, Update

_OWN = "stack = ? AND life = ?"
_CHECKPOINTS = "SELECT CAST(checkpoint AS BLOB), crc32 FROM lives"
_PAGE = 2000  # rows a query, so that a long export never keeps the agent from writing
_SMALL_CACHE = "PRAGMA cache_size = -64"  # KiB. A pass over the whole store gains nothing from the usual 2 MiB
LAST_SAVE = "last save"  # the memo that dates a power cut, or a copy
_RELEASE = "release"  # the memo that tells which one wrote last

Key = tuple[str, int]  # a stack, and the number of one of its lives
BinCursor = tuple[int, float]  # a bin's life and centre


class Store:
    def __init__(self, path: Path, within: sqlite3.Connection | None = None) -> None:
        self.path, self._within = path, within

    @contextmanager
    def _connect(self, *, upgrading: bool = False) -> Iterator[sqlite3.Connection]:
        if self._within:
            yield self._within
            return
        self.path.stat()  # SQLite would make an empty file where there is none
        try:
            with closing(sqlite3.connect(self.path, timeout=20)) as db:
                if (version := self._format_of(db)) < schema.VERSION and not upgrading:
                    db.executescript(f"{schema.TABLES_THAT_FORMAT_1_LACKS * (version == 1)} PRAGMA query_only = ON")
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
                f"{self.path} has format {version}, from a newer release ({Store(self.path, db).release}); this one "
                f"({__version__}) reads up to {schema.VERSION}. Install the newer release again, or set another "
                "agent.state_dir. The store was not touched."
            )
        if owner != schema.APPLICATION_ID or version < 1:
            raise sqlite3.DatabaseError("the file is empty, or is not an agent's store")
        return int(version)

    def format(self) -> int:
        with self._connect(upgrading=True) as db:
            return self._format_of(db)

    @property
    def release(self) -> str:
        return str(self.recall(_RELEASE) or "not recorded")

    def upgrade(self) -> None:
        """To the present format, in one transaction: a kill at any instant leaves the old format or the new."""
        with self._connect(upgrading=True) as db:
            db.executescript(_upgrade_from(self._format_of(db)))

    @contextmanager
    def transaction(self) -> Iterator["Store"]:
        """All that is written through the given store is on disk when the block ends, or none of it is."""
        if self._within:
            yield self
            return
        if not self.path.exists():
            with _draft_of(self.path) as draft, closing(sqlite3.connect(draft)) as db:
                db.executescript(_upgrade_from(0))
        with self._connect() as db, db:
            db.execute("BEGIN IMMEDIATE")
            yield (store := Store(self.path, db))
            if store.release != __version__:
                store.remember(_RELEASE, __version__)

    def write(self, *updates: Update) -> None:
        with self.transaction() as store:
            bins = (_of(each.stack, each.life, map(schema.bin_row, each.bins)) for each in updates if each.bins)
            events = (_of(each.stack, each.life, map(schema.row_of, each.events)) for each in updates if each.events)
            memos = (memo for each in updates for memo in each.memos.items())
            store._insert("bins", chain.from_iterable(bins))
            store._insert("events", chain.from_iterable(events))
            store._insert("memos", ({"key": key, "value": json.dumps(value)} for key, value in memos))
            store._put("snapshots", [(each.stack, each.snapshot) for each in updates if each.snapshot])
            lives = (each for each in updates if each.checkpoint is not None)
            store._put("lives", [(each.stack, each.life, *schema.checkpoint_row(each.checkpoint)) for each in lives])

    def set_notes(self, stack: str, life: int, notes: Iterable[Note]) -> None:
        with self.transaction() as store:
            store._query(f"DELETE FROM notes WHERE {_OWN}", stack, life)
            store._insert("notes", _of(stack, life, (note.model_dump() for note in dict.fromkeys(notes))))

    def copy_life(self, source: "Store", old: Key, new: Key) -> None:
        """Its bins, notes and checkpoint. The key is under each row's checksum, so the rows are written anew."""
        with self.transaction() as store:
            store._insert("bins", _of(*new, source._pages(*old)))
            store.set_notes(*new, [*store.notes(*new), *source.notes(*old)])
            store.write(Update(*new, source.checkpoint(*old), snapshot=source.snapshot(old[0])))

    def cut(self, stack: str, life: int, from_h: float = -inf) -> list[Forecast]:
        """Take a life's later bins out, and give them."""
        with self.transaction() as store:
            later = [*store.forecasts(stack, life, from_h)]
            store._query(f"DELETE FROM bins WHERE {_OWN} AND centre_h > ?", stack, life, from_h)
            store._query("DELETE FROM snapshots WHERE stack = ?", stack)
        return later

    def delete_life(self, stack: str, life: int) -> None:
        """Its events stay, since the journal only grows."""
        with self.transaction() as store:
            for table in "lives", "bins", "notes":
                store._query(f"DELETE FROM {table} WHERE {_OWN}", stack, life)
            store._query("DELETE FROM snapshots WHERE stack = ?", stack)

    def rename(self, old: str, new: str) -> None:
        """Move all of `old`'s lives to `new`. They follow any that `new` has, so that `old`'s last one goes on."""
        with self.transaction() as store:
            begun = store.present_life(new)
            for life in range(1, store.present_life(old) + 1):
                store.copy_life(store, (old, life), (new, begun + life))
                store.remember(parted_memo(new, begun + life), store.recall(parted_memo(old, life)))
                store.delete_life(old, life)
            memos = {f"{kind} {new}": store.recall(f"{kind} {old}") for kind in ("seen", "basis")}
            store.write(Update(new, 0, memos=memos))
            events = store._rows("events", "stack = ?", old)
            store._insert("events", (row | {"stack": new, "life": begun + row["life"]} for row in events))

    def verify(self) -> None:
        """Raises `sqlite3.DatabaseError` if the store is damaged. It reads every row, and holds up any writer."""
        with self._connect() as db:
            db.execute(_SMALL_CACHE)
            if (verdict := db.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
                raise sqlite3.DatabaseError(" ".join(verdict.split()))
            for table in schema.SEALED_TABLES:
                for _ in _checked(table, db.execute(f"SELECT * FROM {table}")):
                    pass
            for row in db.execute(_CHECKPOINTS):
                schema.sound_checkpoint(*row)

    def copy_to(self, path: Path) -> None:
        """A consistent, verified copy. It knows that it is one, so an agent that goes on from it can say so."""
        with _draft_of(path) as draft:
            with self._connect() as db, closing(sqlite3.connect(draft)) as copy:
                db.execute(_SMALL_CACHE)
                copy.execute(_SMALL_CACHE)
                db.backup(copy)
            (made := Store(draft)).verify()
            dates = dict.fromkeys(("utc_s", "copied_utc_s"), time.time())
            made.remember(LAST_SAVE, dates | (made.recall(LAST_SAVE) or {}))

    def lives(self) -> list[Key]:
        return self._query("SELECT stack, life FROM lives ORDER BY stack, life") if self.path.exists() else []

    def present_life(self, stack: str) -> int:
        """0 for a stack that was never stored."""
        rows = self._query("SELECT max(life) FROM lives WHERE stack = ?", stack) if self.path.exists() else [(0,)]
        return int(rows[0][0] or 0)

    def checkpoint(self, stack: str, life: int) -> dict[str, Any]:
        rows = self._query(f"{_CHECKPOINTS} WHERE {_OWN}", stack, life) if life else []
        return json.loads(schema.sound_checkpoint(*rows[0])) if rows else {}

    def first(self, stack: str, life: int) -> Forecast | None:
        return next(iter(self._bins("ORDER BY centre_h LIMIT 1", stack, life) if life else ()), None)

    def last(self, stack: str, life: int) -> Forecast | None:
        return next(iter(self._bins("ORDER BY centre_h DESC LIMIT 1", stack, life) if life else ()), None)

    def snapshot(self, stack: str) -> bytes:
        rows = self._query("SELECT CAST(snapshot AS BLOB) FROM snapshots WHERE stack = ?", stack)
        return bytes(rows[0][0] or b"") if rows else b""

    def notes(self, stack: str, life: int) -> list[Note]:
        rows = self._rows("notes", f"{_OWN} ORDER BY at_h", stack, life) if life else []
        return [Note(**{key: value for key, value in row.items() if key in Note.model_fields}) for row in rows]

    def forecasts(self, stack: str, life: int, after_h: float = -inf) -> Iterator[Forecast]:
        return map(schema.forecast_from, self._pages(stack, life, after_h))

    def overview(self, stack: str, most: int, also_at_h: Iterable[float] = ()) -> list[Forecast]:
        """`most` forecasts spread evenly up to the present life's newest, and the first at or after some hours."""
        with suppress(sqlite3.Error, OSError), self._connect() as db:
            store = Store(self.path, db)
            key = stack, store.present_life(stack)
            bins = store._bins("ORDER BY centre_h LIMIT ?", *key, most + 1)
            if len(bins) <= most or not (last := store.last(*key)):
                return bins
            step_h = (last.centre_h - bins[0].centre_h) / max(most - 1, 1)
            marks = sorted([*also_at_h, *(last.centre_h - step_h * steps for steps in range(most))])
            found = (store._bins("AND centre_h >= ? ORDER BY centre_h LIMIT 1", *key, mark) for mark in marks)
            return [*{each.centre_h: each for bins in found for each in bins}.values()]
        return []

    def between(
        self, stack: str, from_utc_s: float, to_utc_s: float, most: int, newest_first: bool
    ) -> list[Forecast] | None:
        """The first `most` forecasts dated within the two times, both included. None if the store cannot be read."""
        query = f"AND utc_s BETWEEN ? AND ? ORDER BY utc_s {'DESC' if newest_first else 'ASC'} LIMIT ?"
        with suppress(sqlite3.Error, OSError):
            life = self.present_life(stack)
            return self._bins(query, stack, life, from_utc_s, to_utc_s, most) if life else []
        return None

    def bins_after(self, stack: str, cursor: BinCursor | None, most: int) -> list[tuple[BinCursor, Forecast]]:
        """The next bins of all the stack's lives, oldest first. None is before the first."""
        where = "stack = ? AND (life, centre_h) > (?, ?) ORDER BY life, centre_h LIMIT ?"
        with suppress(sqlite3.Error, OSError):
            rows = self._rows("bins", where, stack, *cursor or (0, 0.0), most)
            return [((row["life"], row["centre_h"]), schema.forecast_from(row)) for row in rows]
        return []

    def last_cursors(self) -> dict[str, BinCursor]:
        """That of the newest bin of each stack that has one. Unlike GROUP BY, this does not read every bin."""
        newest = "SELECT life, centre_h FROM bins WHERE stack = name ORDER BY life DESC, centre_h DESC LIMIT 1"
        query = f"""SELECT stack, life, centre_h FROM (SELECT DISTINCT stack AS name FROM lives)
            CROSS JOIN bins ON stack = name AND (life, centre_h) = ({newest})"""
        with suppress(sqlite3.Error, OSError), self._connect() as db:
            return {stack: (life, centre_h) for stack, life, centre_h in db.execute(query)}
        return {}

    def events(self) -> Iterator[tuple[str, Event]]:
        """The whole journal, as it was written."""
        cursor = 0
        while page := self._events("id > ? ORDER BY id LIMIT ?", cursor, _PAGE):
            yield from (each[1:] for each in page)
            cursor = page[-1][0]

    def latest_events(self, stack: str, most: int) -> list[Event]:
        """Oldest first."""
        return [event for _, _, event in reversed(self.journal(stack, None, most))]

    def events_after(self, cursor: int, most: int) -> list[tuple[int, str, Event]]:
        """The next events of all stacks, each with its cursor and its stack. 0 is before the first."""
        with suppress(sqlite3.Error, OSError):
            return self._events("id > ? ORDER BY id LIMIT ?", cursor, most)
        return []

    def journal(self, stack: str | None, before: int | None, most: int) -> list[tuple[int, str, Event]]:
        """Likewise, but backwards from a cursor, and of one stack if that is named."""
        with suppress(sqlite3.Error, OSError):
            whose = "? IS NULL" if stack is None else "stack = ?"
            return self._events(f"{whose} AND id < ? ORDER BY id DESC LIMIT ?", stack, before or 2**62, most)
        return []

    def recall(self, key: str) -> Any:
        with suppress(sqlite3.Error, OSError):
            for row in self._rows("memos", "key = ?", key):
                return json.loads(row["value"])
        return None

    def remember(self, key: str, value: Any) -> bool:
        """Keep a small JSON value across restarts. False if it could not be written."""
        with suppress(sqlite3.Error, OSError):
            self.path.stat()  # a store that has vanished is for its owner to put back
            self.write(Update("", 0, memos={key: value}))
            return True
        return False

    def _bins(self, query: str, *values: object) -> list[Forecast]:
        return [*map(schema.forecast_from, self._rows("bins", f"{_OWN} {query}", *values))]

    def _events(self, where: str, *values: object) -> list[tuple[int, str, Event]]:
        return [(row["id"], row["stack"], schema.value_of(Event, row)) for row in self._rows("events", where, *values)]

    def _pages(self, stack: str, life: int, after_h: float = -inf) -> Iterator[Row]:
        where = f"{_OWN} AND centre_h > ? ORDER BY centre_h LIMIT {_PAGE}"
        while rows := self._rows("bins", where, stack, life, after_h):
            yield from rows
            after_h = rows[-1]["centre_h"]

    def _rows(self, table: str, where: str, *values: object) -> list[Row]:
        with self._connect() as db:
            return [*_checked(table, db.execute(f"SELECT * FROM {table} WHERE {where}", values))]

    def _query(self, query: str, *values: object) -> list[Any]:
        with self._connect() as db:
            return db.execute(query, values).fetchall()

    def _insert(self, table: str, rows: Iterable[Row]) -> None:
        """Each gets its checksum."""
        rows = iter(rows)
        while page := [row | {"crc32": schema.checksum(table, row)} for row in islice(rows, _PAGE)]:
            columns = [name for name in page[0] if any(row[name] is not None for row in page)]
            self._add_columns(table, columns)
            self._put(f"{table} ({_quoted(columns)})", [*map(itemgetter(*columns), page)])

    def _put(self, place: str, rows: Sequence[Sequence[object]]) -> None:
        assert self._within
        if rows:
            self._within.executemany(f"INSERT OR REPLACE INTO {place} VALUES ({', '.join('?' * len(rows[0]))})", rows)

    def _add_columns(self, table: str, columns: Sequence[str]) -> None:
        """With no declared type, so that each value comes back as it was given."""
        if added := set(columns).difference(schema.SEALED_TABLES[table], ["crc32"]):
            for name in sorted(added - {name for _, name, *_ in self._query(f"PRAGMA table_info({table})")}):
                self._query(f"ALTER TABLE {table} ADD COLUMN {_quoted([name])}")


def parted_memo(stack: str, life: int) -> str:
    """The memo which says that a life was cut from the one before it, and so has that one's measurer."""
    return f"parted {[stack, life]}"


def _of(stack: str, life: int, rows: Iterable[Row]) -> Iterator[Row]:
    return (row | {"stack": stack, "life": life} for row in rows)


def _quoted(columns: Sequence[str]) -> str:
    return ", ".join('"' + name.replace('"', '""') + '"' for name in columns)


def _checked(table: str, cursor: sqlite3.Cursor) -> Iterator[Row]:
    names = [column[0] for column in cursor.description]
    with closing(cursor):  # an open one would keep the file open, and Windows could not set a damaged store aside
        for row in cursor:
            yield schema.checked(table, dict(zip(names, row, strict=True)))


def _upgrade_from(version: int) -> str:
    return f"BEGIN IMMEDIATE; {''.join(schema.UPGRADES[version:])} PRAGMA user_version = {schema.VERSION}; COMMIT;"


def journal_of(path: Path) -> Path:
    """SQLite plays a journal that it finds into whatever file has the name."""
    return Path(f"{path}-journal")


@contextmanager
def _draft_of(path: Path) -> Iterator[Path]:
    with drafted(path) as draft:
        yield draft
        journal_of(path).unlink(missing_ok=True)
