"""A period of a stack's life, in operating hours or by dates."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from edge_agent.core.bins import Bin
from edge_agent.core.errors import Refusal

FEWEST_BINS = 10


class Period(NamedTuple):
    from_h: float
    to_h: float

    def __str__(self) -> str:
        return f"from {self.from_h:,.0f} to {self.to_h:,.0f} h"

    @property
    def hours(self) -> float:
        return self.to_h - self.from_h

    def holds(self, hours: float) -> bool:
        return self.from_h < hours <= self.to_h

    def overlaps(self, others: Iterable[tuple[float, float]]) -> list["Period"]:
        parts = (Period(max(self.from_h, from_h), min(self.to_h, to_h)) for from_h, to_h in others)
        return [part for part in parts if part.hours > 0]


class Calendar:
    """Between a record's operating hours and its dates. Beyond the record, the stack is taken to run all the time."""

    def __init__(self, bins: Sequence[Bin]) -> None:
        dated = [(closed.operating_hours, closed.utc_s) for closed in bins if closed.utc_s is not None]
        self._hours, self._utc_s = np.maximum.accumulate(np.reshape(dated, (-1, 2))).T  # a clock may have been set back

    def hours_at(self, moment: float | datetime) -> float:
        if not isinstance(moment, datetime):
            return moment
        if not len(self._hours):
            raise Refusal("the stored history has no dates; give --from and --to in operating hours")
        utc_s = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        beyond_h = (utc_s - np.clip(utc_s, self._utc_s[0], self._utc_s[-1])) / 3600
        return max(float(np.interp(utc_s, self._utc_s, self._hours) + beyond_h), 0.0)

    def dated(self, period: Period) -> str:
        if not len(self._hours):
            return str(period)
        first, last = (datetime.fromtimestamp(utc_s, UTC) for utc_s in np.interp(period, self._hours, self._utc_s))
        return f"{period} ({first:%Y-%m-%d} to {last:%Y-%m-%d})"


def period_within(
    bins: Sequence[Bin], bin_h: float, begin: float | datetime | None, end: float | datetime | None
) -> Period:
    """An end that is None is the record's. The period may stand out of the record by a bin or two."""
    calendar, record = Calendar(bins), Period(bins[0].centre_h, bins[-1].operating_hours)
    period = Period(
        *(own if asked is None else calendar.hours_at(asked) for asked, own in zip((begin, end), record, strict=True))
    )
    slack_h = max(2 * bin_h, 0.005 * record.hours)
    for flag, hours in zip(("--from", "--to"), period, strict=True):
        if not record.from_h - slack_h <= hours <= record.to_h + slack_h:
            raise Refusal(
                f"{flag} lies outside the stored history, which runs {calendar.dated(record)}; "
                f"choose a time within that, or leave {flag} out"
            )
    if period.hours < 0:
        raise Refusal(f"the period would run {period}; --from should come before --to")
    if (count := sum(period.holds(closed.centre_h) for closed in bins)) < FEWEST_BINS:
        raise Refusal(f"there are {count} bins {period}, and a rate needs {FEWEST_BINS}; choose a longer period")
    return period
