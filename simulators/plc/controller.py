"""The controller's memory: the frame that it shows now, as the faults of the moment distort it. Time is passed in."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import inf
from typing import TYPE_CHECKING, NamedTuple

from simulators.plc.tags import HOURS, TRUTH, WRITABLE, Frame, Tag

if TYPE_CHECKING:
    from simulators.plc.scenario import Fault


class Pace(NamedTuple):
    speed: float | None  # simulated hours for each second; None moves on a frame with each poll
    changes_at_h: float = inf
    later_speed: float | None = None


@dataclass
class _Episode:
    """A fault in progress."""

    fault: "Fault"
    began_s: float
    began_with: dict[str, float]

    def is_over(self, hours: float, now_s: float) -> bool:
        fault = self.fault
        return hours >= fault.at_h + (fault.for_h or inf) or now_s >= self.began_s + (fault.for_s or inf)

    def distort(self, values: dict[str, float]) -> None:
        fault = self.fault
        match fault.kind:
            case "value":
                values[str(fault.signal)] = fault.value
            case "offset":
                values[str(fault.signal)] += fault.value
            case "freeze":
                values.update({name: value for name, value in self.began_with.items() if fault.touches(name)})
            case "zeros":
                values.update(dict.fromkeys(values, 0.0))
            case "counter_reset":
                values[HOURS] -= self.began_with[HOURS]
            case "counter_wrap":
                values[HOURS] %= fault.hours


class Controller:
    def __init__(
        self,
        signals: Sequence[Tag],
        frames: Iterator[Frame],
        pace: Pace,
        faults: Iterable["Fault"] = (),
        tell: Callable[[str], None] = lambda line: None,
    ) -> None:
        self.signals, self._frames, self._pace, self._tell = signals, frames, pace, tell
        self._frame, self._next = next(frames), next(frames, None)
        self.truth = [tag for tag in TRUTH if tag.name in self._frame.values]
        self.values = self._frame.values  # of signals and truth
        self.written = {tag.name: 0.0 for tag in WRITABLE}
        self._waiting = sorted(faults, key=lambda fault: fault.at_h)
        self._episodes: list[_Episode] = []
        self._polled: set[str] = set()
        self._clock_h, self._clock_s = self._frame.clock_h, 0.0

    @property
    def hours(self) -> float:
        """The true operating hours, whatever the counter shows."""
        return self._frame.values[HOURS]

    def faults(self, kind: str) -> list["Fault"]:
        return [episode.fault for episode in self._episodes if episode.fault.kind == kind]

    def poll(self, names: Iterable[str], now_s: float) -> None:
        """A client is about to read these tags. The plant stays new until the first read of a signal."""
        asked = {tag.name for tag in self.signals}.intersection(names)
        if asked and not self._polled:
            self._clock_s = now_s
        # One poll may take several requests. The next has begun when a signal is asked for again.
        if self._speed is None and not asked.isdisjoint(self._polled):
            self._polled.clear()
            self._step(now_s)
            self._clock_h, self._clock_s = self._frame.clock_h, now_s
        self._polled |= asked
        self.tick(now_s)

    def tick(self, now_s: float) -> None:
        if self._polled and (speed := self._speed):
            self._clock_h, self._clock_s = self._clock_h + speed * (now_s - self._clock_s), now_s
            while self._next and self._next.clock_h <= self._clock_h:
                self._step(now_s)
                if self._speed != speed:
                    self._clock_h = self._frame.clock_h
        self._show(now_s)

    @property
    def _speed(self) -> float | None:
        return self._pace.speed if self.hours < self._pace.changes_at_h else self._pace.later_speed

    def _step(self, now_s: float) -> None:
        if self._next:
            self._frame, self._next = self._next, next(self._frames, None)
            self._show(now_s)
            if not self._next:
                self._tell(f"{self.hours:.1f} h: the last reading; it stays as it is")

    def _show(self, now_s: float) -> None:
        shown = {tag.name: self._frame.values[tag.name] for tag in self.signals}
        while self._waiting and self._waiting[0].at_h <= self.hours:
            self._episodes.append(_Episode(self._waiting.pop(0), now_s, dict(shown)))
            self._tell(f"{self.hours:.1f} h: {self._episodes[-1].fault.kind} begins")
        for episode in [each for each in self._episodes if each.is_over(self.hours, now_s)]:
            self._episodes.remove(episode)
            self._tell(f"{self.hours:.1f} h: {episode.fault.kind} ends")
        for episode in self._episodes:
            episode.distort(shown)
        self.values = self._frame.values | shown
