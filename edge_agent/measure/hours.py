"""Operating hours, from time under load or from the plant's counter. They never fall."""

from dataclasses import dataclass
from enum import Enum, auto
from math import isnan, nan

_LEAST_JUMP_H = 1.5  # a counter that ticks once an hour does not jump
_SPEED_MARGIN = 10
_STUCK_AFTER_H = 3.0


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
    doubted: float = nan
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

    def read(self, reading: float, time_s: float) -> Tick:
        doubted, self.doubted = self.doubted, nan
        elapsed_h = max((time_s - self.read_s) / 3600, 0.0)  # NaN when there is no clock
        usual_h = max(_LEAST_JUMP_H, 3 * self.usual_step_h)
        step_h = reading - self.reading
        if isnan(self.reading) or 0 <= step_h <= usual_h:
            tick = Tick.STEADY
        elif not reading >= doubted or (doubted < self.reading <= reading):
            self.doubted = reading
            return Tick.DOUBTED
        else:
            tick = self._after_jump(doubted, elapsed_h, usual_h)
            step_h = reading - doubted
            if step_h > max(usual_h, 3 * (doubted - self.reading)):  # a jump of its own, to be confirmed in turn
                reading, self.doubted, step_h = doubted, reading, 0.0
        if step_h > 0:
            self.usual_step_h += (step_h - self.usual_step_h) / 2
        if step_h >= 0 and elapsed_h >= 0:
            self.counted_h, self.clocked_h = self.counted_h + step_h, self.clocked_h + elapsed_h
        if reading != self.reading:
            self.still_h = 0.0
        self.reading, self.read_s = reading, time_s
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

    def _after_jump(self, landing: float, elapsed_h: float, usual_h: float) -> Tick:
        hours = self.hours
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
