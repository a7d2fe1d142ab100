"""One table's rows as numbers, still in the file's order, on their way into the spool."""

from collections.abc import Iterator, Sequence
from itertools import count
from math import isnan, nan

from edge_agent.config.history import HistorySettings
from edge_agent.core.errors import Refusal
from edge_agent.io.history.layout import Group, Layout
from edge_agent.io.history.mixing import Mixing
from edge_agent.io.history.numbers import MixedUnits, Numbers, decimal_marks
from edge_agent.io.history.quality import judge_of_flags
from edge_agent.io.history.spool import Entry, Order, Run
from edge_agent.io.history.tally import Tally
from edge_agent.io.history.timestamps import duration_h, is_time_of_day
from edge_agent.io.history.units import Column
from edge_agent.io.history.utc import Ambiguous, UtcReader

_STRAY_ROWS = 5  # with values but no time, as in a footer; more than these and than 2 % are a format not understood
_IF_ELAPSED = (
    "If the column counts time, remove history.time and map it as the stack's signals.operating_hours, "
    'with unit = "h", "min" or "s"'
)


class Table:
    order: Order  # of its `rows`, if it has any

    def __init__(self, layout: Layout, columns: Sequence[Column], settings: HistorySettings, tally: Tally) -> None:
        self.layout, self._columns, self._settings, self._tally = layout, columns, settings, tally
        self.rows = range(0)  # in the spool
        self.present = {column for group in layout.groups for column in group.columns}
        self.with_numbers: set[int] = set()
        self.gappy = 0  # rows with a missing value

    @property
    def run(self) -> Run:
        ends = self.rows[0], self.rows[-1]
        return Run(*ends) if self.order.rises >= self.order.falls else Run(*ends[::-1])

    @property
    def shuffled(self) -> bool:
        return min(self.order.rises, self.order.falls) > max(len(self.rows) / 4, 3)

    def entries(self, date_order: str, counter: int | None, ids: Sequence[int], first: int) -> Iterator[Entry]:
        """Keyed by the column `counter`, by time, or else by number. Each group has its id, and counts from `first`."""
        groups = {group: (own, count(first + 1)) for group, own in zip(self.layout.groups, ids, strict=True)}
        reading = nan
        for group, key, values in self._timed_values(date_order):
            if counter is not None:
                key = reading = reading if isnan(values[counter]) else values[counter]
                if isnan(key):
                    self._tally.rows_dropped["no time"] += 1
                    continue
            if not self.with_numbers.issuperset(group.columns):
                self.with_numbers.update(n for n, value in zip(group.columns, values, strict=True) if not isnan(value))
            self.gappy += isnan(sum(values))
            own, numbers = groups[group]
            number = next(numbers)
            yield number if isnan(key) else key, own, number, values
        if self.layout.tag is not None:
            self.present = {group.columns[0] for groups in self.layout.tags_seen.values() for group in groups}

    def _timed_values(self, date_order: str) -> Iterator[tuple[Group, float, list[float]]]:
        """Each group's time and values, row by row. The time is NaN if no time column is configured."""
        layout, settings, tally = self.layout, self._settings, self._tally
        marks = settings.decimal or decimal_marks(layout)
        flagged = {place for group in layout.groups for place in group.qualities if place is not None}
        judges = {place: judge_of_flags(layout, place, settings.good_quality, tally) for place in flagged}
        readers = {
            group: (
                Numbers(group.places, [self._columns[n] for n in group.columns], marks, tally),
                UtcReader(settings.time, date_order) if settings.time else None,
                [(n, place, judges[place]) for n, place in enumerate(group.qualities) if place is not None],
            )
            for group in layout.groups
        }
        mixing = None if settings.one_stack or settings.stack else Mixing(layout)
        good, timeless, first_timeless = 0, 0, ""
        for line, group, row in layout.cells(tally):
            numbers, clock, flags = readers[group]
            try:
                values, words = numbers.read(row, group.units)
            except MixedUnits as units:
                remedy = "name the one that its limit is in, as the signal's unit (for `cells`, with --unit)"
                raise Refusal(f"{layout.sheet.label}:{line}: a column has values in both {units}; {remedy}") from None
            utc_s = nan
            if clock and group.time is not None:
                try:
                    utc_s = clock.utc_s(row[group.time], "" if group.date is None else row[group.date])
                except Ambiguous as ambiguity:
                    raise Refusal(f"{layout.sheet.label}:{line}: {_stamp(group, row)!r} {ambiguity}") from None
                except (ValueError, OverflowError):
                    if not all(map(isnan, values)):
                        timeless += 1
                        first_timeless = first_timeless or f"{line}: {_no_time(_stamp(group, row))}"
                        tally.rows_dropped["no time"] += 1
                    elif group is layout.groups[0] or layout.tag is not None:
                        tally.rows_dropped["not data"] += 1
                    continue
            elif words and all(map(isnan, values)):
                tally.rows_dropped["not data"] += 1
                continue
            if words:
                tally.cells_dropped["not a number"] += words
            for n, place, is_good in flags:
                if not is_good(row[place]) and not isnan(values[n]):
                    values = [*values[:n], nan, *values[n + 1 :]]  # a copy, since `numbers` remembers what it read
                    tally.cells_dropped["bad quality"] += 1
            good += 1
            if mixing:
                mixing.update(group, utc_s, values, row)
            yield group, utc_s, values
        if timeless > (max(_STRAY_ROWS, good / 50) if good else 0):
            raise Refusal(f"{layout.sheet.label}:{first_timeless}")
        if mixing:
            mixing.finish()


def _stamp(group: Group, row: list[str]) -> str:
    return " ".join(row[place].strip() for place in (group.date, group.time) if place is not None)[:80]


def _no_time(stamp: str) -> str:
    if not stamp:
        return "rows with values have no time; fill in the column that history.time names"
    if is_time_of_day(stamp):
        return f"{stamp!r} has no date; add date_column to history.time, or export again with dates. {_IF_ELAPSED}"
    if stamp.replace(",", "", 1).replace(".", "", 1).isdecimal() or not isnan(duration_h(stamp)):
        return f"{stamp!r} is not a date. {_IF_ELAPSED}"
    return f'{stamp!r} is not a known form of time; describe it in history.time, as in format = "%d/%m/%Y %H:%M:%S"'
