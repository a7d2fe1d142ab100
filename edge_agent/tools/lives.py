"""A record that holds several stacks one after the other, parted by its `swap` events."""

from collections.abc import Sequence
from math import inf

from edge_agent.config.knowledge import by_life
from edge_agent.config.stack import StackSettings
from edge_agent.core.bins import Bin
from edge_agent.measure.measurer import Measurer
from edge_agent.measure.sample import Sample


class RecordedLives:
    """Measures each life by itself. `stack` and `measurer` are those of the life that the record has reached."""

    def __init__(self, stack: StackSettings) -> None:
        self._whole, self._ahead = stack.as_recorded(), by_life(stack.events)
        self._begin()

    @property
    def swaps_ahead_h(self) -> list[float]:
        return [begin_h for begin_h, _ in self._ahead]

    def take(self, sample: Sample) -> Sequence[Bin | None]:
        """The bins that this sample closes, and None where another life begins."""
        closed = self.measurer.take(sample)
        length_h = self._ahead[0][0] - self._begin_h if self._ahead else inf
        if self.measurer.hours < length_h:
            return closed
        # The bin that is open holds a sample of the new stack, so it is dropped.
        ended, reached_h = self.measurer, self._begin_h + self.measurer.hours
        ended.finish()
        ended.meter.hours = length_h
        while self._ahead and self._ahead[0][0] <= reached_h:
            self._begin()
        self.measurer.meter.hours = reached_h - self._begin_h
        self.measurer.take(sample)
        return [*(each for each in closed if each.operating_hours < length_h), None]

    def _begin(self) -> None:
        self._begin_h, events = self._ahead.pop(0)
        self.stack = self._whole.model_copy(update={"events": events})
        self.measurer = Measurer(self.stack, from_zero=self._begin_h > 0)
