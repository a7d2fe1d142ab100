"""What the page says of a stack."""

from collections.abc import Sequence
from datetime import datetime
from math import inf
from urllib.parse import urlencode

from edge_agent.config.forecast import STANDARD_LEVELS
from edge_agent.config.stack import StackSettings
from edge_agent.core.signals import units_of
from edge_agent.core.status import Input, StackStatus, State
from edge_agent.views import words

_INPUTS = {Input.RUNNING: "Running", Input.IDLE: "Idle", Input.BAD_SIGNAL: "Bad signal", Input.NO_LINK: "No link"}
_SIGNALS = {"operating_hours": "Hour counter", "health": "Health value"}


class StackView:
    def __init__(self, name: str, settings: StackSettings, status: StackStatus, now_s: float) -> None:
        self.name, self.settings, self.status, self.now_s = name, settings, status, now_s
        self.input, self.stale = _INPUTS[status.input], status.input in (Input.BAD_SIGNAL, Input.NO_LINK)
        rul = status.rul if status.state is State.TRACKING else None  # with no trend, they rest on nothing
        self.quantiles_h = [rul.quantiles_h[level] for level in STANDARD_LEVELS] if rul else []

    @property
    def life(self) -> words.Wording:
        return words.remaining_life(self.status.forecast, self.settings.forecast.horizon_h)

    @property
    def flags(self) -> list[words.Flag]:
        return words.flags(self.status.forecast) if self.status.forecast else []

    @property
    def urgency(self) -> tuple[float, ...]:
        """Sorts the most urgent first."""
        last = self.status.forecast
        flags = (last.alarm, last.upset, last.warning) if last else (False, False, False)
        grave = self.status.state is State.END_OF_LIFE, *flags, self.stale
        # With no date, the stack is taken to run all the time.
        end_s = self._end_s or (self.now_s + 3600 * self.quantiles_h[1] if self.quantiles_h else inf)
        return *(not flag for flag in grave), end_s

    @property
    def _end_s(self) -> float | None:
        """When the median runs out at the recent duty. It moves on for as long as the stack is seen to rest."""
        last = self.status.forecast
        if not (self.quantiles_h and last and last.utc_s and last.replacement_utc_s):
            return None
        if self.stale or not self.quantiles_h[1]:
            return last.replacement_utc_s
        left = max(1 - (self.status.operating_hours - last.operating_hours) / self.quantiles_h[1], 0.0)
        return max(last.replacement_utc_s, self.now_s + left * (last.replacement_utc_s - last.utc_s))

    @property
    def replacement(self) -> str:
        """The month, or the day once it is near. A date years ahead is not known to the day."""
        if (end_s := self._end_s) is None or end_s < self.now_s:
            return ""
        return day(end_s) if end_s - self.now_s < 90 * 86400 else local_time(end_s, "%b %Y")

    @property
    def facts(self) -> dict[str, str]:
        found = {"Replacement": self.replacement} if self.replacement else {}
        found["Operating hours"] = f"{self.status.operating_hours:,.0f} h"
        return found | (words.facts(self.settings, self.status.forecast) if self.status.forecast else {})

    @property
    def signals(self) -> dict[str, str]:
        found = {}
        for kind, value in self.status.signals.items():
            unit = next(iter(units_of(kind)), words.health_unit(self.settings))
            shown = words.quantity(value, unit) + (" (last known)" if kind in self.status.stale else "")
            found[_SIGNALS.get(kind) or kind.replace("_", " ").capitalize()] = shown
        if cells := self.status.cells:
            found[f"Weakest cell, no. {cells.weakest}"] = words.quantity(cells.weakest_v, "V", digits=3)
            found["Cell-to-cell variation"] = words.quantity(cells.variation_percent, "%", digits=2)
        return found


def link(name: str, page: str = "stack") -> str:
    """The name is in the query, not the path: a browser would resolve a stack named ".."."""
    return f"{page}?{urlencode({'name': name})}"


def day(utc_s: float | None) -> str:
    return local_time(utc_s, "%d %b %Y").lstrip("0")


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
