"""From samples to bins: screen, count hours, filter, sum."""

from math import isnan, nan

from edge_agent.config.stack import StackSettings
from edge_agent.core.bins import Bin
from edge_agent.core.status import Input
from edge_agent.measure.advice import Advice
from edge_agent.measure.binning import Binner
from edge_agent.measure.hours import HourMeter
from edge_agent.measure.sample import Sample
from edge_agent.measure.screen import Screen, Screened, Verdict
from edge_agent.measure.together import Stepping, alone
from edge_agent.measure.wear import wear_source


class Measurer:
    def __init__(self, stack: StackSettings, *, from_zero: bool = False) -> None:
        self.advice, self._bin_h = Advice(stack), stack.forecast.bin_h
        self.screen = Screen(stack)
        self.meter = HourMeter(stack, self.advice, from_zero=from_zero)
        self.source = wear_source(stack)
        self.binner = Binner(stack)
        self.latest = Screened(Sample(), {}, Verdict(Input.NO_LINK))

    def take(self, sample: Sample) -> list[Bin]:
        """The bins that this sample closes. A bin closes with the first sample after it."""
        return alone(self.taking(sample))

    def taking(self, sample: Sample) -> Stepping[list[Bin]]:
        """The same, for `together` to run beside other stacks'."""
        self.latest = screened = self.screen.take(sample, self.meter.hours)
        fates, closed = self.advice.fates, []
        if screened.verdict.input is not Input.RUNNING:
            fates[screened.verdict.reason] += 1
        else:
            for place in self.screen.thermometers.left_out:
                self.advice.thermometer_left_out(sample.utc_s, place)
        for timed in self.meter.take(screened):
            if self.binner.is_full(timed.hours):
                closed.append(self.binner.close(self.source))
                self.advice.check(closed[-1], self.source.was_near_rated)
            wear = yield from self.source.take(timed)
            self.binner.add(timed, wear)
            if timed.sample:
                fates["spike or first at a new load" if wear is None else "used"] += 1
        return closed

    def finish(self) -> list[Bin]:
        """The record has ended, so its last bin closes."""
        return [self.binner.close(self.source)] if self.binner.sums.samples else []

    @property
    def is_sparse(self) -> bool:
        """Whether the last sample came more than a bin after the one before, as an inspection does."""
        return self.binner.sums.samples == 1 and self.binner.sums.last_h - self.binner.opened_h > 1.5 * self._bin_h

    def new_clock(self) -> None:
        """From now on `time_s` is on another clock, as after a restart, and the time between is unknown."""
        self.screen.new_clock()
        self.meter.new_clock()
        self.binner.sums.last_s = self.binner.opened_s = nan

    @property
    def hours(self) -> float:
        return 0.0 if isnan(self.meter.hours) else self.meter.hours

    @property
    def left_out_h(self) -> float:
        """Time between samples under load that was not counted, because they were over `max_gap_h` apart."""
        return 0.0 if self.meter.counter else self.meter.clock.left_out_h

    @property
    def health(self) -> float | None:
        return None if isnan(wear := self.source.wear) else self.source.health_at(wear)

    @property
    def reference_voltage_v(self) -> float | None:
        return None if isnan(wear := self.source.wear) else self.source.reference_voltage_v(wear)
