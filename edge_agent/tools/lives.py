"""The lives in a record: where its `swap` events part them, and when a finished one met its limit."""

from collections.abc import Sequence
from math import inf

import numpy as np
from numpy.typing import ArrayLike

from edge_agent.config.knowledge import by_life
from edge_agent.config.stack import StackSettings
from edge_agent.core.bins import Bin
from edge_agent.measure.measurer import Measurer
from edge_agent.measure.sample import Sample

_CLEAR_BINS = 3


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
        if self.measurer.hours < (length_h := self._length_h):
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
        self._length_h = self._ahead[0][0] - self._begin_h if self._ahead else inf
        self.stack = self._whole.model_copy(update={"events": events})
        self.measurer = Measurer(self.stack, from_zero=self._begin_h > 0)


def end_of_life_h(centres_h: Sequence[float], beyond_limit: ArrayLike) -> float | None:
    """The time that best parts the bins short of the limit from those past it, so no spike or recovery sets it."""
    beyond = np.asarray(beyond_limit, float)
    lead = np.cumsum(np.where(beyond >= 0, 1, -1)[::-1])[::-1]
    if lead.max(initial=0) < 1:
        return None
    if not (first := int(lead.argmax())):
        return centres_h[0]
    # A test is often stopped at the limit. Then a bin or two past it will do, if they came at the pace of those before.
    *before, last = np.abs(np.diff(beyond[max(first - 6, 0) : first + 1]))
    if lead[first] < _CLEAR_BINS and last > 4 * max(before, default=0.0):
        return None
    return float(np.interp(0.0, beyond[first - 1 : first + 1], centres_h[first - 1 : first + 1]))
