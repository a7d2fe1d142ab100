"""A finding in words, and as one page that an owner can send to the maker."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from markupsafe import Markup

from edge_agent import __version__
from edge_agent.config.forecast import STANDARD_LEVELS
from edge_agent.config.stack import StackSettings
from edge_agent.core.bins import Bin
from edge_agent.tools.warranty.duty import hours_by_condition, starts
from edge_agent.tools.warranty.period import Calendar
from edge_agent.tools.warranty.rate import Finding
from edge_agent.views import Chart, Line, style, templates_of

_SURE = 0.95
_MOST_NAMED = 3  # of each kind of event, so that any life fits the page
_STEPS = {
    "sensor": "Steps that do not count, since a change of sensor was noted",
    "repair": "Steps that count, since a change to the stack itself was noted",
    "": "Steps that no note explains, for which the interval allows both damage and a change of sensor",
}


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

    def page(self) -> str:
        template = templates_of("edge_agent.tools.warranty").get_template("report.html")
        return template.render(
            claim=self,
            stack=self.stack,
            chart=self._chart(),
            hours=hours_by_condition(self.stack, self.bins, self.finding.period),
            starts=starts(self.bins, self.finding.period),
            version=__version__,
            written=datetime.now(UTC),
            style=Markup(style()),
        )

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
