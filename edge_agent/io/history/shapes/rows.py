"""One table's rows as numbers, still in the file's order."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from math import isnan, nan

from edge_agent.config.history import HistorySettings
from edge_agent.core.errors import Refusal
from edge_agent.io.history.column import Column
from edge_agent.io.history.shapes.decimal_mark import decimal_marks
from edge_agent.io.history.shapes.layout import Lane, Layout
from edge_agent.io.history.shapes.mixing import Mixing
from edge_agent.io.history.tally import Tally
from edge_agent.io.history.values.numbers import Numbers
from edge_agent.io.history.values.quality import Quality
from edge_agent.io.history.values.timestamps import is_time_of_day
from edge_agent.io.history.values.units import MixedUnits
from edge_agent.io.history.values.utc import Ambiguous, UtcReader

_STRAY_ROWS = 5  # with values but no time, as in a footer; more than these and than 2 % are a format not understood


def timed_values(
    layout: Layout, columns: Sequence[Column], settings: HistorySettings, date_order: str, tally: Tally
) -> Iterator[tuple[Lane, float, list[float]]]:
    """Each lane's time and values, row by row. The time is NaN if no time column is configured."""
    marks = {} if settings.decimal else decimal_marks(layout)
    flagged = {place for lane in layout.lanes for place in lane.qualities if place is not None}
    qualities = {place: _quality(layout, place, settings, tally) for place in flagged}
    readers = {
        lane: (
            Numbers(
                lane.places,
                [columns[n] for n in lane.columns],
                [settings.decimal or marks[place] for place in lane.places],
                marks_are_given=bool(settings.decimal),
            ),
            UtcReader(settings.time, date_order) if settings.time else None,
            [(n, place, qualities[place]) for n, place in enumerate(lane.qualities) if place is not None],
        )
        for lane in layout.lanes
    }
    mixing = None if settings.one_stack or settings.stack else Mixing(layout)
    good, timeless, first_timeless = 0, 0, ""
    for line, lane, row in layout.cells(tally):
        numbers, clock, flags = readers[lane]
        try:
            values, words = numbers.read(row, lane.units)
        except MixedUnits as units:
            remedy = "name the one that its limit is in, as the signal's unit (for `cells`, with --unit)"
            raise Refusal(f"{layout.sheet.label}:{line}: a column has values in both {units}; {remedy}") from None
        utc_s = nan
        if clock and lane.time is not None:
            try:
                utc_s = clock.utc_s(row[lane.time], "" if lane.date is None else row[lane.date])
            except Ambiguous as doubt:
                raise Refusal(f"{layout.sheet.label}:{line}: {_stamp(lane, row)!r} {doubt}") from None
            except (ValueError, OverflowError):
                if not all(map(isnan, values)):
                    timeless += 1
                    first_timeless = first_timeless or f"{layout.sheet.label}:{line}: {_no_time(_stamp(lane, row))}"
                    tally.rows_dropped["no time"] += 1
                elif lane is layout.lanes[0] or layout.tag is not None:
                    tally.rows_dropped["not data"] += 1
                layout.refuse_another_header(line, row)
                continue
        elif words and all(map(isnan, values)):
            layout.refuse_another_header(line, row)
            tally.rows_dropped["not data"] += 1
            continue
        if words:
            tally.cells_dropped["not a number"] += words
        if flags:
            values = _without_flagged(values, flags, row, tally)
        good += 1
        if mixing:
            mixing.take(lane, utc_s, values, row)
        yield lane, utc_s, values
    if timeless > (max(_STRAY_ROWS, good / 50) if good else 0):
        raise Refusal(first_timeless)
    if mixing:
        mixing.finish()
    for numbers, _, _ in readers.values():
        numbers.remark(tally)


def _quality(layout: Layout, place: int, settings: HistorySettings, tally: Tally) -> Quality:
    with closing(layout.cells(Tally())) as cells:
        flags = (row[place] for _, _, row in cells)
        return Quality(layout.sheet.label, layout.names[place], flags, settings.good_quality, tally)


def _without_flagged(
    values: list[float], flags: Sequence[tuple[int, int, Quality]], row: list[str], tally: Tally
) -> list[float]:
    kept = values.copy()
    for n, place, quality in flags:
        if not quality.is_good(row[place]) and not isnan(kept[n]):
            kept[n] = nan
            tally.cells_dropped["bad quality"] += 1
    return kept


def _stamp(lane: Lane, row: list[str]) -> str:
    return " ".join(row[place].strip() for place in (lane.date, lane.time) if place is not None)[:80]


def _no_time(stamp: str) -> str:
    if not stamp:
        return "rows with values have no time; fill in the column that history.time names"
    if is_time_of_day(stamp):
        return f"{stamp!r} has no date; add date_column to history.time, or export again with dates"
    if stamp.replace(",", "", 1).replace(".", "", 1).isdecimal():
        return (
            f"{stamp!r} is not a date. If the column counts time, remove history.time and map it as the stack's "
            'signals.operating_hours, with unit = "h", "min" or "s"'
        )
    return f'{stamp!r} is not a known form of time; describe it in history.time, as in format = "%d/%m/%Y %H:%M:%S"'
