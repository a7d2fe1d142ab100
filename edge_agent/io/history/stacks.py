"""Share out the rows of a table among stacks, by the column that names each row's stack."""

import marshal
import re
from collections.abc import Iterator, Sequence
from functools import partial

from edge_agent.config.history import StackColumn
from edge_agent.core.errors import Refusal
from edge_agent.io.history.layout import TOTALS, Layout
from edge_agent.io.history.names import listed, plain
from edge_agent.io.history.sheets import Row
from edge_agent.io.history.spool import explaining_a_full_disk, temporary_database
from edge_agent.io.history.tally import Tally

_MOST_REMEMBERED = 10_000
_STRAY_ROWS = 5  # that name no stack, as in a footer


class StackAbsent(Refusal):
    """No row is of the stack that is wanted."""

    def __init__(self, label: str, reason: str) -> None:
        super().__init__(f"{label}: {reason}")
        self.reason = reason


class Splitter:
    """Reads each table once, however many of the `stacks` it holds. The rows wait in a temporary database."""

    def __init__(self, settings: StackColumn, stacks: Sequence[str]) -> None:
        self.tally = Tally()  # of all rows, and of those that are of none of the stacks
        self._column = settings.column
        self._labels = {stack: _normal(settings.names.get(stack, stack)) for stack in stacks}
        self._tables: dict[tuple[str, int], int] = {}
        self._seen: dict[str, None] = {}  # the labels, as they were written
        self._database = database = temporary_database(self)
        database.execute("CREATE TABLE rows (part, label, line, cells, PRIMARY KEY (part, label, line)) WITHOUT ROWID")

    @explaining_a_full_disk()
    def keep_to(self, stack: str, layouts: Sequence[Layout], label: str) -> None:
        """From now on the layouts give only this stack's rows. `label` names their files."""
        for layout in layouts:
            if (key := (layout.sheet.label, layout.header_line)) not in self._tables:
                table = self._tables[key] = len(self._tables)
                self._database.executemany("INSERT INTO rows VALUES (?, ?, ?, ?)", self._labelled(layout, table))
            layout.rows = partial(self._rows, self._tables[key], self._labels[stack])
        if not self._seen:
            raise StackAbsent(label, "there are no rows of data under the header; export it again")
        if self._labels[stack] not in map(_normal, self._seen):
            held = f"column {self._column!r} holds {listed(list(self._seen))}"
            remedy = f'If it goes by one of those, add names = {{ "{stack}" = "..." }} to history.stack'
            raise StackAbsent(label, f"no row is of stack {stack!r}: {held}. {remedy}")

    def _labelled(self, layout: Layout, table: int) -> Iterator[tuple[int, str, int, bytes]]:
        assert layout.stack is not None
        wanted, dropped = set(self._labels.values()), self.tally.rows_dropped
        rows, nameless, first_nameless = 0, 0, 0
        for line, row in layout.body(self.tally):
            rows, label = rows + 1, _normal(written := row[layout.stack].strip())
            if label in wanted:
                self._seen[written] = None
                yield table, label, line, marshal.dumps(row)
            elif written not in self._seen and row[0] in TOTALS:
                dropped["not data"] += 1
            elif not label:
                nameless, first_nameless = nameless + 1, first_nameless or line
                dropped["no stack"] += 1
            else:
                dropped["other stack"] += 1
                if len(self._seen) < _MOST_REMEMBERED:
                    self._seen[written] = None
        if nameless > max(_STRAY_ROWS, rows / 10):
            where, column = f"{layout.sheet.label}:{first_nameless}", layout.names[layout.stack].strip()
            raise Refusal(f"{where}: this row and {nameless - 1} more name no stack; fill in column {column!r}")

    def _rows(self, table: int, label: str) -> Iterator[Row]:
        query = "SELECT line, cells FROM rows WHERE part = ? AND label = ? ORDER BY line"
        for line, cells in self._database.execute(query, (table, label)):
            yield line, marshal.loads(cells)


def _normal(label: str) -> str:
    """A spreadsheet drops the zero of 01, and a data frame makes it 1.0 or 1.000e+00."""
    label = plain(label)
    whole = re.fullmatch(r"0*(\d+)(\.0+(e\+0+)?)?", label)
    return whole[1] if whole else label
