"""Rows wait in a temporary database, which sorts any number of them in fixed memory."""

import marshal
import sqlite3
import weakref
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import NamedTuple, TypeAlias, TypeVar

from edge_agent.core.errors import Failure

# Its time or counter reading, its group, its number among that group's rows, and its values.
Entry: TypeAlias = tuple[float, int, int, list[float]]

_T = TypeVar("_T")
_BLOCK = 200  # an older SQLite takes no more than 999 values in a statement


class Run(NamedTuple):
    """Rows that were added one after another, from the oldest to the newest: downwards if the newest came first."""

    first: int
    last: int
    era: int = 0  # how often the counter has restarted before

    @property
    def direction(self) -> int:
        return 1 if self.last >= self.first else -1

    def holds(self, row: int) -> bool:
        return min(self.first, self.last) <= row <= max(self.first, self.last)


class Order(NamedTuple):
    """What a table's rows show of their order. The counts are of rows, by how the key follows the one before."""

    earliest: float
    latest: float
    rises: int
    falls: int
    leaps: int  # further than a stamp that lacks its seconds, or its time of day, would
    shared: int  # not at all, though the values differ

    def overlaps(self, other: "Order") -> bool:
        return self.earliest <= other.latest and other.earliest <= self.latest


class Period(NamedTuple):
    """Rows whose keys lie together."""

    earliest: float
    latest: float
    first_row: int
    last_row: int
    rows: int

    def holds(self, key: float) -> bool:
        return self.earliest <= key <= self.latest


def blocks(items: Iterable[_T]) -> Iterator[list[_T]]:
    rest = iter(items)
    return iter(lambda: list(islice(rest, _BLOCK)), [])


def pack(values: list[float]) -> bytes:
    """Equal rows give equal bytes, even with NaN. Later versions of the format also record what objects are shared."""
    return marshal.dumps(values, 2)


class Spool:
    def __init__(self) -> None:
        self._database = database = temporary_database(self)
        self.count = 0
        database.execute("CREATE TABLE entries (key REAL, group_id INTEGER, number INTEGER, cells BLOB)")
        database.execute("CREATE TABLE runs (rank INTEGER PRIMARY KEY, low, high, era, direction)")

    def add(self, block: Sequence[Entry]) -> None:
        """Rows are numbered from 1. One statement for all is twice as fast as one for each."""
        fields = [field for key, group, number, values in block for field in (key, group, number, pack(values))]
        self._database.execute("INSERT INTO entries VALUES " + ", ".join(["(?, ?, ?, ?)"] * len(block)), fields)
        self.count += len(block)

    def order(self, rows: range) -> Order:
        query = """
            WITH steps AS (
                SELECT a.key, a.key - b.key AS step, a.group_id = b.group_id AND a.cells != b.cells AS differs
                FROM entries a LEFT JOIN entries b ON b.rowid = a.rowid - 1 AND b.rowid >= :first
                WHERE a.rowid >= :first AND a.rowid < :end)
            SELECT min(key), max(key), count(*) FILTER (WHERE step > 0), count(*) FILTER (WHERE step < 0),
                count(*) FILTER (WHERE abs(step) > 60 AND abs(step) != 86400),
                count(*) FILTER (WHERE step = 0 AND differs)
            FROM steps"""
        return Order(*self._database.execute(query, {"first": rows.start, "end": rows.stop}).fetchone())

    def periods(self, apart: float) -> list[Period]:
        """From the earliest on. Between two of them, there is no key for more than `apart`."""
        query = """SELECT min(key), max(key), min(rowid), max(rowid), count(*) FROM entries
            GROUP BY round(key / ?) ORDER BY 1"""
        periods: list[Period] = []
        for found in map(Period._make, self._database.execute(query, (apart,))):
            if periods and found.earliest - periods[-1].latest <= apart:
                last = periods.pop()
                rows = min(last.first_row, found.first_row), max(last.last_row, found.last_row)
                found = Period(last.earliest, found.latest, *rows, last.rows + found.rows)
            periods.append(found)
        return periods

    def remove(self, period: Period) -> None:
        self.count -= self._database.execute("DELETE FROM entries WHERE key BETWEEN ? AND ?", period[:2]).rowcount

    def key(self, row: int) -> float:
        return float(self._database.execute("SELECT key FROM entries WHERE rowid = ?", (row,)).fetchone()[0])

    def keys(self, run: Run) -> Iterator[tuple[int, float]]:
        return self._select("rowid, key", run)

    def twins(self, row: int) -> list[int]:
        """Some of the other rows with the same key and values."""
        self._database.execute("CREATE INDEX IF NOT EXISTS by_key ON entries (key)")
        query = "SELECT b.rowid FROM entries a JOIN entries b USING (key, cells) WHERE a.rowid = ? LIMIT 1000"
        return [twin for (twin,) in self._database.execute(query, (row,)) if twin != row]

    def along(self, *runs: Run) -> Iterator[tuple[float, list[float]]]:
        """Each row's key and values."""
        return ((key, marshal.loads(cells)) for run in runs for key, cells in self._select("key, cells", run))

    def in_order(self, runs: Sequence[Run]) -> Iterator[Entry]:
        """By era and key. Rows that share both keep the order of `runs`."""
        ranked = ((rank, *sorted(run[:2]), run.era, run.direction) for rank, run in enumerate(runs))
        self._database.executemany("INSERT INTO runs VALUES (?, ?, ?, ?, ?)", ranked)
        found = self._database.execute(
            "SELECT key, group_id, number, cells FROM runs CROSS JOIN entries ON entries.rowid BETWEEN low AND high "
            "ORDER BY era, key, rank, direction * entries.rowid"
        )
        return ((key, group, number, marshal.loads(cells)) for key, group, number, cells in found)

    def _select(self, columns: str, run: Run) -> sqlite3.Cursor:
        order = "ASC" if run.direction > 0 else "DESC"
        query = f"SELECT {columns} FROM entries WHERE rowid BETWEEN ? AND ? ORDER BY rowid {order}"
        return self._database.execute(query, sorted(run[:2]))


def temporary_database(owner: object) -> sqlite3.Connection:
    """It lasts as long as its `owner`. With no name it spills to a file that nobody else sees."""
    database = sqlite3.connect("", check_same_thread=False)
    weakref.finalize(owner, database.close)
    database.execute("PRAGMA journal_mode = OFF")
    return database


@contextmanager
def explaining_a_full_disk() -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        remedy = "free some space, or name another folder in TMPDIR (TMP on Windows)"
        raise Failure(f"the history could not be sorted in the temporary folder: {error}; {remedy}") from None
