"""One temperature from several thermometers, which does not step when one of them fails."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import isnan, nan
from statistics import median

_MEMORY = 1000  # samples


@dataclass
class Thermometers:
    """Each reads the mean of all, plus an offset of its own that is learnt. One that leaves the others is not heard."""

    reach_k: float  # the furthest that sound ones lie apart
    offsets_k: list[float] = field(default_factory=list)  # NaN for one that has not been heard yet
    last_c: float = nan
    learnt: int = 0
    left_out: list[int] = field(default_factory=list)  # the places of those that were not heard last

    def mean_c(self, readings_c: Sequence[float]) -> float:
        """NaN, as a reading or as the result, is none."""
        if len(self.offsets_k) != len(readings_c) or not self.learnt:
            self.offsets_k, self.learnt = [0.0] * len(readings_c), 0
        corrected = [reading - offset for reading, offset in zip(readings_c, self.offsets_k, strict=True)]
        if not (present := [each for each in corrected if not isnan(each)]):
            return nan
        # Between two that disagree, the last mean has the casting vote.
        middle = median(present if len(present) % 2 or isnan(self.last_c) else [*present, self.last_c])
        centre = min(present, key=lambda each: abs(each - middle))
        within_k = self.reach_k / 5 if self.learnt else self.reach_k
        self.left_out = [place for place, each in enumerate(corrected) if not abs(each - centre) <= within_k]
        heard = [each for place, each in enumerate(corrected) if place not in self.left_out]
        self.last_c = sum(heard) / len(heard)
        return self.last_c

    def learn(self, readings_c: Sequence[float]) -> None:
        """From the readings that `mean_c` had last, if the stack was warm and under load."""
        self.learnt += 1
        for place, reading in enumerate(readings_c):
            offset_k, seen_k = self.offsets_k[place], reading - self.last_c
            if place not in self.left_out:
                self.offsets_k[place] += (seen_k - offset_k) / min(self.learnt, _MEMORY)
            elif self.learnt == 1 or isnan(offset_k):
                self.offsets_k[place] = seen_k if abs(seen_k) <= self.reach_k else nan
