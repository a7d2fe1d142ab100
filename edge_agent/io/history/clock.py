"""Find the rows that a logger stamped before its clock was set, as it does after a reboot."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from math import inf, isnan, nan
from time import gmtime, strftime

from edge_agent.core.errors import Refusal
from edge_agent.io.history.spool import Period, Run, Spool
from edge_agent.io.history.table import Table
from edge_agent.io.history.tally import Tally
from edge_agent.io.history.timestamps import DAY_S

_APART_S = 30 * DAY_S  # rows that are further from all others make a period of their own
_LONGEST_PAUSE_S = 5 * 365 * DAY_S  # within one stack's record
_LEAP_H = 24.0
_MOST_STRAY = 0.25  # of the rows
_REMEDY = "correct their times, or give the column of an hour counter as signals.operating_hours"


def stray_periods(spool: Spool, tables: Sequence[Table]) -> list[Period]:
    """Those that lie years from the bulk of the record, or that interrupt another period in an orderly file."""
    if len(tables) == 1 and not tables[0].order.leaps:
        return []
    periods = spool.periods(_APART_S)
    eras = [periods[:1]]
    for period in periods[1:]:
        if period.earliest - eras[-1][-1].latest > _LONGEST_PAUSE_S:
            eras.append([])
        eras[-1].append(period)
    bulk = max(reversed(eras), key=lambda era: sum(period.rows for period in era))

    def interrupts(period: Period, table: Table) -> bool:
        around = period.first_row - 1, period.last_row + 1
        if table.shuffled or table.layout.tag is not None or not all(row in table.rows for row in around):
            return False
        is_brief = period.rows <= _MOST_STRAY * len(table.rows)
        return is_brief and any(all(other.holds(spool.key(row)) for row in around) for other in periods)

    return [period for period in periods if period not in bulk or any(interrupts(period, each) for each in tables)]


def drop(strays: Sequence[Period], spool: Spool, label: str, tally: Tally) -> None:
    count = sum(period.rows for period in strays)
    day = _day(strays[0].earliest)
    what = f"{count} rows are stamped far from the others, from {day} on, as by a clock that was not set"
    if count > _MOST_STRAY * spool.count:
        raise Refusal(f"{label}: {what}; {_REMEDY} and remove history.time")
    for period in strays:
        spool.remove(period)
    tally.rows_dropped["clock not set"] += count
    tally.note(f"{what}, and were left out. To use them, {_REMEDY}")


def note_if_set_back(table: Table, spool: Spool, tally: Tally) -> None:
    """Exports that were joined in the wrong order look just like a clock that was reset and stayed wrong."""
    if table.shuffled or len(table.layout.groups) > 1 or table.layout.tag is not None:
        return
    _, first_s = next(spool.keys(table.run))
    if table.order.earliest < first_s - DAY_S:
        what = f"the time goes back from a start on {_day(first_s)} to {_day(table.order.earliest)}"
        tally.note(
            f"{table.layout.sheet.label}: {what}, and those rows were put first. If a clock was reset, {_REMEDY}"
        )


def runs_against_the_clock(
    spool: Spool, tables: Sequence[Table], counters: Sequence[int], has_strays: bool
) -> list[Run]:
    """The tables in the order of their hour counters, where the times say otherwise and the counters are sound."""

    def readings(*runs: Run, counter: int = counters[0]) -> Iterator[tuple[float, float]]:
        return ((values[counter], utc_s) for utc_s, values in spool.along(*runs) if not isnan(values[counter]))

    def first(run: Run) -> tuple[float, float]:
        return next(readings(run), (inf, inf))

    def is_sound(counter: int) -> bool:
        """It rises and never falls. Where it leaps as the time goes back, it is the counter that was reset."""
        has_risen = False
        for (hours, utc_s), (next_hours, next_s) in pairwise(readings(*runs, counter=counter)):
            if next_hours < hours or (next_s < utc_s and next_hours > hours + _LEAP_H):
                return False
            has_risen |= next_hours > hours
        return has_risen

    runs = sorted((min(table.run, Run(table.run.last, table.run.first), key=first) for table in tables), key=first)
    goes_back = any(table.order.rises and table.order.falls for table in tables)
    goes_back |= any(spool.key(later.first) < spool.key(earlier.last) for earlier, later in pairwise(runs))
    return runs if (has_strays or goes_back) and all(map(is_sound, counters)) else []


def by_counter(
    spool: Spool, runs: Sequence[Run], strays: Sequence[Period], tally: Tally
) -> Iterator[tuple[float, list[float]]]:
    """The rows as they stand. A time that the counter contradicts is NaN."""
    latest_s, undated = -inf, 0
    for utc_s, values in spool.along(*runs):
        if utc_s < latest_s or any(period.holds(utc_s) for period in strays):
            utc_s, undated = nan, undated + 1
        else:
            latest_s = utc_s
        yield utc_s, values
    if undated:
        tally.note(f"the clock was wrong in {undated} rows, so the hour counter put them in order")


def _day(utc_s: float) -> str:
    return strftime("%Y-%m-%d", gmtime(max(utc_s, 0)))
