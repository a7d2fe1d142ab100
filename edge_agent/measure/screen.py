"""Which samples tell of ageing: those that are complete, plausible, fresh, and taken warm and under load."""

from math import inf, isnan, nan
from operator import attrgetter
from typing import NamedTuple

from edge_agent.config.stack import INDICATOR, StackSettings
from edge_agent.core.status import Input
from edge_agent.measure.frozen import Sensor, Stillness
from edge_agent.measure.sample import FIELDS, Sample
from edge_agent.models import MODELS

IDLE_SHARE = 0.03  # of the rated current
_LARGEST = 1e30  # controllers mark "no data" with the largest float32, 3.4e38
_LEAST_CELL_V = 0.2  # under load
_LEAST_FLOW_SLPM = 1e-9
_TELLING_MOVE = 0.3  # of the rated current: any voltmeter shows it
_LONGEST_WARM_UP_H = 24.0
_LONGEST_START_S = 600.0
_NOT_SENSORS = ("operating_hours", "running")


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
    ranges = {"operating_hours": (0.0, 1e10), "running": (-_LARGEST, _LARGEST)}
    if stack.model == INDICATOR:
        ranges["health"] = (-_LARGEST, _LARGEST)
    else:
        assert stack.rated and stack.cells
        hottest_c = stack.rated.temperature_c + 3 * MODELS[stack.model].WARM_WITHIN_K
        ranges |= {
            "current": (-0.1 * stack.rated.current_a, 5 * stack.rated.current_a),
            "voltage": (-0.1 * stack.cells, 1.5 * stack.cells),
            "temperature": (-60.0, hottest_c),
            "inlet_temperature": (-60.0, hottest_c),
            "fuel_flow": (-inf, _LARGEST),
            "air_flow": (-inf, _LARGEST),
        }
    return {kind: ranges[kind] for kind in FIELDS if kind in ranges and getattr(stack.signals, kind)}


class Screen:
    def __init__(self, stack: StackSettings) -> None:
        self.stillness = Stillness()
        self.cold_since_h = nan
        self.zeros_since_s = nan
        self._ranges = [(kind, attrgetter(FIELDS[kind]), *ends) for kind, ends in plausible_ranges(stack).items()]
        self._is_indicator = stack.model == INDICATOR
        sensed = {kind for kind, *_ in self._ranges} - {"operating_hours", "inlet_temperature", "health", "running"}
        self.sensors = {kind: Sensor() for kind in FIELDS if kind in sensed}
        self._frozen_after_s = stack.frozen_after_s
        # An indicator may rightly stand still for days, so it is watched only on request.
        self._watched = bool(stack.frozen_after_s) or (stack.frozen_after_s is None and not self._is_indicator)
        if stack.rated and stack.cells and not self._is_indicator:
            self._idle_below_a = stack.idle_below_a or IDLE_SHARE * stack.rated.current_a
            self._rated, self._warm_within_k = stack.rated, MODELS[stack.model].WARM_WITHIN_K
            self._least_v = _LEAST_CELL_V * stack.cells

    def take(self, sample: Sample, hours: float) -> Screened:
        """`hours` are the operating hours so far."""
        plausible = self.plausible(sample)
        if self._is_starting(sample, plausible):
            return Screened(sample, {}, Verdict(Input.BAD_SIGNAL, _STARTING, loaded=self._is_indicator))
        verdict = self._judge(sample, plausible)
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
        if len(plausible) < len(self._ranges) or any(plausible.values()):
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
                # The inlet temperature only refines the model, so its last value may stand in.
                if kind not in plausible and kind != "inlet_temperature":
                    fault = "missing" if isnan(get(sample)) else "out of range"
                    return Verdict(Input.BAD_SIGNAL, f"{kind} {fault}", loaded)
        verdict = _GOOD if self._is_indicator else self._judge_operation(sample)
        return (self._watched and self._judge_freshness(sample, plausible)) or verdict

    def _judge_freshness(self, sample: Sample, plausible: dict[str, float]) -> Verdict | None:
        values = [value for kind, value in plausible.items() if kind not in _NOT_SENSORS]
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

    def _judge_operation(self, sample: Sample) -> Verdict:
        if sample.temperature_c < self._rated.temperature_c - self._warm_within_k:
            return _COLD
        if sample.voltage_v < self._least_v:
            return Verdict(Input.BAD_SIGNAL, "voltage too low for a stack under load")
        if sample.fuel_flow_slpm < _LEAST_FLOW_SLPM or sample.air_flow_slpm < _LEAST_FLOW_SLPM:
            return Verdict(Input.BAD_SIGNAL, "no flow under load")
        return _GOOD
