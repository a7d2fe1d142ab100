"""Share out the rows of a table among stacks, by the column that names each row's stack."""

import marshal
import re
import sqlite3
from collections import Counter
from collections.abc import Generator, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import partial
from typing import NamedTuple

from edge_agent.config.history import StackColumn
from edge_agent.core.errors import Refusal
from edge_agent.io.history.containers.sheet import Row
from edge_agent.io.history.names import listed, plain
from edge_agent.io.history.order.spool import temporary_database
from edge_agent.io.history.shapes.layout import Layout
from edge_agent.io.history.tally import Tally

_MOST_REMEMBERED = 10_000
_STRAY_ROWS = 5  # that name no stack, as in a footer


class Splitter:
    """Reads each table once, however many stacks it holds. The rows wait in a temporary database."""

    def __init__(self, database: sqlite3.Connection, labels: Mapping[str, str], tally: Tally) -> None:
        self._database, self._labels, self._tally = database, labels, tally
        self._wanted = {_normal(label) for label in labels.values()}
        self._tables: dict[tuple[str, int], int] = {}
        self._seen: Counter[str] = Counter()  # rows, by label as it was written
        database.execute(
            "CREATE TABLE rows (sheet, label, line, cells, PRIMARY KEY (sheet, label, line)) WITHOUT ROWID"
        )

    def keep_to(self, stack: str, layout: Layout) -> None:
        """From now on the layout gives only this stack's rows."""
        key = layout.sheet.label, layout.header_line
        if key not in self._tables:
            self._tables[key] = len(self._tables)
            self._database.executemany(
                "INSERT INTO rows VALUES (?, ?, ?, ?)", self._labelled(layout, self._tables[key])
            )
        layout.rows = partial(self._rows, self._tables[key], _normal(self._labels[stack]))

    def has(self, stack: str) -> bool:
        return _normal(self._labels[stack]) in map(_normal, self._seen)

    def lacks(self, stack: str, column: str) -> str:
        if not self._seen:
            return "there are no rows of data under the header; export it again"
        return (
            f"no row is of stack {stack!r}: column {column!r} holds {listed(list(self._seen))}. If it goes by one of "
            f'those, add names = {{ "{stack}" = "..." }} to history.stack'
        )

    def _labelled(self, layout: Layout, table: int) -> Iterator[tuple[int, str, int, bytes]]:
        assert layout.stack is not None
        rows, nameless, first_nameless = 0, 0, 0
        with closing(layout.body(self._tally)) as body:
            for line, row in body:
                rows, label = rows + 1, _normal(written := row[layout.stack].strip())
                if label in self._wanted:
                    yield table, label, line, marshal.dumps(row)
                elif written not in self._seen and not layout.is_data(line, row):
                    self._tally.rows_dropped["not data"] += 1
                    continue
                elif not label:
                    nameless, first_nameless = nameless + 1, first_nameless or line
                    self._tally.rows_dropped["no stack"] += 1
                    continue
                else:
                    self._tally.rows_dropped["other stack"] += 1
                if written in self._seen or len(self._seen) < _MOST_REMEMBERED or label in self._wanted:
                    self._seen[written] += 1
        if nameless > max(_STRAY_ROWS, rows / 10):
            where, column = f"{layout.sheet.label}:{first_nameless}", layout.names[layout.stack].strip()
            raise Refusal(f"{where}: this row and {nameless - 1} more name no stack; fill in column {column!r}")

    def _rows(self, table: int, label: str) -> Generator[Row, None, None]:
        query = "SELECT line, cells FROM rows WHERE sheet = ? AND label = ? ORDER BY line"
        for line, cells in self._database.execute(query, (table, label)):
            yield line, marshal.loads(cells)


class Share(NamedTuple):
    """One stack's rows."""

    splitter: Splitter
    stack: str


@contextmanager
def splitting(settings: StackColumn, stacks: list[str], tally: Tally) -> Iterator[Splitter]:
    """`tally` is told of all rows, and of those that are of none of the `stacks`."""
    with temporary_database() as database:
        yield Splitter(database, {stack: settings.names.get(stack, stack) for stack in stacks}, tally)


def _normal(label: str) -> str:
    """A spreadsheet drops the zero of 01, and a data frame makes it 1.0 or 1.000e+00."""
    label = plain(label)
    whole = re.fullmatch(r"0*(\d+)(\.0+(e\+0+)?)?", label)
    return whole[1] if whole else label
