"""Keep what is not wear out of the record: upsets that pass, and steps that last.

A smoothed course follows the bins. A bin that leaves it far faster than wear could begins an excursion, and the course
and the record stand still while that is watched. It ends in one of three ways: it clears, and was an upset; it goes on
deepening, and was wear; or it stays, and was a step. A step is taken out of all later bins, so the trend never sees
one. Whether it counts toward the limit is a matter of how it is read.
"""

from collections.abc import Sequence
from math import nan, sqrt
from typing import NamedTuple

from edge_agent.config.knowledge import Note
from edge_agent.forecast.adaptive import priors
from edge_agent.forecast.adaptive.course import SETTLED_BINS, Course, Excursion
from edge_agent.forecast.adaptive.digest import Digest
from edge_agent.forecast.adaptive.magnifier import Magnification, Magnifier


class Step(NamedTuple):
    at_h: float
    size: float  # in wear, so a loss is positive
    bins_before: int  # in the record


class Reading(NamedTuple):
    """One account of the wear that the record leaves out."""

    odds: float
    wear: float


class Steps:
    def __init__(self, notes: Sequence[Note], longest_upset_h: float, habit: int) -> None:
        """`habit` is the number of like steps that show them to be this stack's way of wearing."""
        self._to_come = [note for note in notes if note.kind != "upset"]
        self._upsets = [(note.at_h, note.until_h or note.at_h) for note in notes if note.kind == "upset"]
        self._longest_upset_h, self._habit = longest_upset_h, habit
        self._digest, self._course = Digest(), Course()
        self._excursion: Excursion | None = None
        self._first_h = self._last_h = self._bin_h = self._knee_h = nan
        self._in_noted_upset = self._recovers = False
        self._wear_sd = self._relearned = 0.0
        self._taken_out = self._repaired = 0.0  # all the steps so far, and those of them that are known to be real
        self._magnified, self._magnifier = 0.0, Magnifier()  # the latest of them, which part load still distorts
        self.unexplained: list[Step] = []

    @property
    def record(self) -> Digest:
        return self._excursion.record_before if self._excursion else self._digest

    def finish(self) -> None:
        """The life is over, so an excursion that was still deepening was wear."""
        excursion = self._excursion
        if excursion and not excursion.note and excursion.depth > 0 and excursion.growth > 1.1:
            self._close(keep_bins=True)

    @property
    def upset(self) -> bool:
        return self._in_noted_upset or bool(self._open and self._open.depth > 0 and not self._open.note)

    def fresh_knee(self, now_h: float) -> tuple[float, float] | None:
        """The wear now and its rate, after a knee that is still too small a part of the record for the trend to see."""
        course = self._course
        if now_h - self._knee_h < priors.FRESH_KNEE * (now_h - self._first_h) and course.pace > 0:
            return course.level + course.pace * (now_h - course.hours), course.pace
        return None

    @property
    def unexplained_h(self) -> list[float]:
        """When the unexplained steps came, and any that is still being watched."""
        watched = [self._open.began_h] if self._open and not self._open.note else []
        return [*(step.at_h for step in self.unexplained), *watched]

    @property
    def phase(self) -> tuple[float, ...]:
        """It changes whenever the readings do in kind."""
        return self._excursion.bins if self._excursion else 0, self.upset, self._taken_out, len(self._to_come)

    def readings(self, *, settled: bool = False) -> list[Reading]:
        """With `settled`, as if an open excursion will clear."""
        readings = [Reading(1.0, self._repaired)]
        if net := sum(step.size for step in self.unexplained):
            readings = _either(readings, net, priors.GLOOMY_ODDS if net > 0 else 1 - priors.GLOOMY_ODDS)
        if (excursion := self._open) and not settled:
            if not excursion.note:
                readings = _either(readings, excursion.latest[-1], priors.UPSET_STAYS_ODDS)
            elif excursion.note.kind == "repair":
                readings = [Reading(odds, wear + excursion.latest[-1]) for odds, wear in readings]
        return readings

    def add(self, hours: float, wear: float, wear_sd: float, span: float, magnification: Magnification) -> None:
        # When the filter learns its curve better, wear may jump by as much as its doubt has shrunk.
        self._relearned = max(0.8 * self._relearned, sqrt(max(self._wear_sd**2 - wear_sd**2, 0.0)))
        self._wear_sd = wear_sd
        if not self._course.bins:
            self._first_h = hours
            self._to_come = [note for note in self._to_come if note.at_h > hours]
        step_h, self._last_h = hours - self._last_h, hours
        self._bin_h = self._bin_h + (min(step_h, 2 * self._bin_h) - self._bin_h) / 8 if self._bin_h > 0 else step_h
        self._in_noted_upset = any(start_h <= hours <= end_h for start_h, end_h in self._upsets)
        if self._in_noted_upset:
            self._close(keep_bins=False)
            return
        if self._magnified:
            self._magnifier.follow(magnification)
        wear -= self._taken_out + self._magnified * self._magnifier.excess
        if self._course.bins:
            self._open_if_due(hours, self._course.deviation(hours, wear), span)
        self._digest.add(hours, wear)
        if self._excursion:
            self._excursion.magnifier.follow(magnification)
            self._watch(self._excursion, hours, wear)
        else:
            self._course.follow(hours, wear, self._memory_h, hours - self._first_h)

    @property
    def _open(self) -> Excursion | None:
        """One stray bin is not yet an excursion."""
        excursion = self._excursion
        if excursion and (excursion.note or abs(excursion.latest[-1]) > 0.4 * excursion.threshold):
            return excursion if excursion.note or excursion.bins > 1 else None
        return None

    @property
    def _memory_h(self) -> float:
        by_age_h = min(priors.COURSE_MEMORY_H, priors.COURSE_MEMORY_SHARE * (self._last_h - self._first_h))
        return max(priors.COURSE_MEMORY_BINS * self._bin_h, by_age_h)

    @property
    def _tolerance_h(self) -> float:
        by_age_h = min(priors.NOTE_TOLERANCE_H, priors.COURSE_MEMORY_SHARE * (self._last_h - self._first_h))
        return max(2 * self._bin_h, by_age_h)

    def _longest_h(self, began_h: float) -> float:
        """How long an excursion is watched."""
        by_age_h = priors.LONGEST_UPSET_SHARE * (began_h - self._first_h)
        return min(self._longest_upset_h, max(by_age_h, priors.SHORTEST_STEP_BINS * self._bin_h))

    def _open_if_due(self, hours: float, deviation: float, span: float) -> None:
        course, noted = self._course, bool(self._to_come) and hours >= self._to_come[0].at_h - self._tolerance_h
        if not self._excursion:
            usual_move = max(abs(course.slope), course.pace / 2) * max(self._memory_h, hours - course.hours)
            threshold = max(
                priors.STEP_SCATTERS * course.scatter, priors.LEAST_STEP * span, course.least_step, 3 * usual_move
            )
            threshold += 2 * self._relearned
            departs = course.bins >= priors.FEWEST_BINS and abs(deviation) > threshold > 0 and self._longest_upset_h > 0
            if noted or (departs and span > 0):
                self._excursion = Excursion(hours, threshold, self._digest.copy())
        if noted and self._excursion and not self._excursion.note:
            self._excursion.note = self._to_come.pop(0)

    def _watch(self, excursion: Excursion, hours: float, wear: float) -> None:
        deviation = self._course.deviation(hours, wear)
        excursion.add(deviation / (1 + excursion.magnifier.excess))
        if note := excursion.note:
            if hours >= note.at_h + self._tolerance_h + SETTLED_BINS * self._bin_h:
                self._repaired += excursion.size if note.kind == "repair" else 0.0
                self._take_out(excursion)
            return
        if excursion.has_cleared:
            if excursion.depth < 0:  # stops give voltage back, and that is part of the stack's usual scatter
                self._course.note(excursion.depth)
                if excursion.bins > SETTLED_BINS:
                    self._note_recovery(excursion.depth)
            self._close(keep_bins=excursion.depth < 0)
            return
        lasted_h, longest_h = hours - excursion.began_h, self._longest_h(excursion.began_h)
        if excursion.bins < SETTLED_BINS or lasted_h < longest_h / 4:
            return
        if excursion.growth > priors.STILL_DEEPENING:
            self._course.slope += deviation * (1 - 1 / excursion.growth) / (lasted_h / 2)
            self._course.pace = self._course.slope
            self._knee_h = excursion.began_h if deviation > 0 else self._knee_h
            self._accept(hours, wear)
        elif lasted_h >= longest_h:
            if excursion.is_fading_gain:
                self._accept(hours, wear)
                self._note_recovery(excursion.depth)
            elif abs(excursion.size) < 0.7 * excursion.threshold:
                self._accept(hours, wear)
            else:
                self._add_unexplained(excursion)

    def _add_unexplained(self, excursion: Excursion) -> None:
        self.unexplained.append(step := Step(excursion.began_h, excursion.size, excursion.record_before.bins))
        undone = abs(sum(each.size for each in self.unexplained)) < max(excursion.threshold, abs(step.size)) / 2
        if kept := step.size < 0 and not undone:  # a gain may yet prove to be a recovery, with its bins in the record
            self._digest.shift(step.bins_before, -step.size * (1 + excursion.magnifier.excess))
        self._take_out(excursion, keep_bins=kept)
        if undone:  # together they were a long upset
            self.unexplained = []
        elif sum(each.size * step.size > 0 for each in self.unexplained) >= self._habit:
            self._put_back()  # sensors are not changed so often

    def _note_recovery(self, depth: float) -> None:
        """A young stack's first recovery is not watched for long enough to see it fade. Its second gives it away."""
        if not self._recovers and len(self.unexplained) == 1:
            at_h, size, _ = self.unexplained[0]
            if 0.5 < size / depth < 1.5 and self._longest_h(at_h) < self._longest_upset_h:
                self._put_back()
        self._recovers = True

    def _put_back(self) -> None:
        """The unexplained steps are how this stack wears, so the trend must see them."""
        for each in self.unexplained:
            self._digest.shift(each.bins_before, each.size)
            self._taken_out, self._course.level = self._taken_out - each.size, self._course.level + each.size
        self._course.least_step, self._magnified, self.unexplained = 2 * abs(self.unexplained[-1].size), 0.0, []

    def _take_out(self, excursion: Excursion, *, keep_bins: bool = False) -> None:
        self._taken_out += excursion.size
        still_fresh = min(self._magnifier.freshness / (excursion.magnifier.freshness or 1.0), 1.0)
        self._magnified, self._magnifier = excursion.size + still_fresh * self._magnified, excursion.magnifier
        self._close(keep_bins=keep_bins)

    def _accept(self, hours: float, wear: float) -> None:
        self._course.hours, self._course.level = hours, wear
        self._close(keep_bins=True)

    def _close(self, *, keep_bins: bool) -> None:
        if self._excursion and not keep_bins:
            self._digest = self._excursion.record_before
        if self._excursion and self._excursion.note and self._in_noted_upset:
            self._to_come.insert(0, self._excursion.note)  # it is measured once the upset is over
        self._excursion = None


def _either(readings: Sequence[Reading], size: float, odds_if_real: float) -> list[Reading]:
    options = (1 - odds_if_real, 0.0), (odds_if_real, size)
    return [Reading(odds * share, wear + more) for odds, wear in readings for share, more in options]
