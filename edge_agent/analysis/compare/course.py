"""A stack's recorded life, bin by bin, with what was known at each."""

from dataclasses import replace
from typing import NamedTuple

from edge_agent.analysis import hindsight
from edge_agent.bins import Limit
from edge_agent.config.forecast import ForecastSettings
from edge_agent.config.stack import StackSettings
from edge_agent.measure.sample import Sample
from edge_agent.monitor import Monitor
from edge_agent.status import Forecast


class Bin(NamedTuple):
    hours: float  # when it closed
    centre_h: float
    wear: float
    limit: Limit  # as known then


class Course:
    def __init__(self, stack: StackSettings) -> None:
        self.stack = stack
        # The bins are the same under any method, so the cheapest one makes them.
        cheapest = ForecastSettings(method="ols", bin_h=stack.forecast.bin_h)
        self.monitor = Monitor(stack.as_recorded().model_copy(update={"forecast": cheapest}))
        self.bins: list[Bin] = []
        self.history: list[Forecast] = []  # to draw

    def feed(self, sample: Sample) -> None:
        for closed in self.monitor.feed(sample):
            self.bins.append(Bin(closed.operating_hours, closed.centre_h, closed.wear, self.monitor.limit))
            self.history.append(replace(closed, rul=None))

    def end_of_life_h(self) -> float | None:
        past_limit = [each.wear >= each.limit.wear for each in self.bins]
        return hindsight.end_of_life_h([each.centre_h for each in self.bins], past_limit)
