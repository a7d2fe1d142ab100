"""Operating hours, from time under load or from the plant's counter. They never fall."""

from dataclasses import dataclass
from enum import Enum, auto
from math import isnan, nan
from typing import NamedTuple

from edge_agent.config.stack import INDICATOR, StackSettings
from edge_agent.core.status import Input
from edge_agent.measure.advice import Advice
from edge_agent.measure.sample import Sample
from edge_agent.measure.screen import Screened

_LEAST_JUMP_H = 1.5  # a counter that ticks once an hour does not jump
_SPEED_MARGIN = 10
_STUCK_AFTER_H = 3.0
_SHORTEST_STOP_H = 0.1
_MOST_STARTS_PER_H = 20  # a count that gains more has been set, or was garbage
_BOOT_S = 60.0  # for so long, a controller that starts may serve garbage


class Timed(NamedTuple):
    """A moment in the stack's life. It has a sample if the stack was running and the sample brings news."""

    hours: float
    sample: Sample | None = None
    step_h: float = 0.0  # since the last such sample
    after_stop: bool = False  # the stack was seen to stop in between
    starts: int = 0  # in between


class HourMeter:
    """The stage that puts each sample at its operating hours."""

    def __init__(self, stack: StackSettings, advice: Advice, *, from_zero: bool) -> None:
        """With `from_zero`, hours start at 0 whatever the counter reads, as after a stack swap."""
        self._max_gap_h, self._advice = stack.max_gap_h, advice
        # A bare indicator cannot tell whether the stack runs, so there a counter at rest means that it does not.
        self._sees_load = stack.model != INDICATOR or bool(stack.signals.running)
        self.clock, self.counter = LoadClock(), Counter() if stack.signals.operating_hours else None
        self.hours = 0.0 if from_zero or not self.counter else nan  # NaN until the counter has been read
        self._from_zero = from_zero
        self.doubted: Screened | None = None  # it waits for its counter reading to be confirmed
        self.last_h, self.last_s = nan, nan  # of the last sample that was passed on
        self.last_values: list[float] | None = None
        self.idled = False  # since then
        self.last_starts = nan  # the controller's count then

    def take(self, screened: Screened) -> list[Timed]:
        self.idled |= screened.verdict.input is Input.IDLE
        if self.counter:
            return self._by_counter(self.counter, screened) if "operating_hours" in screened.plausible else []
        if screened.verdict.loaded is None:
            return []
        step_h = self.clock.step_h(screened.sample.time_s, screened.verdict.loaded, self._max_gap_h)
        return [self._at(self.hours + step_h, screened)]

    def new_clock(self) -> None:
        self.clock.last_s = self.last_s = nan
        if self.counter:
            self.counter.read_s, self.counter.doubted, self.doubted = nan, nan, None

    def _by_counter(self, counter: "Counter", screened: Screened) -> list[Timed]:
        sample, running = screened.sample, screened.verdict.input is Input.RUNNING
        if isnan(counter.reading) and not isnan(self.hours):
            counter.offset_h = self.hours - sample.operating_hours
        doubted, landing = self.doubted, counter.doubted
        tick = counter.read(sample.operating_hours, sample.time_s, sample.utc_s, from_zero=self._from_zero)
        self.doubted = screened if running and not isnan(counter.doubted) else None
        moments = []
        if tick in (Tick.CONFIRMED, Tick.RESTARTED):
            moments.append(self._at(landing + counter.offset_h, doubted))
        elif doubted:
            self._advice.fates["operating_hours glitch"] += 1
        if tick is Tick.RESTARTED:
            self._advice.counter_restarted(sample.utc_s, landing)
        if counter.note_running(self.clock.step_h(sample.time_s, running and self._sees_load, self._max_gap_h)):
            self._advice.counter_stuck(sample.utc_s, counter.reading)
        if isnan(counter.doubted):
            moments.append(self._at(counter.hours, screened))
        return moments

    def _at(self, hours: float, screened: Screened | None) -> Timed:
        self.hours = hours = max(hours, 0.0 if isnan(self.hours) else self.hours)
        if not screened or screened.verdict.input is not Input.RUNNING:
            return Timed(hours)
        step_h, values = hours - self.last_h, [*screened.plausible.values()]
        if step_h == 0 and values == self.last_values:  # polled faster than the controller updates
            self._advice.fates["repeated"] += 1
            return Timed(hours)
        passed_h = (screened.sample.time_s - self.last_s) / 3600
        after_stop = self.idled and (passed_h > _SHORTEST_STOP_H or step_h > _SHORTEST_STOP_H)
        # If the clock went on while the hour counter stood, the stack must have stopped too.
        after_gap = self.counter is not None and passed_h - step_h > _LEAST_JUMP_H
        starts, counted = int(after_stop or after_gap), screened.plausible.get("starts", nan)
        if 0 <= (gained := counted - self.last_starts) <= _MOST_STARTS_PER_H * (1 + step_h):
            starts, after_stop = round(gained), after_stop or gained > 0
        self.last_starts = counted
        if not step_h > 0:  # between the ticks of a coarse counter, time passes all the same
            step_h = min(passed_h, 1.0) if passed_h > 0 else 0.0
        self.last_h, self.last_s, self.last_values, self.idled = hours, screened.sample.time_s, values, False
        return Timed(hours, screened.sample, step_h, after_stop, starts)


@dataclass
class LoadClock:
    """Counts time under load."""

    last_s: float = nan
    was_loaded: bool = False
    left_out_h: float = 0.0  # in gaps that began and ended under load

    def step_h(self, time_s: float, loaded: bool, max_gap_h: float) -> float:
        gap_h = (time_s - self.last_s) / 3600
        counts = self.was_loaded and 0 < gap_h <= 1.02 * max_gap_h  # hourly rows jitter
        if self.was_loaded and loaded and gap_h > 0 and not counts:
            self.left_out_h += gap_h
        self.last_s, self.was_loaded = time_s, loaded
        return gap_h if counts else 0.0


class Tick(Enum):
    STEADY = auto()
    DOUBTED = auto()  # out of line; the next reading will tell
    CONFIRMED = auto()  # the doubted reading was right
    RESTARTED = auto()  # the counter was reset, rolled over or was set, and goes on from the doubted reading


@dataclass
class Counter:
    """Follows an hour counter through glitches, resets and roll-overs. Operating hours are `reading + offset_h`."""

    offset_h: float = 0.0
    reading: float = nan
    read_s: float = nan
    read_utc_s: float = nan  # across a restart, only the date tells how much time has passed
    doubted: float = nan
    doubted_s: float = nan  # since when all readings have been out of line
    usual_step_h: float = 0.0
    # To tell a real counter from a simulated one that outruns the clock.
    counted_h: float = 0.0
    clocked_h: float = 0.0
    # From before it last restarted. A controller may show 0 while it boots, and then its old count again.
    former_offset_h: float = nan
    still_h: float = 0.0  # of running since it last moved

    @property
    def hours(self) -> float:
        return self.reading + self.offset_h

    def read(self, reading: float, time_s: float, utc_s: float, *, from_zero: bool = False) -> Tick:
        doubted, self.doubted = self.doubted, nan
        if isnan(doubted):
            self.doubted_s = time_s
        elapsed_h = max((time_s - self.read_s) / 3600, 0.0)  # NaN when there is no clock
        usual_h = max(_LEAST_JUMP_H, 3 * self.usual_step_h)
        step_h = reading - self.reading
        if isnan(self.reading) or 0 <= step_h <= usual_h:
            tick = Tick.STEADY
        elif (
            not reading >= doubted
            or doubted < self.reading <= reading
            # Garbage repeats itself, so in a controller's first minute only a counter that counts on is believed.
            or (self._may_be_booting(time_s) and not _BOOT_S / 3600 <= reading - doubted <= usual_h)
        ):
            self.doubted = reading
            return Tick.DOUBTED
        else:
            dated_h = (utc_s - self.read_utc_s) / 3600 if utc_s > self.read_utc_s else nan
            tick = self._after_jump(doubted, dated_h if isnan(elapsed_h) else elapsed_h, usual_h, from_zero)
            step_h = reading - doubted
            if step_h > max(usual_h, 3 * (doubted - self.reading)):  # a jump of its own, to be confirmed in turn
                reading, self.doubted, step_h = doubted, reading, 0.0
        if step_h > 0:
            self.usual_step_h += (step_h - self.usual_step_h) / 2
        if step_h >= 0 and elapsed_h >= 0:
            self.counted_h, self.clocked_h = self.counted_h + step_h, self.clocked_h + elapsed_h
        if reading != self.reading:
            self.still_h = 0.0
        self.reading, self.read_s, self.read_utc_s = reading, time_s, utc_s
        return tick

    def note_running(self, step_h: float) -> bool:
        """Time for which the stack ran, by the clock. It stands in for a stuck counter. True as that begins."""
        was_stuck, self.still_h = self.still_h > _STUCK_AFTER_H, self.still_h + step_h
        if was_stuck:
            self.offset_h += step_h
        elif self.still_h > _STUCK_AFTER_H:
            # If it was only the reading that stuck, the count will come back with these hours in it.
            self.former_offset_h, self.offset_h = self.offset_h, self.offset_h + self.still_h
            return True
        return False

    def _may_be_booting(self, time_s: float) -> bool:
        """The doubt is young, and began after a silence or a restart."""
        return time_s - self.doubted_s < _BOOT_S and not self.doubted_s - self.read_s < _BOOT_S

    def _after_jump(self, landing: float, elapsed_h: float, usual_h: float, from_zero: bool) -> Tick:
        hours = self.hours
        if self.reading == 0 and not self.counted_h and landing > usual_h + elapsed_h:
            # All that it has shown so far was the 0 of a controller that was starting, so this is its first reading.
            self.offset_h = hours - landing if from_zero else 0.0
            return Tick.CONFIRMED
        if abs(landing + self.former_offset_h - hours) <= usual_h + (0.0 if isnan(elapsed_h) else elapsed_h):
            self.offset_h, self.former_offset_h = max(self.former_offset_h, hours - landing), nan
            return Tick.CONFIRMED
        if landing > self.reading and not landing - self.reading > usual_h + self._most_in(elapsed_h):
            return Tick.CONFIRMED
        self.former_offset_h, self.offset_h = self.offset_h, hours - landing
        return Tick.RESTARTED

    def _most_in(self, elapsed_h: float) -> float:
        """The most that the counter can have gained; NaN while its speed is not known."""
        if self.clocked_h <= 0 or (self.counted_h < 24 and self.clocked_h < 0.1):
            return nan
        return _SPEED_MARGIN * max(self.counted_h / self.clocked_h, 1.0) * elapsed_h
