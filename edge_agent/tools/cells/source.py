"""The rows of an export as hours and a value per cell, whether it has a column per cell or a row per cell and time."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from glob import escape
from itertools import islice
from math import isnan, nan
from pathlib import Path
from typing import NamedTuple

from edge_agent.config.history import HistorySettings, TimeColumn
from edge_agent.core.errors import Refusal
from edge_agent.io.history.header import layouts_of
from edge_agent.io.history.layout import Layout
from edge_agent.io.history.names import listed, missing, plain
from edge_agent.io.history.numbers import COUNTER, MixedUnits, Numbers, decimal_marks, number_and_unit
from edge_agent.io.history.record import Record, column_names
from edge_agent.io.history.stacks import Splitter
from edge_agent.io.history.tally import Tally
from edge_agent.io.history.timestamps import duration_h, from_number
from edge_agent.io.history.units import Column, conversion

MOST_CELLS = 1000
MOST_LONG_ROWS = 2_000_000  # they may come in any order, so all are held

_NUMBER = re.compile(r"[-+]?(\d[\d' ]*)?(,\d{3})*([.,]\d*)?([eE][-+]?\d+)?")


class Selection(NamedTuple):
    time: str
    columns: str  # a glob
    cell_column: str | None = None
    exclude: Sequence[str] = ()
    unit: str = ""  # that cells with a unit of their own are converted to
    stack: str = ""  # whose rows to read, by history.stack


class CellSource:
    """Iterating yields `(hours, values)`, with the values in the order of `names` and NaN for those missing."""

    def __init__(self, path: Path, selection: Selection, settings: HistorySettings) -> None:
        self._path, self._selection = path, selection
        if bool(settings.stack) != bool(selection.stack):
            remedy = "one names the stack, one its column"
            raise Refusal(f"--stack NAME and history.stack in a --config go together: {remedy}")
        self._settings = settings.model_copy(update={"time": None})
        self.tally = Tally()
        self._hours_per_unit = self._time_unit(settings.time)  # None for timestamps
        self._by_time: dict[float, dict[str, float]] | None = None
        if self._hours_per_unit is None:
            time = (settings.time or TimeColumn(column=selection.time)).model_copy(update={"column": selection.time})
            self._settings = settings.model_copy(update={"time": time})
        self.names = self._without_excluded(self._long_names() if selection.cell_column else self._matching())
        if len(self.names) > MOST_CELLS:
            raise Refusal(f"{path}: there are over {MOST_CELLS} cells; check --columns and --cell-column")

    def __iter__(self) -> Iterator[tuple[float, list[float]]]:
        unit, time = self._hours_per_unit, self._selection.time
        if unit and self._by_time is not None:
            for when, values in sorted(self._by_time.items()):
                yield when * unit, [values.get(name, nan) for name in self.names]
            return
        columns = [Column(name, unit=self._selection.unit) for name in self.names]
        columns += [Column(time, COUNTER)] if unit else []
        record = Record([self._path], columns, self._settings, stack=self._selection.stack)
        first_s = nan
        for utc_s, row in record:
            first_s = utc_s if isnan(first_s) else first_s
            yield (row[-1] * unit, row[:-1]) if unit else ((utc_s - first_s) / 3600, row)
        self.tally = record.tally

    def time_notes(self) -> Iterator[str]:
        if self._hours_per_unit is None:
            yield "Hours count from the first timestamp, stops included."
        elif self._hours_per_unit != 1:
            yield f"{self._selection.time} was converted to hours, by the unit in its name."

    def _time_unit(self, configured: TimeColumn | None) -> float | None:
        name = self._selection.time
        if configured and plain(configured.column) == plain(name):
            return None
        layout = layouts_of(self._path, [name], self._settings, Tally())[0]
        cells = [row[group.places[0]].strip() for _, group, row in islice(layout.cells(), 50)]
        cells = [cell for cell in cells if re.search(r"\d", cell)]
        numbers = [cell for cell in cells if _NUMBER.fullmatch(cell) or number_and_unit(cell)[1] == "h"]
        if len(numbers) < len(cells) / 2:  # timestamps, unless they look like 123:45:06 and have no date beside them
            stamped = self._settings.model_copy(update={"time": TimeColumn(column=name)})
            has_date = layouts_of(self._path, [name], stamped, Tally())[0].groups[0].date is not None
            return None if has_date or isnan(duration_h(cells[0])) else 1.0
        unit = _hours_in_unit_of(name)
        if not (as_date := numbers and from_number(numbers[0])):
            return unit or 1.0
        if not unit and not as_date[1]:
            raise Refusal(
                f"{self._path}: {numbers[0]} in column {name!r} may be hours or an Excel date. End the column's name "
                "in (h), or give it as history.time in a --config"
            )
        return None if as_date[1] else unit

    def _matching(self) -> list[str]:
        time, glob, cell_column, *_ = self._selection
        offered = column_names(self._path, self._settings, known=[time])
        candidates = [name for name in offered if plain(name) not in (plain(time), plain(cell_column or ""))]
        for pattern in (plain(glob), escape(plain(glob)).replace("[*]", "*").replace("[?]", "?")):  # as in "U? [V]"
            if found := [name for name in candidates if fnmatchcase(plain(name), pattern)]:
                return found
        raise Refusal(f"{self._path}: --columns {glob!r} matches none of {listed(offered)}")

    def _long_names(self) -> list[str]:
        stamped, self._settings = self._settings, self._settings.model_copy(update={"time": None})
        value, *more = self._matching()
        if more:
            raise Refusal(f"with --cell-column, --columns names the one column of values, not {listed([value, *more])}")
        if stamped.time:  # a historian's log with a row per tag
            log = {"tag_column": self._selection.cell_column, "value_column": value}
            self._settings = stamped.model_copy(update=log)
            return column_names(self._path, self._settings)
        self._by_time = self._pivot(value)
        return sorted({name for values in self._by_time.values() for name in values})

    def _pivot(self, value_column: str) -> dict[float, dict[str, float]]:
        wanted = [self._selection.time, value_column, self._selection.cell_column or ""]
        by_time: dict[float, dict[str, float]] = defaultdict(dict)
        layouts, stack = layouts_of(self._path, wanted, self._settings, self.tally), self._selection.stack
        if self._settings.stack:
            Splitter(self._settings.stack, [stack]).keep_to(stack, layouts, str(self._path))
        for layout in layouts:
            if absent := [name for n, name in enumerate(wanted) if n not in layout.groups[0].columns]:
                raise layout.lacks(absent[0])
            try:
                self._add_rows(layout, by_time)
            except MixedUnits as units:
                raise Refusal(f"{layout.sheet.label}: there are values in both {units}; give --unit") from None
        return by_time

    def _add_rows(self, layout: Layout, by_time: dict[float, dict[str, float]]) -> None:
        cell_place = layout.groups[0].places.pop()
        columns = [Column(self._selection.time, COUNTER), Column(self._selection.columns, unit=self._selection.unit)]
        numbers = Numbers(layout.groups[0].places, columns, self._settings.decimal or decimal_marks(layout), Tally())
        for count, (line, _, row) in enumerate(layout.cells(self.tally), self.tally.rows_read):
            if count >= MOST_LONG_ROWS:
                raise Refusal(f"{self._path}: there are over {count:,} rows; export fewer, or a column per cell")
            (when, value), cell = numbers.read(row)[0], row[cell_place].strip()
            if isnan(when) or isnan(value) or not cell:
                self.tally.rows_dropped["no time, cell or value"] += 1
            elif cell not in by_time[when]:
                by_time[when][cell] = value
            elif by_time[when][cell] == value:
                self.tally.rows_dropped["repeated"] += 1
            else:
                raise Refusal(f"{self._path}:{line}: cell {cell!r} has a second value at {when:g}; keep one")

    def _without_excluded(self, names: list[str]) -> list[str]:
        for name in self._selection.exclude:
            if plain(name) not in map(plain, names):
                raise missing(str(self._path), name, names, "cell")
        return [name for name in names if plain(name) not in map(plain, self._selection.exclude)]


def _hours_in_unit_of(name: str) -> float | None:
    """By the last word of a column's name. A column that is called k counts steps, and not thousands of hours."""
    word = re.findall(r"[a-z]+|^", name.lower())[-1]
    return found.factor if word != "k" and (found := conversion(word, COUNTER, "h")) else None
