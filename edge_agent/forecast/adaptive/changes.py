"""Change points: readings that leave their course far faster than wear does, and either come back or stay.

This runs for each bin, since the record's blocks are too coarse for it. It only says where a step may be. How large
the step is, and what it means for the life, is the posterior's to say.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import hypot, log, nan, sqrt
from typing import NamedTuple

from edge_agent.config.knowledge import Note
from edge_agent.config.stack import StackSettings
from edge_agent.core.arrays import Array
from edge_agent.core.bins import Bin
from edge_agent.forecast.adaptive.record import Record

_SCATTERS = 7.0  # a bin departs at so many mean deviations
_LEARNING_BINS, _NOTE_TOLERANCE_H = 10, 72.0
_MOST_STEPS = 12  # an older one is left to the noise
_HABIT = 3  # so many unexplained steps one way are how this stack wears
_GLOOMY = 0.65  # the chance of that reading of an unexplained step which leaves less life: late is worse than early
_UPSET_STAYS = 0.2  # the chance, while it is young

Shifts = list[tuple[float, float]]  # of lasting wear, in spans, each with its chance


class Step(NamedTuple):
    at_h: float
    size: float  # roughly, in wear
    kind: str = ""  # that of the note which explains it

    @property
    def sd(self) -> float:
        return hypot(0.05, self.size)


@dataclass
class Excursion:
    began_h: float
    threshold: float
    longest_h: float  # after which it has stayed
    bins: int = 0
    size: float = 0.0
    depth: float = 0.0  # the furthest that it has gone, with its sign
    left: float = 0.0  # of that way, at the last bin
    is_back: bool = False  # near its course, at least once

    def update(self, deviation: float, drift: float) -> None:
        self.bins, self.depth = self.bins + 1, max(self.depth, deviation, key=abs)
        self.size += (deviation - self.size) / min(self.bins, 3)
        self.left = deviation if self.depth > 0 else -deviation
        self.is_back |= self.left <= max(0.4 * self.threshold, 0.1 * abs(self.depth)) + drift


@dataclass
class Holt:
    """Holt's linear smoothing, at uneven times."""

    hours: float = nan
    level: float = nan
    slope: float = 0.0
    scatter: float = 0.0  # the mean absolute deviation
    variance: float = 0.0  # the filter's, of the bins behind the level
    bins: int = 0

    def deviation(self, closed: Bin) -> float:
        return closed.wear - self.level - self.slope * (closed.centre_h - self.hours)

    def update(self, closed: Bin, watched_h: float) -> None:
        step_h, deviation = closed.centre_h - self.hours, self.deviation(closed) if self.bins else 0.0
        self.bins += 1
        gain = min(max(step_h / min(48.0, 0.02 * closed.centre_h), 2 / self.bins), 0.5) if deviation else 1.0
        self.slope += gain * deviation / (step_h + watched_h / 8) if deviation else 0.0
        self.hours, self.level = closed.centre_h, closed.wear - (1 - gain) * deviation
        self.variance += gain * ((closed.wear_sd or 0.0) ** 2 - self.variance)
        self.scatter += (abs(deviation) - self.scatter) / min(self.bins, 200)


class ChangePoints:
    """Feeds a record, and cuts it where a step may be."""

    def __init__(self, stack: StackSettings, notes: Sequence[Note], least_share: float) -> None:
        """A step is at least `least_share` of the span."""
        self.record, self._least_share = Record(), least_share
        self._bin_h, self._longest_upset_h = stack.forecast.bin_h, stack.longest_upset_h
        self._notes = sorted(notes, key=self._window)  # those that the record has not passed yet
        self.course, self._least_step = Holt(), 0.0
        self.steps: list[Step] = []
        self.excursion: Excursion | None = None

    @property
    def unexplained(self) -> list[Step]:
        """None if they cancel, as do the two ends of a long upset."""
        steps = [step for step in self.steps if not step.kind]
        return steps if abs(sum(step.size for step in steps)) > sum(abs(step.size) for step in steps) / 5 else []

    @property
    def upset(self) -> bool:
        return bool(self.excursion and self.excursion.depth > 0 and self.excursion.bins > 1)

    @property
    def news(self) -> tuple[int, int]:
        """It changes with each step, and whenever an upset has lasted a quarter longer."""
        return len(self.steps), int(log(self.excursion.bins, 1.25)) if self.excursion and self.upset else 0

    @property
    def unexplained_h(self) -> list[float]:
        upset_h = [self.excursion.began_h] if self.excursion and self.upset else []
        return [step.at_h for step in self.unexplained] + upset_h

    def lasting(self, sizes: Array) -> Shifts:
        """What steps of these sizes have added. One that nothing explains may be damage, or a new sensor."""
        repaired, other = (float(sizes @ [step.kind == kind for step in self.steps]) for kind in ("repair", ""))
        readings = [(_GLOOMY, max(other, 0)), (1 - _GLOOMY, min(other, 0))] if other else [(1, 0)]
        return [(chance, repaired + more) for chance, more in readings]

    def with_upset(self, shifts: Shifts, now_h: float, span: float) -> Shifts:
        if not (self.upset and (away := self.excursion)):
            return shifts
        stays = _UPSET_STAYS + (_GLOOMY - _UPSET_STAYS) * min((now_h - away.began_h) / (away.longest_h + 1e-9), 1) ** 4
        return [(a * b, x + y) for a, x in shifts for b, y in ((1 - stays, 0), (stays, away.size / span))]

    def add(self, closed: Bin, span: float) -> None:
        self.record.add(closed, counts=self._unnoted(closed) and self._follow(closed, span))

    def _window(self, note: Note) -> tuple[float, float]:
        """The readings that a note sets aside. The hour of a step is seldom known exactly."""
        tolerance_h = max(min(_NOTE_TOLERANCE_H, 0.03 * note.at_h), 2 * self._bin_h)
        return (note.at_h, note.until_h) if note.until_h else (note.at_h - tolerance_h, note.at_h + tolerance_h)

    def _unnoted(self, closed: Bin) -> bool:
        while self._notes and closed.centre_h >= self._window(note := self._notes[0])[0]:
            self._end_excursion()
            if closed.centre_h <= self._window(note)[1]:
                return False
            del self._notes[0]
            if not note.until_h and self.course.bins:
                self.record.cut()
                self._step(Step(note.at_h, self.course.deviation(closed), note.kind))
        return True

    def _follow(self, closed: Bin, span: float) -> bool:
        course, watched_h = self.course, closed.centre_h - self.record.first_h
        deviation, unseen_h = course.deviation(closed), closed.centre_h - course.hours
        if not self.excursion and course.bins >= _LEARNING_BINS:
            threshold = max(_SCATTERS * course.scatter, self._least_share * span, self._least_step)
            # A filter revises its estimate by the variance that it loses, and wear may change its pace while unseen.
            revised = sqrt(max(course.variance - (closed.wear_sd or 0.0) ** 2, 0.0))
            if abs(deviation) > hypot(threshold, revised) + unseen_h * (abs(course.slope) + 2 * span / closed.centre_h):
                longest_h = min(self._longest_upset_h, max(closed.centre_h / 5, 20 * self._bin_h))
                self.excursion = Excursion(closed.centre_h, threshold, longest_h)
                self.record.cut()
        if away := self.excursion:
            away.update(deviation, 0.3 * abs(course.slope) * unseen_h)
            if not away.is_back and closed.centre_h - away.began_h >= away.longest_h:
                self.excursion = None
                self._step(Step(away.began_h, away.size))
            # It lasts while it recedes, since the tail of a recovery would pass for a knee.
            if not away.is_back or (away.bins > 2 and course.scatter < away.left < abs(away.size)):
                return True
            self._end_excursion()
        course.update(closed, watched_h)
        return True

    def _end_excursion(self) -> None:
        if self.excursion:
            self.record.forget_since_cut()
            self.excursion = None

    def _step(self, step: Step) -> None:
        self.course.level += step.size
        self.steps.append(step)
        if len(self.steps) > _MOST_STEPS:
            del self.steps[0]
            self.record.forget_first_cut()
        if len(alike := [each for each in self.unexplained if each.size * step.size > 0]) >= _HABIT:
            self._least_step = 2 * max(abs(each.size) for each in alike)
            self.steps = [each for each in self.steps if each.kind]
