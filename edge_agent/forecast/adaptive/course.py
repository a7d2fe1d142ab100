"""The smoothed course that a stack's bins follow, and an excursion from it."""

from dataclasses import dataclass, field
from math import nan
from statistics import fmean

from edge_agent.config.knowledge import Note
from edge_agent.forecast.adaptive import priors
from edge_agent.forecast.adaptive.digest import Digest
from edge_agent.forecast.adaptive.magnifier import Magnifier

SETTLED_BINS = 6  # over which a step is measured
_KEPT_POINTS = 64


@dataclass
class Course:
    hours: float = nan
    level: float = nan
    slope: float = 0.0
    pace: float = 0.0  # the slope of late, which keeps up with a knee that comes on smoothly
    scatter: float = 0.0  # the mean deviation from it
    least_step: float = 0.0  # smaller ones have proved to be a habit
    bins: int = 0

    def deviation(self, hours: float, wear: float) -> float:
        return wear - self.level - self.slope * (hours - self.hours)

    def follow(self, hours: float, wear: float, memory_h: float, watched_h: float) -> None:
        self.bins += 1
        if self.bins == 1:
            self.hours, self.level = hours, wear
            return
        step_h, deviation = hours - self.hours, self.deviation(hours, wear)
        move = deviation * min(max(step_h / memory_h, 2 / self.bins), 1.0)
        self.hours, self.level = hours, wear - deviation + move
        self.pace += (self.slope + move / step_h - self.pace) * min(step_h / memory_h / 2, 1.0)
        self.slope += move / (step_h + watched_h / 3)
        self.note(deviation)

    def note(self, deviation: float) -> None:
        self.scatter += (abs(deviation) - self.scatter) / min(self.bins, 200)


@dataclass
class Excursion:
    began_h: float
    threshold: float
    record_before: Digest
    note: Note | None = None
    bins: int = 0
    depth: float = 0.0  # the furthest that it has gone, with its sign
    latest: list[float] = field(default_factory=list)  # deviations from the course, as they would be at the rated point
    thinned: list[float] = field(default_factory=list)  # those of every `stride`-th bin
    stride: int = 1
    magnifier: Magnifier = field(default_factory=Magnifier)

    def add(self, deviation: float) -> None:
        self.latest = [*self.latest[1 - SETTLED_BINS :], deviation]
        self.depth = max(self.depth, deviation, key=abs)
        if self.bins % self.stride == 0:
            self.thinned.append(deviation)
            if len(self.thinned) > _KEPT_POINTS:
                self.thinned, self.stride = self.thinned[::2], 2 * self.stride
        self.bins += 1

    @property
    def size(self) -> float:
        return fmean(self.latest)

    @property
    def has_cleared(self) -> bool:
        left = max(0.4 * self.threshold, priors.CLEARED_SHARE * abs(self.depth))
        return self.bins > 1 and all(deviation * self.depth < left * abs(self.depth) for deviation in self.latest[-2:])

    @property
    def is_fading_gain(self) -> bool:
        """A sensor is often changed in a stop, so a gain that has faded in part and then stayed is none."""
        return self.depth < 0 and self.growth < priors.STILL_FADING

    @property
    def growth(self) -> float:
        """Its size now over that when it was half as old."""
        middle = len(self.thinned) // 2
        return fmean(self.latest[-3:]) / (fmean(self.thinned[max(middle - 2, 0) : middle + 1]) or self.depth)
