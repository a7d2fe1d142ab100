"""Rows wait in a temporary database, which sorts any number of them in fixed memory."""

import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import chain, islice
from typing import NamedTuple, TypeAlias

from edge_agent.core.errors import Failure

# Its time or counter reading, its lane, its number among that lane's rows, and its packed values.
Entry: TypeAlias = tuple[float, int, int, bytes]

_BATCH = 200  # rows to a statement, which is twice as fast as one by one


class Run(NamedTuple):
    """Rows that were added one after another, from the oldest to the newest: downwards if the newest came first."""

    first: int
    last: int
    era: int = 0  # how often the counter has restarted before

    @property
    def direction(self) -> int:
        return 1 if self.last >= self.first else -1


class Spool:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self.count = 0
        database.execute("CREATE TABLE entries (key REAL, lane INTEGER, number INTEGER, cells BLOB)")
        database.execute("CREATE TABLE runs (rank INTEGER PRIMARY KEY, low, high, era, direction)")

    def add(self, entries: Iterable[Entry]) -> int:
        """Gives how many there were. Rows are numbered from 1."""
        entries, before = iter(entries), self.count
        while batch := list(islice(entries, _BATCH)):
            query = "INSERT INTO entries VALUES " + ", ".join(["(?, ?, ?, ?)"] * len(batch))
            self.count += self._database.execute(query, list(chain.from_iterable(batch))).rowcount
        return self.count - before

    def key(self, row: int) -> float:
        return float(self._database.execute("SELECT key FROM entries WHERE rowid = ?", (row,)).fetchone()[0])

    def keys(self, run: Run) -> Iterator[tuple[int, float]]:
        order = "ASC" if run.direction > 0 else "DESC"
        query = f"SELECT rowid, key FROM entries WHERE rowid BETWEEN ? AND ? ORDER BY rowid {order}"
        return self._database.execute(query, sorted(run[:2]))

    def twins(self, row: int) -> list[int]:
        """Some of the other rows with the same key and values."""
        self._database.execute("CREATE INDEX IF NOT EXISTS by_key ON entries (key)")
        query = "SELECT b.rowid FROM entries a JOIN entries b USING (key, cells) WHERE a.rowid = ? LIMIT 1000"
        return [twin for (twin,) in self._database.execute(query, (row,)) if twin != row]

    def as_added(self) -> Iterator[tuple[float, bytes]]:
        return self._database.execute("SELECT key, cells FROM entries ORDER BY rowid")

    def in_order(self, runs: Sequence[Run]) -> Iterator[Entry]:
        """By era and key. Rows that share both keep the order of `runs`."""
        ranked = ((rank, *sorted(run[:2]), run.era, run.direction) for rank, run in enumerate(runs))
        self._database.executemany("INSERT INTO runs VALUES (?, ?, ?, ?, ?)", ranked)
        return self._database.execute(
            "SELECT key, lane, number, cells FROM runs CROSS JOIN entries ON entries.rowid BETWEEN low AND high "
            "ORDER BY era, key, rank, direction * entries.rowid"
        )


@contextmanager
def temporary_database() -> Iterator[sqlite3.Connection]:
    try:
        # With no name it spills to a file that nobody else sees, and that goes when the process does.
        with closing(sqlite3.connect("", check_same_thread=False)) as database:
            database.execute("PRAGMA journal_mode = OFF")
            yield database
    except sqlite3.OperationalError as error:
        remedy = "free some space, or name another folder in TMPDIR (TMP on Windows)"
        raise Failure(f"the history could not be sorted in the temporary folder: {error}; {remedy}") from None
