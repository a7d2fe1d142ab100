"""Any number of exported files as one record, in time order."""

from collections.abc import Callable, Iterator, Sequence
from math import inf, nan
from pathlib import Path

from edge_agent.config.history import HistorySettings
from edge_agent.core.errors import Refusal
from edge_agent.io.history import clock
from edge_agent.io.history.by_counter import runs_by_counter
from edge_agent.io.history.date_order import date_orders
from edge_agent.io.history.header import layouts_of
from edge_agent.io.history.merge import CONFLICT, Hold, deduplicated, joined
from edge_agent.io.history.mixing import refusing_overlaps
from edge_agent.io.history.numbers import COUNTER, FLAG
from edge_agent.io.history.spool import Entry, Run, Spool, blocks, explaining_a_full_disk
from edge_agent.io.history.stacks import Splitter
from edge_agent.io.history.table import Table
from edge_agent.io.history.tally import Tally
from edge_agent.io.history.timestamps import EVIDENT
from edge_agent.io.history.units import Column

USUAL_HOLD_H = 8.0  # historians that log on change repeat a steady value about this often

_SHOWS_WEAR = ("", "voltage", "cell_voltages", "health", COUNTER)  # kinds of signal that never stand still for long
_SHORTEST_SCAN_S, _LONGEST_SCAN_S = 1.0, 60.0  # a logger stamps the tags of one scan a little apart
_READING_SHARE = 0.15  # of the progress; the rest passes while the caller works on the rows


def column_names(path: Path, settings: HistorySettings, known: Sequence[str] = ()) -> list[str]:
    """A file's columns, or the tags of a log with a row per tag. Columns that are `known` help to find the header."""
    layouts = layouts_of(path, known, settings, Tally())
    for layout in layouts:
        for _ in layout.cells() if layout.tag is not None else ():
            pass
    return list(dict.fromkeys(name for layout in layouts for name in layout.offered()))


class Record:
    """Iterating, once, yields `(utc_s, values)`, with the values in the order of `columns` and NaN for those missing.

    Without a time column `utc_s` is NaN, and the hour counter orders the rows; with neither, they come as they stand.
    With `history.stack` in the settings, only the rows of `stack` count. Records of several may share a `splitter`.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        columns: Sequence[Column],
        settings: HistorySettings,
        on_progress: Callable[[float], None] = lambda share: None,
        stack: str = "",
        splitter: Splitter | None = None,
    ) -> None:
        self._paths, self.columns, self._settings, self._on_progress = paths, columns, settings, on_progress
        self._label = f"{paths[0]}{' and the other files' if len(paths) > 1 else ''}"
        self._stack, self._splitter = stack, splitter or (settings.stack and Splitter(settings.stack, [stack]))
        self._counters = [n for n, column in enumerate(columns) if column.kind == COUNTER]
        self._counter = self._counters[0] if self._counters and not settings.time else None
        self._names = [column.name for column in columns]
        self._groups: dict[tuple[int, ...], int] = {}  # by their columns, which tables of one kind share
        self.tally = Tally()

    def __iter__(self) -> Iterator[tuple[float, list[float]]]:
        with explaining_a_full_disk():
            tables = self._read(spool := Spool())
            done = 0
            for block in blocks(self._rows(spool, tables)):
                self._on_progress(_READING_SHARE + (1 - _READING_SHARE) * min(done / spool.count, 1.0))
                done += len(block) * len(self._groups)
                yield from block
            if self.tally.rows_dropped[CONFLICT] > max(spool.count / 4, 10):
                raise Refusal(
                    f"{self._label}: {self.tally.rows_dropped[CONFLICT]} rows have the time of another row but other "
                    "values. Give the files or sheets (history.sheet) of one stack, with times that tell AM from PM"
                )
        self._on_progress(1.0)

    def _nothing_read(self, reason: str) -> Refusal:
        """The notes may tell why."""
        return Refusal("\n  ".join([f"{self._label}: {reason}", *self.tally.notes]))

    def _read(self, spool: Spool) -> list[Table]:
        settings, time = self._settings, self._settings.time
        layouts = [layout for path in self._paths for layout in layouts_of(path, self._names, settings, self.tally)]
        if self._splitter:
            self._splitter.keep_to(self._stack, layouts, str(self._paths[0]))
        tables = [Table(layout, self.columns, settings, self.tally) for layout in layouts]
        self._refuse_missing_columns(tables)  # before the wait, as far as the headers tell
        if time and not time.date_order and not time.format:
            orders = date_orders(layouts, self.tally)
        else:
            orders = [(time and time.date_order) or EVIDENT] * len(layouts)
        for place, (table, order) in enumerate(zip(tables, orders, strict=True)):
            ids = [self._groups.setdefault(tuple(group.columns), len(self._groups)) for group in table.layout.groups]
            # The numbers leave a gap, so that rows of two tables are never neighbours.
            before, entries = spool.count, table.entries(order, self._counter, ids, first=place << 40)
            for block in blocks(entries):
                spool.add(block)
                self._on_progress(_READING_SHARE * (place + table.layout.sheet.fraction_read) / len(tables))
            table.rows = range(before + 1, spool.count + 1)
            table.order = spool.order(table.rows)
        if not any(table.rows or table.layout.tags_seen for table in tables):
            raise self._nothing_read("there are no rows of data under the header; export it again")
        self._refuse_missing_columns(tables)
        self._note_empty_columns(tables)
        return [table for table in tables if table.rows]

    def _refuse_missing_columns(self, tables: Sequence[Table]) -> None:
        """A table may lack a column only if another has it for the same time, as with a file per tag or per stack."""
        for table in tables:
            for column in sorted(set(range(len(self.columns))) - table.present):
                others = [other for other in tables if column in other.present and self._settings.time]
                if table.rows and table.layout.tag is None:  # a log of changes may rightly be silent on a tag
                    others = [other for other in others if other.rows and other.order.overlaps(table.order)]
                if not others:
                    raise table.layout.lacks(self._names[column])

    def _note_empty_columns(self, tables: Sequence[Table]) -> None:
        measured = [n for n in range(len(self.columns)) if n != self._counter] or [0]
        empty = [self._names[n] for n in measured if not any(n in table.with_numbers for table in tables)]
        flagged = self.tally.cells_dropped["bad quality"]
        remedy = "list the good flags in history.good_quality" if flagged else "check the column and the export"
        if len(empty) == len(measured):
            raise self._nothing_read(f"column {empty[0]!r} holds no usable number; {remedy}")
        for name in empty:
            self.tally.note(f"column {name!r} holds no usable number; {remedy}")

    def _rows(self, spool: Spool, tables: Sequence[Table]) -> Iterator[tuple[float, list[float]]]:
        settings, groups = self._settings, list(self._groups)
        is_log = any(table.layout.tag is not None for table in tables)
        sparse = bool(settings.time) and not is_log and sum(table.gappy for table in tables) > spool.count / 2
        whole_rows = len(groups) == 1 and not (is_log or sparse or settings.hold_h)
        strays = clock.stray_periods(spool, tables) if settings.time else []
        is_counted = settings.time and whole_rows and self._counters
        if is_counted and (runs := clock.runs_against_the_clock(spool, tables, self._counters, bool(strays))):
            return clock.by_counter(spool, runs, strays, self.tally)
        if strays:
            clock.drop(strays, spool, self._label, self.tally)
            for table in tables:
                table.order = spool.order(table.rows)
            tables = [table for table in tables if table.order.earliest is not None]
        unique = self._unique(spool, tables, sparse)
        if not settings.time and settings.hold_h and self._counter is not None:  # the keys are the counter's hours
            holds = [Hold(name, settings.hold_h, settings.hold_h) for name in self._names]
            return ((nan, values) for _, values in joined(unique, groups, 0, holds, True, self.tally))
        if whole_rows or not settings.time:
            return ((key if settings.time else nan, values) for key, _, _, values in unique)
        if sparse and settings.hold_h is None:
            self.tally.note('most rows have empty cells; if those mean "no change", set history.hold_h')
        fill = bool(settings.hold_h) and not is_log
        return joined(unique, groups, _scan_s(tables), [*map(self._hold, self.columns)], fill, self.tally)

    def _unique(self, spool: Spool, tables: Sequence[Table], sparse: bool) -> Iterator[Entry]:
        """The entries in order, without those that are repeated."""
        if len(self._groups) == 1 and tables[0].order.rises == spool.count - 1:  # they already are
            return ((key, 0, number, values) for number, (key, values) in enumerate(spool.along(tables[0].run)))
        coarse = sum(table.order.shared for table in tables) > spool.count / 10
        if self._settings.time:
            for table in tables:
                clock.note_if_set_back(table, spool, self.tally)
            if coarse and not sparse:
                self._note_shared_times(tables)
        unique = deduplicated(spool.in_order(self._runs(spool, tables)), coarse, self.tally)
        return unique if self._settings.one_stack else refusing_overlaps(unique, self._label, self.tally)

    def _hold(self, column: Column) -> Hold:
        if column.kind == FLAG:  # it is logged when it changes, and it may not for months
            return Hold(column.name, inf, inf)
        if self._settings.hold_h is not None:
            return Hold(column.name, 3600 * self._settings.hold_h, 3600 * self._settings.hold_h)
        return Hold(column.name, 3600 * USUAL_HOLD_H, 3600 * USUAL_HOLD_H if column.kind in _SHOWS_WEAR else inf)

    def _runs(self, spool: Spool, tables: Sequence[Table]) -> list[Run]:
        if self._counter is None:
            return [table.run for table in sorted(tables, key=lambda table: table.order.earliest)]
        files = {table.run: table.layout.sheet.label for table in tables}
        return runs_by_counter(spool, files, any(table.shuffled for table in tables), self.tally)

    def _note_shared_times(self, tables: Sequence[Table]) -> None:
        """Rows share a time by right where the stamps lack their seconds, or their time of day."""
        for table in tables:
            order = table.order
            if order.shared > max(len(table.rows) / 3, 10) and order.leaps > (order.rises + order.falls) / 2:
                raise Refusal(
                    f"{table.layout.sheet.label}: {order.shared} rows have the time of the row before but other "
                    "values. If they are of several stacks, export each by itself, or with a column that names it"
                )
        self.tally.note("successive rows share a time and were all used; they should be readings of the same stack")


def _scan_s(tables: Sequence[Table]) -> float:
    """How far apart the stamps of one scan may be: a small part of the time between two readings of a tag."""
    apart_s = min((t.order.latest - t.order.earliest) * len(t.layout.groups) / len(t.rows) for t in tables)
    return min(max(apart_s / 20, _SHORTEST_SCAN_S), _LONGEST_SCAN_S)
