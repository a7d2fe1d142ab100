"""One stack's pipeline: its two halves in a row. The same samples give the same numbers."""

from dataclasses import dataclass
from typing import Self

from edge_agent.config.stack import StackSettings
from edge_agent.core.status import Forecast
from edge_agent.forecast.forecaster import Forecaster
from edge_agent.forecast.knowledge import Knowledge
from edge_agent.measure.measurer import Measurer
from edge_agent.measure.sample import Sample


@dataclass
class Monitor:
    measurer: Measurer
    forecaster: Forecaster

    @classmethod
    def of(cls, stack: StackSettings, knowledge: Knowledge | None = None) -> Self:
        return cls(Measurer(stack), Forecaster(knowledge or Knowledge(stack)))

    def feed(self, sample: Sample) -> list[Forecast]:
        """Take the next sample, and give the forecasts of the bins that it closes."""
        return [self.forecaster.take(closed) for closed in self.measurer.take(sample)]

    def finish(self) -> list[Forecast]:
        """The record has ended, so its last bin closes."""
        return [self.forecaster.take(closed) for closed in self.measurer.finish()]
