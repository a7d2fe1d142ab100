"""Settle whether 03/11/2025 is in March or in November."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import timedelta

from edge_agent.core.errors import Refusal
from edge_agent.io.history.layout import Layout
from edge_agent.io.history.tally import Tally
from edge_agent.io.history.timestamps import EPOCH, EVIDENT, readings, split

_ENOUGH_DATES = 60
_ENOUGH_OTHER_ROWS = 100  # with no date at all: the times are numbers
_WORDS = {"DMY": "day first", "MDY": "month first", "YMD": "year first"}


@dataclass
class _Evidence:
    dates: dict[str, dict[str, int]] = field(default_factory=dict)  # each date's readings
    several_a_day: bool = False
    example: str = ""

    @property
    def possible(self) -> set[str]:
        """The orders in which every date exists."""
        return set(_WORDS).intersection(*self.dates.values())

    @property
    def mark(self) -> str:
        """What stands between the numbers."""
        found = re.search(r"\d(\D)", next(iter(self.dates), ""))
        return found[1] if found else ""

    def verdict(self) -> str | None:
        days = {order: {each[order] for each in self.dates.values()} for order in sorted(self.possible)}
        if self.mark == "." and "DMY" in days:
            days.pop("MDY", None)  # no country writes that with points
        if len({frozenset(each) for each in days.values()}) == 1:
            return next(iter(days))
        # In the wrong order, one day and the next become months or years apart.
        in_a_row = {order: sum(day + 1 in own for day in own) for order, own in days.items()}
        likely = [order for order, count in in_a_row.items() if 2 * count >= max(in_a_row.values())]
        monthly = any(all((EPOCH + timedelta(day)).day == 1 for day in own) for own in days.values())
        if len(likely) == 1 and (self.several_a_day or not monthly):
            return likely[0]
        if len(days) == 2 and "YMD" in days:  # a two-digit year, which seldom leads
            return min(days, key=lambda order: max(days[order]) - min(days[order]))
        return None


def date_orders(layouts: Sequence[Layout], tally: Tally) -> list[str]:
    """The order of each table's dates. One that cannot tell follows the others that write their dates alike."""
    found = [_survey(layout) for layout in layouts]
    pooled: dict[str, _Evidence] = {}
    for own in found:
        pool = pooled.setdefault(own.mark, _Evidence())
        pool.dates |= own.dates
        pool.several_a_day |= own.several_a_day
    shared = {mark: pool.verdict() for mark, pool in pooled.items()}
    return [_order(own, shared[own.mark], pooled[own.mark], tally) if own.dates else EVIDENT for own in found]


def _order(own: _Evidence, shared: str | None, pool: _Evidence, tally: Tally) -> str:
    if len(own.possible) == 1:
        return own.possible.pop()
    alone = own.verdict()
    alike = alone and shared and all(each[alone] == each[shared] for each in own.dates.values())
    order = shared if alike or not alone else alone if not shared else None
    if not order:
        options = " or ".join(f'"{each}" ({_WORDS[each]})' for each in sorted(own.possible or _WORDS))
        raise Refusal(
            f"{own.example} does not show whether the day or the month is first, and no other date does; "
            f"add date_order = {options} to history.time"
        )
    if {"DMY", "MDY"} <= pool.possible and own.mark != ".":
        tally.note(f"dates were read {_WORDS[order]}, so that the days follow each other (history.time.date_order)")
    return order


def _survey(layout: Layout) -> _Evidence:
    """Reads no further than it must."""
    evidence, other_rows = _Evidence(), 0
    first_times: dict[str, str] = {}
    for line, group, row in layout.cells():
        assert group.time is not None
        text = row[group.time if group.date is None else group.date]
        if (day := split(text).date) in first_times:
            evidence.several_a_day |= first_times[day] != row[group.time]
        elif not (meanings := readings(day)) or EVIDENT in meanings:
            other_rows += 1
            if other_rows > _ENOUGH_OTHER_ROWS and not evidence.dates:
                break
        elif evidence.possible & meanings.keys():  # else it is refused when its row is read
            evidence.dates[day], first_times[day] = meanings, row[group.time]
            evidence.example = evidence.example or f"{layout.sheet.label}:{line}: {text.strip()!r}"
            possible, count = evidence.possible, len(evidence.dates)
            if len(possible) == 1 or count >= (3 if len(possible - {"YMD"}) == 1 else _ENOUGH_DATES):
                break
    return evidence
