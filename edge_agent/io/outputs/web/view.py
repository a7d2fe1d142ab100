"""What the page says of a stack."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from math import inf
from urllib.parse import urlencode

from edge_agent.config.forecast import STANDARD_LEVELS
from edge_agent.config.stack import StackSettings
from edge_agent.core.signals import UNITS
from edge_agent.core.status import Explanation, Input, StackStatus, State
from edge_agent.views import reasons, words

_INPUTS = {Input.RUNNING: "Running", Input.IDLE: "Idle", Input.BAD_SIGNAL: "Bad signal", Input.NO_LINK: "No link"}
_SIGNALS = {"operating_hours": "Hour counter", "health": "Health value"}


@dataclass(frozen=True)
class StackView:
    name: str
    settings: StackSettings
    status: StackStatus

    @property
    def link(self) -> str:
        # In the query, not the path: a browser would resolve a stack named "..".
        return f"stack?{urlencode({'name': self.name})}"

    @property
    def life(self) -> words.Wording:
        return words.remaining_life(self.status.forecast, self.settings.forecast.horizon_h)

    @property
    def stale(self) -> bool:
        return self.status.input in (Input.BAD_SIGNAL, Input.NO_LINK)

    @property
    def input(self) -> str:
        return _INPUTS[self.status.input]

    @property
    def flags(self) -> list[words.Flag]:
        return words.flags(self.status.forecast) if self.status.forecast else []

    @property
    def advice(self) -> list[reasons.Advice]:
        forecast = self.status.forecast
        return [*reasons.advice(self.settings, forecast, self._explanation)] if forecast else []

    @property
    def basis(self) -> str:
        forecast = self.status.forecast
        return reasons.basis(self.settings, forecast, self._explanation) if forecast else ""

    @property
    def listings(self) -> list[reasons.Listing]:
        forecast = self.status.forecast
        return [*reasons.listings(self.settings, forecast, self._explanation)] if forecast else []

    @property
    def _explanation(self) -> Explanation:
        return self.status.explanation or Explanation()

    @property
    def quantiles_h(self) -> list[float]:
        """P05, P50 and P95, if there is a trend to rest them on."""
        rul = self.status.rul if self.status.state is State.TRACKING else None
        return [rul.quantiles_h[level] for level in STANDARD_LEVELS] if rul else []

    @property
    def urgency(self) -> tuple[float, ...]:
        """Sorts the most urgent first."""
        forecast = self.status.forecast
        ended = self.status.state is State.END_OF_LIFE
        grave = [
            ended,
            forecast and forecast.alarm,
            forecast and forecast.upset,
            forecast and forecast.warning,
            self.stale,
        ]
        return *(not flag for flag in grave), min(self.quantiles_h, default=inf)

    @property
    def replacement(self) -> str:
        """The month, or the day once it is near. A date years ahead is not known to the day."""
        forecast = self.status.forecast
        if not (self.quantiles_h and forecast and forecast.utc_s and forecast.replacement_utc_s):
            return ""
        near = forecast.replacement_utc_s - forecast.utc_s < 90 * 86400
        return local_time(forecast.replacement_utc_s, "%d %b %Y" if near else "%b %Y").lstrip("0")

    @property
    def facts(self) -> dict[str, str]:
        found = {"Replacement": self.replacement} if self.replacement else {}
        found["Operating hours"] = f"{self.status.operating_hours:,.0f} h"
        return found | (words.facts(self.settings, self.status.forecast) if self.status.forecast else {})

    @property
    def signals(self) -> dict[str, str]:
        found = {}
        for kind, value in self.status.signals.items():
            unit = next(iter(UNITS[kind])) if kind in UNITS else words.health_unit(self.settings)
            shown = words.quantity(value, unit) + (" (last known)" if kind in self.status.stale else "")
            found[_SIGNALS.get(kind) or kind.replace("_", " ").capitalize()] = shown
        if cells := self.status.cells:
            found[f"Weakest cell, no. {cells.weakest}"] = words.quantity(cells.weakest_v, "V", digits=3)
            found["Cell-to-cell variation"] = words.quantity(cells.variation_percent, "%", digits=2)
        return found


def tally(views: Sequence[StackView]) -> dict[str, int]:
    """How many stacks need attention, by the reason."""
    forecasts = [view.status.forecast for view in views if view.status.forecast]
    counts = {
        "in alarm": sum(each.alarm for each in forecasts),
        "upset": sum(each.upset for each in forecasts),
        "in warning": sum(each.warning and not each.alarm for each in forecasts),
        "without good data": sum(view.stale for view in views),
    }
    return {reason: count for reason, count in counts.items() if count}


def local_time(utc_s: float | None, pattern: str = "%Y-%m-%d %H:%M:%S") -> str:
    try:
        return "" if utc_s is None else datetime.fromtimestamp(utc_s).astimezone().strftime(pattern)
    except (OSError, OverflowError, ValueError):  # a clock that is far off
        return ""


def duration(seconds: float) -> str:
    for unit, unit_s in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * unit_s:
            return f"{seconds // unit_s:.0f} {unit}"
    return f"{seconds:.0f} s"
