"""One reading of a stack's signals, in standard units."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, isfinite, nan

from edge_agent.config.signals import Channel

FIELDS = {
    "current": "current_a",
    "voltage": "voltage_v",
    "temperature": "temperature_c",
    "inlet_temperature": "inlet_temperature_c",
    "fuel_flow": "fuel_flow_slpm",
    "air_flow": "air_flow_slpm",
    "operating_hours": "operating_hours",
    "health": "health",
    "running": "running",
}


@dataclass(slots=True, kw_only=True)
class Sample:
    """NaN is a missing value. Time comes from `operating_hours` if the stack has a counter, else from `time_s`."""

    time_s: float = nan  # on a clock that never steps
    utc_s: float = nan  # since 1970; it dates results and has no part in ageing
    current_a: float = nan
    voltage_v: float = nan
    temperature_c: float = nan
    inlet_temperature_c: float = nan
    fuel_flow_slpm: float = nan
    air_flow_slpm: float = nan
    operating_hours: float = nan
    health: float = nan
    running: float = nan  # the controller's own flag: 0 while the stack is idle
    cell_voltages_v: Sequence[float] = ()


class Sampler:
    """Makes samples of values that are in the order of `channels`, each in its configured unit."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        self._rules = [(*(channel.signal.range or (-inf, inf)), *channel.conversion) for channel in channels]
        self._fields = [FIELDS[channel.kind] for channel in channels if channel.kind in FIELDS]

    def __call__(self, values: Sequence[float], time_s: float, utc_s: float) -> Sample:
        standard = [
            value * factor + shift if isfinite(value) and low <= value <= high else nan
            for value, (low, high, factor, shift) in zip(values, self._rules, strict=True)
        ]
        named = dict(zip(self._fields, standard, strict=False))  # the cells follow the named signals
        return Sample(time_s=time_s, utc_s=utc_s, cell_voltages_v=standard[len(named) :], **named)
