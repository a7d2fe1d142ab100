"""Any number of exported files as one record, in time order."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from math import inf, isnan, nan
from pathlib import Path

from edge_agent.config.history import HistorySettings
from edge_agent.core.errors import Refusal
from edge_agent.io.history.column import FLAG, Column
from edge_agent.io.history.order.by_counter import runs_by_counter
from edge_agent.io.history.order.intake import Intake, packing
from edge_agent.io.history.order.merge import CONFLICT, once_each, side_by_side
from edge_agent.io.history.order.overlap import unmixed
from edge_agent.io.history.order.spool import Entry, Run, Spool, temporary_database
from edge_agent.io.history.shapes.date_order import date_orders
from edge_agent.io.history.shapes.header import layouts_of
from edge_agent.io.history.shapes.layout import Lane
from edge_agent.io.history.shapes.rows import timed_values
from edge_agent.io.history.shapes.stacks import Share
from edge_agent.io.history.tally import Tally
from edge_agent.io.history.values.timestamps import EVIDENT

USUAL_HOLD_H = 8.0  # historians that log on change repeat a steady value about this often

_SHORTEST_SCAN_S, _LONGEST_SCAN_S = 1.0, 60.0  # a logger stamps the tags of one scan a little apart
_READING_SHARE = 0.15  # of the progress; the rest passes while the caller works on the rows
_PROGRESS_ROWS = 2000


def column_names(path: Path, settings: HistorySettings, known: Sequence[str] = ()) -> list[str]:
    """A file's columns, or the tags of a log with a row per tag. Columns that are `known` help to find the header."""
    layouts = layouts_of(path, known, settings)
    for layout in layouts:
        for _ in layout.cells(Tally()) if layout.tag is not None else ():
            pass
    return list(dict.fromkeys(name for layout in layouts for name in layout.offered()))


class Record:
    """Iterating yields `(utc_s, values)`, with the values in the order of `columns` and NaN for those missing.

    Without a time column `utc_s` is NaN, and `hours_column` orders the rows. Without that too, they come as they stand.
    With `history.stack` in the settings, `share` says whose rows are wanted.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        columns: Sequence[str | Column],
        settings: HistorySettings,
        hours_column: str | Column | None = None,
        on_progress: Callable[[float], None] | None = None,
        share: Share | None = None,
    ) -> None:
        self._paths, self._settings = [Path(path) for path in paths], settings
        self._width, self._columns, self._share = len(columns), list(map(_as_column, columns)), share
        assert bool(share) == bool(settings.stack)
        self._counter: int | None = None
        if hours_column and not settings.time:
            counter = _as_column(hours_column)
            self._columns += [] if counter in self._columns else [counter]
            self._counter = self._columns.index(counter)
        self._names = [column.name for column in self._columns]
        self._on_progress = on_progress or (lambda fraction: None)
        self._lanes: dict[tuple[int, ...], int] = {}  # by their columns, which tables of one kind share
        self.tally = Tally()

    def __iter__(self) -> Iterator[tuple[float, list[float]]]:
        self.tally = Tally()
        with temporary_database() as database:
            tables = self._read(spool := Spool(database))
            for count, row in enumerate(self._rows(spool, tables) if tables else ()):
                if not count % _PROGRESS_ROWS:
                    done = min(count * len(self._lanes) / spool.count, 1.0)
                    self._on_progress(_READING_SHARE + (1 - _READING_SHARE) * done)
                yield row
            if self.tally.rows_dropped[CONFLICT] > max(spool.count / 4, 10):
                raise Refusal(
                    f"{self._label}: {self.tally.rows_dropped[CONFLICT]} rows have the time of another row but other "
                    "values. Give the files or sheets (history.sheet) of one stack, with times that tell AM from PM"
                )
        self._on_progress(1.0)

    @property
    def _label(self) -> str:
        return f"{self._paths[0]}{' and the other files' if len(self._paths) > 1 else ''}"

    def _nothing_read(self, reason: str) -> Refusal:
        """The notes may tell why."""
        return Refusal("\n  ".join([f"{self._label}: {reason}", *self.tally.notes]))

    def _read(self, spool: Spool) -> list[Intake]:
        time = self._settings.time
        layouts = [
            layout for path in self._paths for layout in layouts_of(path, self._names, self._settings, self.tally)
        ]
        if self._share:
            for layout in layouts:
                self._share.splitter.keep_to(self._share.stack, layout)
            if not self._share.splitter.has(self._share.stack):
                return []
        tables = [Intake(layout, {column for lane in layout.lanes for column in lane.columns}) for layout in layouts]
        self._refuse_missing_columns(tables)  # before the wait, as far as the headers tell
        if time and not time.date_order and not time.format:
            orders = date_orders(layouts, self.tally)
        else:
            orders = [(time and time.date_order) or EVIDENT] * len(layouts)
        for place, (table, order) in enumerate(zip(tables, orders, strict=True)):
            before, rows = spool.count, self._entries(table, order, place)
            while spool.add(islice(rows, _PROGRESS_ROWS)):
                self._on_progress(_READING_SHARE * (place + table.layout.sheet.fraction_read) / len(tables))
            table.rows = range(before + 1, spool.count + 1)
            if table.layout.tag is not None:
                table.present = {lane.columns[0] for lanes in table.layout.tags_seen.values() for lane in lanes}
        if not any(table.rows or table.layout.tags_seen for table in tables):
            raise self._nothing_read("there are no rows of data under the header; export it again")
        self._refuse_missing_columns(tables)
        self._account_for_empty_columns(tables)
        return [table for table in tables if table.rows]

    def _entries(self, table: Intake, date_order: str, place: int) -> Iterator[Entry]:
        keyed = timed_values(table.layout, self._columns, self._settings, date_order, self.tally)
        if self._counter is not None:
            keyed = self._keyed_by_counter(keyed, self._counter)
        ids = [self._lanes.setdefault(tuple(lane.columns), len(self._lanes)) for lane in table.layout.lanes]
        return table.entries(keyed, ids, first_number=place << 40)  # rows of two tables are never neighbours

    def _keyed_by_counter(
        self, rows: Iterator[tuple[Lane, float, list[float]]], counter: int
    ) -> Iterator[tuple[Lane, float, list[float]]]:
        reading = nan
        for lane, _, values in rows:
            reading = reading if isnan(values[counter]) else values[counter]
            if isnan(reading):
                self.tally.rows_dropped["no time"] += 1
            else:
                yield lane, reading, values

    def _refuse_missing_columns(self, tables: Sequence[Intake]) -> None:
        """A table may lack a column only if another has it for the same time, as with a file per tag or per stack."""
        for table in tables:
            for column in sorted(set(range(len(self._columns))) - table.present):
                others = [other for other in tables if column in other.present and self._settings.time]
                if table.rows and table.layout.tag is None:  # a log of changes may rightly be silent on a tag
                    others = [
                        each for each in others if each.earliest <= table.latest and table.earliest <= each.latest
                    ]
                if not others:
                    raise table.layout.lacks(self._names[column])

    def _account_for_empty_columns(self, tables: Sequence[Intake]) -> None:
        measured = [n for n in range(len(self._columns)) if n != self._counter] or [0]
        empty = [self._names[n] for n in measured if not any(n in table.with_numbers for table in tables)]
        flagged = self.tally.cells_dropped["bad quality"]
        remedy = "list the good flags in history.good_quality" if flagged else "check the column and the export"
        if len(empty) == len(measured):
            raise self._nothing_read(f"column {empty[0]!r} holds no usable number; {remedy}")
        for name in empty:
            self.tally.note(f"column {name!r} holds no usable number; {remedy}")

    def _rows(self, spool: Spool, tables: Sequence[Intake]) -> Iterator[tuple[float, list[float]]]:
        settings, lanes = self._settings, list(self._lanes)
        is_log = any(table.layout.tag is not None for table in tables)
        sparse = bool(settings.time) and not is_log and sum(table.gappy for table in tables) > spool.count / 2
        whole_rows = len(lanes) == 1 and not (is_log or sparse or settings.hold_h)
        if settings.time and whole_rows and tables[0].rises == spool.count - 1:  # nothing to sort, drop or join
            unpack = packing(lanes[0]).unpack
            return ((utc_s, list(unpack(cells))) for utc_s, cells in spool.as_added())
        coarse = sum(table.shared for table in tables) > spool.count / 10
        if coarse and settings.time and not sparse:
            self._account_for_shared_times(tables)
        unique = once_each(spool.in_order(self._runs(spool, tables)), list(map(packing, lanes)), coarse, self.tally)
        if not settings.one_stack:
            unique = unmixed(unique, self._label, self.tally)
        if not settings.time:
            return ((nan, values[: self._width]) for _, _, _, values in unique)
        if whole_rows:
            return ((utc_s, values) for utc_s, _, _, values in unique)
        if sparse and settings.hold_h is None:
            self.tally.note('most rows have empty cells; if those mean "no change", set history.hold_h')
        hold_h = settings.hold_h if settings.hold_h is not None else USUAL_HOLD_H
        fill = bool(settings.hold_h) and not is_log
        # A flag is logged when it changes, and it may not for months.
        holds_s = [inf if column.kind == FLAG else 3600 * hold_h for column in self._columns]
        return side_by_side(unique, lanes, _scan_s(tables), holds_s, fill)

    def _runs(self, spool: Spool, tables: Sequence[Intake]) -> list[Run]:
        if self._counter is None:
            return [table.run for table in sorted(tables, key=lambda table: table.earliest)]
        shuffled = any(min(table.rises, table.falls) > max(len(table.rows) / 4, 3) for table in tables)
        files = {table.run: table.layout.sheet.label for table in tables}
        return runs_by_counter(spool, files, shuffled, self.tally)

    def _account_for_shared_times(self, tables: Sequence[Intake]) -> None:
        """Rows share a time by right where the stamps lack their seconds, or their time of day."""
        for table in tables:
            if table.shared > max(len(table.rows) / 3, 10) and table.leaps > (table.rises + table.falls) / 2:
                raise Refusal(
                    f"{table.layout.sheet.label}: {table.shared} rows have the time of the row before but other "
                    "values. If they are of several stacks, export each by itself, or with a column that names it"
                )
        self.tally.note("successive rows share a time and were all used; they should be readings of the same stack")


def _as_column(column: str | Column) -> Column:
    return Column(column) if isinstance(column, str) else column


def _scan_s(tables: Sequence[Intake]) -> float:
    """How far apart the stamps of one scan may be: a small part of the time between two readings of a tag."""
    apart_s = min((table.latest - table.earliest) * len(table.layout.lanes) / len(table.rows) for table in tables)
    return min(max(apart_s / 20, _SHORTEST_SCAN_S), _LONGEST_SCAN_S)
