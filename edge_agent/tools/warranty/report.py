"""A finding in words, and as one page that an owner can send to the maker, with how the stack was run."""

from collections.abc import Iterator, Sequence
from math import ceil
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edge_agent.config.forecast import STANDARD_LEVELS
from edge_agent.config.stack import StackSettings
from edge_agent.core.bins import Bin
from edge_agent.models import MODELS
from edge_agent.tools.report.document import write_page
from edge_agent.tools.warranty.period import Calendar, Period
from edge_agent.tools.warranty.rate import Finding
from edge_agent.views.chart import Chart
from edge_agent.views.marks import Line

_SURE = 0.95
_MOST_NAMED = 3  # of each kind of event, so that any life fits the page
_STEPS = {
    "sensor": "Steps that do not count, since a change of sensor was noted",
    "repair": "Steps that count, since a change to the stack itself was noted",
    "": "Steps that no note explains, for which the interval allows both damage and a change of sensor",
}
_CURRENT_WITHIN = 0.05


class Claim(NamedTuple):
    name: str
    stack: StackSettings
    bins: Sequence[Bin]
    finding: Finding

    @property
    def chance_over_guarantee(self) -> float | None:
        guarantee = self.stack.guarantee_percent_per_1000h
        return guarantee and self.finding.rate.chance_over(guarantee)

    def subject(self) -> str:
        serial = f"serial number {self.stack.serial}" if self.stack.serial else "with no serial number given"
        return f"Stack {self.name}, {serial}, {Calendar(self.bins).dated(self.finding.period)}."

    def result(self) -> str:
        low, median, high = map(self.finding.rate.quantile, STANDARD_LEVELS)
        return (
            f"The lasting {self._change} was {median:.3f} % per 1000 h (90 % interval {low:.3f} to {high:.3f}), "
            f"or {10 * median * self.finding.new_cell_v:.2f} µV/h for each cell."
        )

    def verdict(self) -> str:
        if (chance := self.chance_over_guarantee) is None:
            return "No guarantee is set; the stack's key guarantee_percent_per_1000h gives one."
        percent = "over 99" if chance > 0.99 else "under 1" if chance < 0.01 else f"{100 * chance:.0f}"
        met = "was not met" if chance >= _SURE else "was met" if chance <= 1 - _SURE else "may or may not have been met"
        guarantee = f"{self.stack.guarantee_percent_per_1000h:g} % per 1000 h"
        return f"The guarantee of {guarantee} {met}: the chance that the rate was higher is {percent} %."

    def exceptions(self) -> Iterator[str]:
        """What befell the readings in the period, and what was made of it."""
        for why, spells in {
            "Readings that do not count, since an upset was noted": self.finding.upsets,
            "Readings that do not count, since they moved far faster than wear does": self.finding.excursions,
        }.items():
            if spells:
                yield f"{why}: {_some(spells)}; {sum(spell.hours for spell in spells):,.0f} h in all."
        for kind, why in _STEPS.items():
            steps = [step for step in self.finding.steps if step.kind == kind]
            if named := [f"{self.stack.direction * step.size:+z.2f} % at {step.at_h:,.0f} h" for step in steps]:
                yield f"{why}: {_some(named)}."

    def write_page(self, path: Path) -> None:
        period, title = self.finding.period, f"Stack {self.name}: its rate of wear"
        duty = {"hours": hours_by_condition(self.stack, self.bins, period), "starts": starts(self.bins, period)}
        write_page(path, "warranty.html", title, (), claim=self, stack=self.stack, chart=self._chart(), **duty)

    @property
    def _change(self) -> str:
        return "rise in voltage" if self.stack.direction > 0 else "loss of voltage"

    def _chart(self) -> Chart:
        finding, period = self.finding, self.finding.period

        def at_rate(rate: float) -> list[float]:
            return [finding.lost_before, finding.lost_before + rate * period.hours / 1000]

        marks = [
            Line([closed.centre_h for closed in self.bins[: len(finding.read)]], finding.read, "As read", "mid"),
            Line(period, at_rate(finding.rate.quantile(0.5)), "Mean lasting rate", "s0"),
        ]
        if guarantee := self.stack.guarantee_percent_per_1000h:
            marks.append(Line(period, at_rate(guarantee), "Guarantee", "s1", dashed=True))
        title = f"{self._change.capitalize()} at the rated point"
        return Chart(title, "Operating hours", "% of the voltage when new", marks)


def _some(things: Sequence[object]) -> str:
    more = f" and {len(things) - _MOST_NAMED} more" if len(things) > _MOST_NAMED else ""
    return ", ".join(map(str, things[:_MOST_NAMED])) + more


def hours_by_condition(stack: StackSettings, bins: Sequence[Bin], period: Period) -> dict[str, float]:
    """A bin's hours go by its mean current and temperature. Those of a gap before it are not known."""
    assert stack.rated
    ends_h = np.array([closed.operating_hours for closed in bins])
    spans_h = np.diff(ends_h, prepend=0.0)
    usual_h = max(stack.forecast.bin_h, float(np.median(spans_h)))
    begins_h = ends_h - np.where(spans_h > 2 * usual_h, usual_h, spans_h)
    hours = ends_h.clip(*period) - begins_h.clip(*period)
    amps, celsius = np.array([(closed.current_a, closed.temperature_c) for closed in bins], float).T
    least_a, most_a = stack.rated.current_a * (1 + np.array([-1, 1]) * _CURRENT_WITHIN)
    least_c, most_c = stack.rated.temperature_c + np.array([-1, 1]) * ceil(MODELS[stack.model].WARM_WITHIN_K / 10)
    conditions = {
        "At the rated point": (least_a <= amps) & (amps <= most_a) & (least_c <= celsius) & (celsius <= most_c),
        f"Current over {most_a:g} A": amps > most_a,
        f"Current under {least_a:g} A": amps < least_a,
        f"Temperature over {most_c:g} °C": celsius > most_c,
        f"Temperature under {least_c:g} °C": celsius < least_c,
    }
    found = {label: float(hours @ holds) for label, holds in conditions.items()}
    return found | {"Not on record": max(period.hours - float(hours @ np.isfinite(amps + celsius)), 0.0)}


def starts(bins: Sequence[Bin], period: Period) -> int:
    return sum(closed.starts or 0 for closed in bins if period.holds(closed.operating_hours))
