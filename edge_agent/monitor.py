"""One stack's pipeline: screen, count hours, filter, bin, forecast. The same samples give the same numbers."""

from collections import Counter as Tally
from collections import deque
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from math import floor, isnan, nan
from typing import Any

from edge_agent.bins import Limit, WearCurve
from edge_agent.config.stack import INDICATOR, StackSettings
from edge_agent.forecast.methods import make_method
from edge_agent.forecast.outlook import Duty, Outlook, changes
from edge_agent.measure import advice
from edge_agent.measure.frozen import Sensor, Stillness
from edge_agent.measure.gauges import make_gauge
from edge_agent.measure.hours import Counter, LoadClock, Tick
from edge_agent.measure.sample import Sample
from edge_agent.measure.screen import COLD, TOO_LONG_COLD, Screen, Verdict
from edge_agent.status import Event, Forecast, Input, Life

_FIRST_HOURS = 8.0  # over which the stack's own state when new is learnt
_LONGEST_WARM_UP_H = 24.0
_SHORTEST_STOP_H = 0.1
_ROUNDING = 1e-6  # of a bin


@dataclass
class _Bin:
    end_h: float = nan
    samples: int = 0
    hours_sum: float = 0.0
    wear_sum: float = 0.0
    last_h: float = nan
    last_s: float = nan
    last_utc_s: float = nan


@dataclass
class _Progress:
    hours: float = nan  # NaN until the first sample, unless this life is known to start at 0
    filtered_h: float = nan  # when the filter last ran
    filtered_s: float = nan
    filtered: list[float] | None = None  # and on what
    idled: bool = False  # since then
    cold_since_h: float = nan
    was_near_rated: bool = False


class Monitor:
    def __init__(self, stack: StackSettings, *, from_zero: bool = False) -> None:
        """With `from_zero`, hours start at 0 whatever the counter reads, as after a stack swap."""
        self._stack, self._screen, self._gauge = stack, Screen(stack), make_gauge(stack)
        self._forecaster = make_method(stack.forecast, self._gauge.curve)
        self._outlook = Outlook(stack, self._gauge)
        self._counter = Counter() if stack.signals.operating_hours else None
        self._clock, self._bin = LoadClock(), _Bin()
        self._progress = _Progress(hours=0.0 if from_zero or not self._counter else nan)
        self._doubted: Sample | None = None  # a running sample that waits for its counter reading to be confirmed
        self._first_h, self._first_wear, self._first_bins = nan, 0.0, 0
        self.verdict = Verdict(Input.NO_LINK)
        self.plausible: dict[str, float] = {}  # the last sample's usable signals
        self.forecast: Forecast | None = None
        self.life: Life | None = None
        self.events: deque[Event] = deque(maxlen=50)  # for the caller to take
        self.advice: dict[str, str] = {}  # the last of each kind of event that asks something of the user
        self.screened: Tally[str] = Tally()

    @property
    def hours(self) -> float:
        return 0.0 if isnan(self._progress.hours) else self._progress.hours

    @property
    def left_out_h(self) -> float:
        """Time between samples under load that was not counted, because they were over `max_gap_h` apart."""
        return 0.0 if self._counter else self._clock.left_out_h

    @property
    def health(self) -> float | None:
        return None if isnan(wear := self._gauge.wear) else self._gauge.health(wear)

    @property
    def reference_voltage_v(self) -> float | None:
        return None if isnan(wear := self._gauge.wear) else self._gauge.reference_voltage_v(wear)

    @property
    def limit(self) -> Limit:
        """As known now. It needs a closed bin."""
        return self._gauge.limit(self._first_wear)

    @property
    def curve(self) -> WearCurve:
        return self._gauge.curve

    def feed(self, sample: Sample) -> list[Forecast]:
        """Take the next sample, and give the forecasts of the bins that it closes."""
        self.plausible = self._screen.plausible(sample)
        self.verdict = verdict = self._judge(sample)
        running = sample if verdict.input is Input.RUNNING else None
        if not running:
            self.screened[verdict.reason] += 1
            self._progress.idled |= verdict.input is Input.IDLE
        if self._counter:
            return self._by_counter(self._counter, sample, running) if "operating_hours" in self.plausible else []
        if verdict.loaded is None:
            return []
        step_h = self._clock.step_h(sample.time_s, verdict.loaded, self._stack.max_gap_h)
        return self._advance(self._progress.hours + step_h, running)

    def _judge(self, sample: Sample) -> Verdict:
        verdict, progress = self._screen.judge(sample, self.plausible), self._progress
        if verdict is not COLD:
            progress.cold_since_h = nan
        elif isnan(progress.cold_since_h):
            progress.cold_since_h = progress.hours
        # Idle keeps the last forecast valid, and a failed thermometer must not do that for good.
        return TOO_LONG_COLD if progress.hours - progress.cold_since_h > _LONGEST_WARM_UP_H else verdict

    def _by_counter(self, counter: Counter, sample: Sample, running: Sample | None) -> list[Forecast]:
        if isnan(counter.reading) and not isnan(self._progress.hours):
            counter.offset_h = self._progress.hours - sample.operating_hours
        doubted, landing = self._doubted, counter.doubted
        tick = counter.read(sample.operating_hours, sample.time_s)
        self._doubted = None if isnan(counter.doubted) else running
        closed = []
        if tick in (Tick.CONFIRMED, Tick.RESTARTED):
            closed = self._advance(landing + counter.offset_h, doubted)
        elif doubted:
            self.screened["operating_hours glitch"] += 1
        if tick is Tick.RESTARTED:
            remedy = "operating hours carry on. If the stack was swapped, run `edge-agent reset`"
            self._tell(sample.utc_s, "counter_restarted", f"the hour counter jumped to {landing:.1f} h; {remedy}")
        # An indicator cannot tell whether the stack runs, so there a counter at rest means that it does not.
        runs = bool(running) and self._stack.model != INDICATOR
        if counter.note_running(self._clock.step_h(sample.time_s, runs, self._stack.max_gap_h)):
            remedy = "time under load is counted in its place; check signals.operating_hours"
            self._tell(sample.utc_s, "counter_stuck", f"the hour counter stands at {counter.reading:.1f} h; {remedy}")
        return closed + self._advance(counter.hours, running) if isnan(counter.doubted) else closed

    def _advance(self, hours: float, running: Sample | None) -> list[Forecast]:
        self._progress.hours = hours = max(hours, self.hours)
        bin_h = self._stack.forecast.bin_h
        closed = [self._close_bin()] if hours >= self._bin.end_h - _ROUNDING * bin_h else []
        if running and self._filter(running, hours):
            open_bin = self._bin
            if not open_bin.samples:
                open_bin.end_h = (floor(hours / bin_h + _ROUNDING) + 1) * bin_h
            open_bin.samples += 1
            open_bin.hours_sum += hours
            open_bin.wear_sum += self._gauge.wear
            open_bin.last_h, open_bin.last_s, open_bin.last_utc_s = hours, running.time_s, running.utc_s
        return closed

    def _filter(self, sample: Sample, hours: float) -> bool:
        progress, values = self._progress, [*self.plausible.values()]
        step_h = hours - progress.filtered_h
        if step_h == 0 and values == progress.filtered:  # polled faster than the controller updates
            self.screened["repeated"] += 1
            return False
        passed_h = (sample.time_s - progress.filtered_s) / 3600
        if progress.idled and (passed_h > _SHORTEST_STOP_H or step_h > _SHORTEST_STOP_H):
            self._gauge.note_stop()
        if not step_h > 0:  # between the ticks of a coarse counter, time passes all the same
            step_h = min(passed_h, 1.0) if passed_h > 0 else 0.0
        progress.filtered_h, progress.filtered_s, progress.filtered = hours, sample.time_s, values
        progress.idled = False
        progress.was_near_rated = progress.was_near_rated or self._screen.is_near_rated(sample)
        used = self._gauge.update(sample, step_h)
        self.screened["used" if used else "spike or first at a new load"] += 1
        return used

    def _close_bin(self) -> Forecast:
        full, self._bin = self._bin, _Bin()
        wear = full.wear_sum / full.samples
        closed = Forecast(
            operating_hours=full.last_h,
            utc_s=None if isnan(full.last_utc_s) else full.last_utc_s,
            centre_h=full.hours_sum / full.samples,
            wear=wear,
            health=self._gauge.health(wear),
            reference_voltage_v=self._gauge.reference_voltage_v(wear),
        )
        self._advise(closed, full.last_utc_s)
        self._add(closed.centre_h, wear)
        self._outlook.duty.update(full.last_h, full.last_s)
        return self._forecast_on(closed)

    def _add(self, centre_h: float, wear: float) -> None:
        self._forecaster.add(centre_h, wear)
        if not self._first_bins:
            self._first_h = centre_h
        if centre_h < self._first_h + _FIRST_HOURS:
            self._first_bins += 1
            self._first_wear += (wear - self._first_wear) / self._first_bins

    def _forecast_on(self, closed: Forecast) -> Forecast:
        last, limit = self.forecast or closed, self.limit
        prediction = self._forecaster.predict(closed.operating_hours, limit)
        self.life = prediction.life if prediction else None
        self.forecast = (
            self._outlook.complete(closed, last, prediction, limit, self._first_wear) if prediction else closed
        )
        self.events.extend(changes(last, self.forecast))
        return self.forecast

    def _advise(self, closed: Forecast, utc_s: float) -> None:
        if not self._first_bins:
            found = advice.at_first_sight(self._stack, closed.operating_hours)
        elif closed.operating_hours > self._first_h + advice.SETTLED_H:
            found = advice.once_settled(self._stack, closed.reference_voltage_v, self._progress.was_near_rated)
        else:
            return
        for kind, text in found:
            if kind not in self.advice:
                self._tell(utc_s, kind, text)

    def _tell(self, utc_s: float, kind: str, text: str) -> None:
        self.advice[kind] = text
        self.events.append(Event(None if isnan(utc_s) else utc_s, kind, text, abnormal=True))

    def state(self) -> dict[str, Any]:
        """All that `restore` needs beside the closed bins, as plain values. This is part of the stored format."""
        parts: dict[str, Any] = {
            "progress": self._progress,
            "bin": self._bin,
            "clock": self._clock,
            "counter": self._counter,
            "doubted": self._doubted,
            "stillness": self._screen.stillness,
            "duty": self._outlook.duty,
        }
        sensors = {kind: asdict(sensor) for kind, sensor in self._screen.sensors.items()}
        plain = {name: part and asdict(part) for name, part in parts.items()}
        return plain | {"sensors": sensors, "gauge": self._gauge.state()}

    def restore(self, state: dict[str, Any], bins: Iterable[tuple[float, float, float]], last: Forecast | None) -> None:
        """Carry on from `state`, each closed bin's centre, wear and health, and the last forecast.

        The limit and the forecast settings may have changed since.
        """
        self._progress, self._clock = _Progress(**state["progress"]), LoadClock(**state["clock"])
        self._screen.stillness, self._outlook.duty = Stillness(**state["stillness"]), Duty(**state["duty"])
        self._screen.sensors = {kind: Sensor(**state["sensors"].get(kind, {})) for kind in self._screen.sensors}
        if self._counter and state["counter"]:
            self._counter = Counter(**state["counter"])
            self._doubted = state["doubted"] and Sample(**state["doubted"])
        if self._gauge.restore(state["gauge"]):
            self._bin = _Bin(**state["bin"])
        for centre_h, wear, health in bins:
            self._add(centre_h, self._gauge.stored_wear(wear, health))
        self.forecast = last

    def forecast_again(self) -> None:
        """Renew the last bin's forecast, under the present settings."""
        if last := self.forecast:
            kept = ("operating_hours", "utc_s", "centre_h", "wear", "health", "reference_voltage_v")
            self._forecast_on(Forecast(**{name: getattr(last, name) for name in kept}))

    def new_clock(self) -> None:
        """From now on `time_s` is on another clock, as after a restart, and the time between is unknown."""
        self._clock.last_s = self._progress.filtered_s = self._bin.last_s = nan
        self._screen.stillness.since_s = self._outlook.duty.time_s = nan
        for sensor in self._screen.sensors.values():
            sensor.since_s = nan
        if self._counter:
            self._counter.read_s = nan
            self._doubted = None
