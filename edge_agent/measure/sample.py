"""One reading of a stack's signals, in standard units."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, isfinite, nan
from typing import TypeVar

from edge_agent.config.signals import Channel
from edge_agent.core.signals import KINDS

_T = TypeVar("_T")


def _with_a_field_for_each_kind(sample: type[_T]) -> type[_T]:
    """It lists only those that code reads by name."""
    for kind in KINDS.values():
        sample.__annotations__[kind.field] = float
        setattr(sample, kind.field, nan)
    return sample


@dataclass(slots=True, kw_only=True)
@_with_a_field_for_each_kind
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
    power_kw: float = nan
    temperatures_c: Sequence[float] = ()  # of several thermometers, from which screening makes `temperature_c`
    cell_voltages_v: Sequence[float] = ()


class Sampler:
    """Makes samples of values that are in the order of `channels`, each in its configured unit."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        self._rules = [(*(channel.signal.range or (-inf, inf)), *channel.conversion) for channel in channels]
        self._codes = [(place, channel) for place, channel in enumerate(channels) if channel.signal.values]
        self._fields = [(KINDS[each.kind].field, place) for place, each in enumerate(channels) if each.name in KINDS]
        self._runs = [
            (field, slice(places[0], places[-1] + 1))
            for field, kind in (("temperatures_c", "temperature"), ("cell_voltages_v", "cell_voltages"))
            if (places := [place for place, each in enumerate(channels) if each.kind == kind != each.name])
        ]

    def __call__(self, values: Sequence[float], time_s: float, utc_s: float) -> Sample:
        standard = [
            value * factor + shift if isfinite(value) and low <= value <= high else nan
            for value, (low, high, factor, shift) in zip(values, self._rules, strict=True)
        ]
        for place, channel in self._codes:
            standard[place] = channel.standard(standard[place]) if isfinite(standard[place]) else nan
        sample = Sample(time_s=time_s, utc_s=utc_s)
        for field, place in self._fields:
            setattr(sample, field, standard[place])
        for field, run in self._runs:
            setattr(sample, field, standard[run])
        return sample
