"""The stage that sums samples into bins of operating hours."""

from dataclasses import dataclass
from math import floor, isfinite, isnan, nan, sqrt
from typing import Any

from edge_agent.config.stack import INDICATOR, StackSettings
from edge_agent.core.bins import HIGH_LOAD_ABOVE, IDLING_BELOW, LOAD_CHANGE, Bin
from edge_agent.core.signals import KINDS
from edge_agent.measure.hours import Timed
from edge_agent.measure.sample import Sample
from edge_agent.measure.wear import WearSource

_ROUNDING = 1e-6  # of a bin


@dataclass(slots=True)
class WearSums:
    """Of the samples whose wear was used."""

    end_h: float = nan
    samples: int = 0
    hours_sum: float = 0.0
    wear_sum: float = 0.0
    last_h: float = nan
    last_s: float = nan
    last_utc_s: float = nan


@dataclass(slots=True)
class ConditionSums:
    """Of all samples under load. One that the filter set aside still tells how the stack was run."""

    samples: int = 0
    current_sum: float = 0.0
    current_square_sum: float = 0.0
    voltage_sum: float = 0.0
    temperature_sum: float = 0.0
    idling: int = 0
    high_load: int = 0
    starts: int = 0
    load_changes: int = 0


class Binner:
    def __init__(self, stack: StackSettings) -> None:
        self._bin_h = stack.forecast.bin_h
        self._rated_a = stack.rated.current_a if stack.rated and stack.model != INDICATOR else None
        # An indicator may be given these, as causes of its wear.
        self._given = [KINDS[kind].field for kind in ("current", "temperature") if getattr(stack.signals, kind)]
        self.sums, self.conditions = WearSums(), ConditionSums()
        self.opened_h, self.opened_s = nan, nan  # where the last bin ended
        self.held_a = nan  # the current after the last change of load

    def is_full(self, hours: float) -> bool:
        return hours >= self.sums.end_h - _ROUNDING * self._bin_h

    def add(self, timed: Timed, wear: float | None) -> None:
        if not (sample := timed.sample):
            return
        if isnan(self.opened_h):
            self.opened_h = timed.hours
        if timed.starts:
            self.conditions.starts += timed.starts
            self.held_a = nan
        if self._rated_a:
            self._add_conditions(sample)
            self._add_duty(sample.current_a, self._rated_a)
        elif self._given and all(abs(getattr(sample, field)) < 1e30 for field in self._given):
            self._add_conditions(sample)
        if wear is not None:
            sums = self.sums
            if not sums.samples:
                sums.end_h = (floor(timed.hours / self._bin_h + _ROUNDING) + 1) * self._bin_h
            sums.samples += 1
            sums.hours_sum += timed.hours
            sums.wear_sum += wear
            sums.last_h, sums.last_s, sums.last_utc_s = timed.hours, sample.time_s, sample.utc_s

    def close(self, source: WearSource) -> Bin:
        sums = self.sums
        wear, elapsed_h = sums.wear_sum / sums.samples, (sums.last_s - self.opened_s) / 3600
        wear_sd, rated_voltage_sd = source.doubts()
        closed = Bin(
            operating_hours=sums.last_h,
            utc_s=None if isnan(sums.last_utc_s) else sums.last_utc_s,
            centre_h=sums.hours_sum / sums.samples,
            wear=wear,
            health=source.health_at(wear),
            reference_voltage_v=source.reference_voltage_v(wear),
            wear_sd=wear_sd,
            rated_voltage_sd=rated_voltage_sd,
            elapsed_h=None if isnan(elapsed_h) else elapsed_h,
            starts=self.conditions.starts,
            **self._means(sums.last_h - self.opened_h if sums.last_h > self.opened_h else 0.0),
        )
        self.opened_h, self.opened_s = sums.last_h, sums.last_s
        self.sums, self.conditions = WearSums(), ConditionSums()
        return closed

    def _add_conditions(self, sample: Sample) -> None:
        sums, current_a = self.conditions, sample.current_a
        sums.samples += 1
        sums.current_sum += current_a
        sums.current_square_sum += current_a * current_a
        sums.voltage_sum += sample.voltage_v
        sums.temperature_sum += sample.temperature_c

    def _add_duty(self, current_a: float, rated_a: float) -> None:
        sums = self.conditions
        sums.idling += current_a < IDLING_BELOW * rated_a
        sums.high_load += current_a > HIGH_LOAD_ABOVE * rated_a
        if not abs(current_a - self.held_a) <= LOAD_CHANGE * rated_a:
            sums.load_changes += not isnan(self.held_a)
            self.held_a = current_a

    def _means(self, span_h: float) -> dict[str, Any]:
        sums = self.conditions
        if not (count := sums.samples):
            return {}
        current_a = sums.current_sum / count
        means = {
            "current_a": current_a,
            "current_sd_a": sqrt(max(sums.current_square_sum / count - current_a * current_a, 0.0)),
            "voltage_v": sums.voltage_sum / count,
            "temperature_c": sums.temperature_sum / count,
        }
        if not self._rated_a:
            return {field: mean for field, mean in means.items() if isfinite(mean)}
        shares = {"idling_h": span_h * sums.idling / count, "high_load_h": span_h * sums.high_load / count}
        return means | shares | {"load_changes": sums.load_changes}
