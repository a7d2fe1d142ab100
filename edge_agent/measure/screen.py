"""Which samples tell of ageing: those that are complete, plausible, fresh, and taken warm and under load."""

from math import isnan, nan
from operator import attrgetter
from typing import NamedTuple

from edge_agent.config.stack import INDICATOR, StackSettings
from edge_agent.core.signals import KINDS, Role, Size
from edge_agent.core.status import Input
from edge_agent.measure.frozen import Sensor, Stillness
from edge_agent.measure.sample import Sample
from edge_agent.measure.thermometers import Thermometers
from edge_agent.models import MODELS

IDLE_SHARE = 0.03  # of the rated current
_OPEN_CIRCUIT_V = 0.2  # a cell's voltage may lie so far over all that it shows under load
_LEAST_FLOW_SLPM = 1e-9
_TELLING_MOVE = 0.3  # of the rated current: any voltmeter shows it
_LONGEST_WARM_UP_H = 24.0
_LONGEST_START_S = 600.0


class Verdict(NamedTuple):
    input: Input
    reason: str = ""
    loaded: bool | None = True  # whether operating hours run; None if the sample cannot tell


class Screened(NamedTuple):
    sample: Sample
    plausible: dict[str, float]  # the signals that are present and in range, by kind
    verdict: Verdict


_GOOD = Verdict(Input.RUNNING)
_STARTING = "all signals are 0, as while a controller starts"
_COLD = Verdict(Input.IDLE, "below working temperature")
_TOO_LONG_COLD = Verdict(Input.BAD_SIGNAL, "temperature far under rated.temperature_c for a day under load")


def plausible_ranges(stack: StackSettings) -> dict[str, tuple[float, float]]:
    """What each mapped signal can be, in standard units, whether the stack runs or not."""
    size, mapped = Size(), [kind for kind in KINDS if getattr(stack.signals, kind)]
    if (model := MODELS.get(stack.model)) and stack.rated and stack.cells:
        highest_v = stack.cells * (model.CELL_V[1] + _OPEN_CIRCUIT_V)
        size = Size(stack.rated.current_a, highest_v, stack.rated.temperature_c + 3 * model.WARM_WITHIN_K)
    derived = ["current"] if "power" in stack.required_signals else []
    return {kind: KINDS[kind].plausible(size) for kind in (*derived, *mapped)}


class Screen:
    def __init__(self, stack: StackSettings) -> None:
        self.stillness = Stillness()
        self.cold_since_h = nan
        self.zeros_since_s = nan
        ranges, model, unused = plausible_ranges(stack), MODELS.get(stack.model), stack.unused_signals
        self._ranges = [(kind, attrgetter(KINDS[kind].field), *ends) for kind, ends in ranges.items()]
        self._is_indicator, self._from_power = stack.model == INDICATOR, "power" in stack.required_signals
        sensed = [kind for kind in ranges if KINDS[kind].role is Role.SENSOR and kind not in unused]
        sensed = ["health"] if self._is_indicator else sensed
        self._needed = {*sensed, *(kind for kind in ranges if KINDS[kind].role is Role.COUNTS)}
        self._moving = {*sensed, *(ranges.keys() & {"inlet_temperature"} if model else ())}
        self.sensors = {kind: Sensor() for kind in sensed if model}
        self._flows = [kind for kind in sensed if kind.endswith("_flow")]
        self.thermometers = Thermometers(model.WARM_WITHIN_K if model else 100.0)
        self._degrees = ranges.get("temperature", (nan, nan))
        self._frozen_after_s = stack.frozen_after_s
        # An indicator may rightly stand still for days, so it is watched only on request.
        self._watched = bool(stack.frozen_after_s) or (stack.frozen_after_s is None and not self._is_indicator)
        if model and stack.rated and stack.cells:
            self._idle_below_a = stack.idle_below_a or IDLE_SHARE * stack.rated.current_a
            self._rated, self._warm_within_k = stack.rated, model.WARM_WITHIN_K
            self._least_v = model.CELL_V[0] * stack.cells

    def take(self, sample: Sample, hours: float) -> Screened:
        """`hours` are the operating hours so far. The sample gets the current and the temperature that it implies."""
        if self._from_power:
            sample.current_a = _current_a(sample.power_kw, sample.voltage_v)
        if degrees := [each if self._degrees[0] <= each <= self._degrees[1] else nan for each in sample.temperatures_c]:
            sample.temperature_c = self.thermometers.mean_c(degrees)
        plausible = self.plausible(sample)
        if self._is_starting(sample, plausible):
            return Screened(sample, {}, Verdict(Input.BAD_SIGNAL, _STARTING, loaded=self._is_indicator))
        verdict = self._judge(sample, plausible)
        if degrees and verdict is _GOOD and "temperature" in plausible:
            self.thermometers.learn(degrees)
        if verdict is not _COLD:
            self.cold_since_h = nan
        elif isnan(self.cold_since_h):
            self.cold_since_h = hours
        elif hours - self.cold_since_h > _LONGEST_WARM_UP_H:
            verdict = _TOO_LONG_COLD  # idle keeps the last forecast valid, and a failed thermometer must not do that
        return Screened(sample, plausible, verdict)

    def plausible(self, sample: Sample) -> dict[str, float]:
        return {kind: value for kind, get, low, high in self._ranges if low <= (value := get(sample)) <= high}

    def new_clock(self) -> None:
        self.stillness.since_s = self.zeros_since_s = nan
        for sensor in self.sensors.values():
            sensor.since_s = nan

    def _is_starting(self, sample: Sample, plausible: dict[str, float]) -> bool:
        """A controller serves zeros while it starts. Zeros that outlast any start are believed."""
        for kind in self._needed:
            if plausible.get(kind) != 0:
                self.zeros_since_s = nan
                return False
        if isnan(self.zeros_since_s):
            self.zeros_since_s = sample.time_s
        return sample.time_s - self.zeros_since_s < _LONGEST_START_S

    def _judge(self, sample: Sample, plausible: dict[str, float]) -> Verdict:
        if plausible.get("running") == 0:
            return Verdict(Input.IDLE, "not running", False)
        loaded: bool | None = True
        if not self._is_indicator:
            loaded = sample.current_a >= self._idle_below_a if "current" in plausible else None
            if loaded is False:
                return Verdict(Input.IDLE, "no load", loaded)
        if len(plausible) < len(self._ranges):
            for kind, get, _, _ in self._ranges:
                if kind not in plausible and kind in self._needed:
                    fault = "missing" if isnan(get(sample)) else "out of range"
                    return Verdict(Input.BAD_SIGNAL, f"{kind} {fault}", loaded)
        verdict = _GOOD if self._is_indicator else self._judge_operation(sample, plausible)
        return (self._watched and self._judge_freshness(sample, plausible)) or verdict

    def _judge_freshness(self, sample: Sample, plausible: dict[str, float]) -> Verdict | None:
        values = [value for kind, value in plausible.items() if kind in self._moving]
        if self.stillness.frozen(values, sample.time_s, self._frozen_after_s):
            return Verdict(Input.BAD_SIGNAL, "signals frozen", None)
        if self._is_indicator:
            return None
        if not self.stillness.repeats:  # a sample that only repeats the last tells nothing of one sensor
            load = sample.current_a / (_TELLING_MOVE * self._rated.current_a)
            for kind, sensor in self.sensors.items():
                sensor.take(plausible[kind], sample, cause=load if kind == "voltage" else nan)
        for kind, sensor in self.sensors.items():
            if sensor.frozen:
                return Verdict(Input.BAD_SIGNAL, f"{kind} frozen")
        return None

    def _judge_operation(self, sample: Sample, plausible: dict[str, float]) -> Verdict:
        if sample.temperature_c < self._rated.temperature_c - self._warm_within_k:
            return _COLD
        if sample.voltage_v < self._least_v:
            return Verdict(Input.BAD_SIGNAL, "voltage too low for a stack under load")
        for kind in self._flows:
            if plausible[kind] < _LEAST_FLOW_SLPM:
                return Verdict(Input.BAD_SIGNAL, "no flow under load")
        return _GOOD


def _current_a(power_kw: float, voltage_v: float) -> float:
    """A stack that shows no voltage carries no current, whatever noise its power meter adds."""
    return 0.0 if voltage_v < 0.1 or power_kw == 0 else 1000 * power_kw / voltage_v
