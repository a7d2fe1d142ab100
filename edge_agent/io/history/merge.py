"""Sorted entries to rows: each moment once, with its tags side by side."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from math import inf, isnan, nan

from edge_agent.io.history.spool import Entry, pack
from edge_agent.io.history.tally import Tally

CONFLICT = "same time as an earlier row, other values"

_FLOAT32_ROUNDING = 1e-6
_START_SCANS = 10  # in which every column may be logged, as a logger starts
_MOST_REMEMBERED = 100_000  # a counter stands still while the plant does


class Held(float):
    """A value that was logged earlier, and still stands."""


@dataclass
class Hold:
    """A column's value from scan to scan, and how long it stands."""

    column: str
    usual_s: float
    seldom_s: float  # if most scans lack the column, as they do one that is logged when it changes
    _value: float = nan
    _logged_s: float = -inf
    _lead: int = 0  # by how many the scans with the column outnumber those without it
    _lead_when_logged: int = 0

    def at(self, scan_s: float, logged: float | None, fill: bool, tally: Tally) -> float:
        if logged is None:
            self._lead -= 1
        else:
            self._lead = self._lead_when_logged = self._lead + 1
            if not (fill and isnan(logged)):
                self._value, self._logged_s = logged, scan_s
                return logged
        age_s = scan_s - self._logged_s
        hold_s = self.usual_s if self._lead_when_logged > _START_SCANS else self.seldom_s
        if self.usual_s < age_s < hold_s:
            tally.note(f"{self.column!r} seems to be logged when it changes, so its values stand (history.hold_h)")
        return Held(self._value) if age_s <= hold_s else nan


@dataclass(slots=True)
class _Moment:
    """What a group has given at its latest key."""

    key: float = nan
    number: int = 0
    values: list[float] = field(default_factory=list)
    earlier: set[bytes] = field(default_factory=set)
    in_first_export: bool = True


def deduplicated(entries: Iterable[Entry], coarse: bool, tally: Tally) -> Iterator[Entry]:
    """Drops what exports repeat. With `coarse` keys, such as whole minutes, successive rows share theirs by right."""
    moments = defaultdict[int, _Moment](_Moment)
    for key, group, number, values in entries:
        moment = moments[group]
        if key != moment.key:
            moment.key, moment.in_first_export = key, True
            moment.earlier.clear()
        else:
            if len(moment.earlier) < _MOST_REMEMBERED:
                moment.earlier.add(pack(moment.values))
            moment.in_first_export &= abs(number - moment.number) == 1
            if pack(values) in moment.earlier and not (coarse and moment.in_first_export):
                reason = "repeated"
            elif coarse or moment.in_first_export:
                reason = ""
            else:
                reason = _against(moment.values, values)
            if reason:
                moment.number = number
                tally.rows_dropped[reason] += 1
                continue
        moment.number, moment.values = number, values
        yield key, group, number, values


def _against(first: Sequence[float], again: Sequence[float]) -> str:
    """Why a second export's row adds nothing to the first's, if it does not."""
    if sum(map(isnan, again)) < sum(map(isnan, first)):
        return ""
    alike = all(isnan(b) or _same_but_for_digits(a, b) for a, b in zip(first, again, strict=True))
    return "repeated" if alike else CONFLICT


def _same_but_for_digits(a: float, b: float) -> bool:
    """Whether one is the other, rounded."""
    slack = _FLOAT32_ROUNDING * abs(a)
    return abs(a - b) <= slack or any(
        abs(a - b) <= 0.5 * 10**-digits + slack and (a == round(a, digits) or b == round(b, digits))
        for digits in range(7)
    )


def joined(
    entries: Iterable[Entry],
    groups: Sequence[Sequence[int]],
    within_s: float,
    holds: Sequence[Hold],
    fill: bool,
    tally: Tally,
) -> Iterator[tuple[float, list[float]]]:
    """Joins the entries of one scan into a row. A column that a scan lacks keeps its value as its `Hold` says.

    A missing value ends that, unless `fill` says that it only means "no change".
    """
    scan: dict[int, float] = {}
    scan_s = -inf

    def row() -> list[float]:
        return [hold.at(scan_s, scan.get(n), fill, tally) for n, hold in enumerate(holds)]

    for utc_s, group, _, values in entries:
        news = list(zip(groups[group], values, strict=True))
        if utc_s - scan_s >= within_s or any(not isnan(scan.get(column, nan) + value) for column, value in news):
            if scan:
                yield scan_s, row()
            scan, scan_s = {}, utc_s
        for column, value in news:
            if isnan(scan.get(column, nan)):
                scan[column] = value
    if scan:
        yield scan_s, row()
