"""Notice readings that have stopped following the plant, though they still arrive and look plausible."""

from dataclasses import dataclass
from math import inf, isnan, nan

from edge_agent.measure.sample import Sample

_FROZEN_AFTER_S = 60.0
_MISSED_CHANGES = 30
_LIVELY = 0.4  # white noise turns at two samples in three, and a value that flickers between two steps at one in four
_MEMORY = 100  # samples
# The voltage must be known to be stuck before the filter would take its error for a step.
_MISSED_REPLIES, _REPLIES_WITHIN_S = 3, 20.0


@dataclass
class Stillness:
    """All signals at once, as when a controller halts and its server goes on answering."""

    last: list[float] | None = None
    since_s: float = nan
    repeats: int = 0
    usual_repeats: float = inf  # coarse or slowly updated signals repeat a lot, and are not frozen for that

    def frozen(self, values: list[float], time_s: float, after_s: float | None) -> bool:
        if values != self.last or isnan(self.since_s):
            if self.last is not None and values != self.last:
                run = self.repeats + 1
                usual = self.usual_repeats if self.usual_repeats < inf else run
                self.usual_repeats = usual + (min(run, 10 * usual) - usual) / 20
            self.last, self.since_s, self.repeats = values, time_s, 0
            return False
        self.repeats += 1
        if after_s is not None:
            return time_s - self.since_s > after_s
        return self.repeats > _MISSED_CHANGES * self.usual_repeats and time_s - self.since_s > _FROZEN_AFTER_S


@dataclass
class Sensor:
    """One signal that stands still while others move. A set point or a coarse reading may; a noisy one may not."""

    value: float = nan
    change: float = 0.0
    liveliness: float = 0.0  # the share of samples at which it turned round
    repeats: int = 0
    cause: float = nan  # what it must follow, as that stood when it last changed
    missed: int = 0  # samples in a row at which it should have changed
    since_s: float = nan  # the first of those, on the clock and on the hour counter
    since_h: float = nan
    frozen: bool = False

    def take(self, value: float, sample: Sample, cause: float) -> None:
        """`cause` is scaled so that a move of 1 must show."""
        if value != self.value:
            change = value - self.value
            turned = not self.repeats and change * self.change < 0
            self.liveliness = self.liveliness * (1 - 1 / _MEMORY) ** (self.repeats + 1) + turned / _MEMORY
            self.value, self.change, self.cause = value, change, cause
            self.repeats, self.missed, self.frozen = 0, 0, False
            return
        self.repeats += 1
        if not self.missed:
            if not (abs(cause - self.cause) > 1 or (self.liveliness > _LIVELY and self.repeats >= _MISSED_CHANGES)):
                return
            self.since_s, self.since_h = nan, sample.operating_hours
        if isnan(self.since_s):
            self.since_s = sample.time_s
        self.missed += 1
        waited = sample.time_s - self.since_s, 3600 * (sample.operating_hours - self.since_h)
        self.frozen |= self.missed >= _MISSED_REPLIES and any(seconds > _REPLIES_WITHIN_S for seconds in waited)
