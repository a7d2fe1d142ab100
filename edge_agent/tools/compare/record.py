"""A stack's recorded life, bin by bin, with the limit as it was known at each."""

from collections.abc import Iterable

from edge_agent.config.stack import StackSettings
from edge_agent.core.bins import Bin
from edge_agent.core.status import Forecast
from edge_agent.forecast.base import Limit
from edge_agent.forecast.scale import wear_scale
from edge_agent.measure.measurer import Measurer
from edge_agent.tools import lives


class RecordedLife:
    def __init__(self, stack: StackSettings) -> None:
        self.stack, self.measurer, self.scale = stack, Measurer(stack.as_recorded()), wear_scale(stack)
        self.bins: list[Bin] = []
        self.limits: list[Limit] = []

    def extend(self, bins: Iterable[Bin]) -> None:
        for closed in bins:
            self.bins.append(self.scale.take(closed))
            self.limits.append(self.scale.limit)

    @property
    def history(self) -> list[Forecast]:
        """The bins as the charts take them."""
        return [
            Forecast(**closed.measurements(), limit_health=self.scale.shown_health(limit.wear))
            for closed, limit in zip(self.bins, self.limits, strict=True)
        ]

    def end_of_life_h(self) -> float | None:
        beyond = [closed.wear - limit.wear for closed, limit in zip(self.bins, self.limits, strict=True)]
        return lives.end_of_life_h([closed.centre_h for closed in self.bins], beyond)
