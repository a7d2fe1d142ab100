"""Part a life in two, or join two: move bins and a measurer to another zero of hours, and of wear."""

from collections.abc import Sequence
from dataclasses import replace
from math import isnan

from edge_agent.core.bins import Bin
from edge_agent.measure.measurer import Measurer
from edge_agent.measure.wear import VoltageWear

_ADJOINING_H, _KNOWN_WITHIN_V = 24.0, 5e-3


def shift_bin(closed: Bin, hours: float) -> Bin:
    measured = Bin(**closed.measurements())
    return replace(measured, operating_hours=closed.operating_hours + hours, centre_h=closed.centre_h + hours)


def on_scale_of(earlier: Measurer, later: Measurer, last: Bin | None, bins: Sequence[Bin]) -> list[Bin]:
    """The later measurer's bins, to follow `last`. Each counts wear from the voltage that it saw first.

    The voltage itself is the same to both. But a young filter may know it too poorly, and then wear goes on unbroken.
    """
    old, new = earlier.source, later.source
    if not (bins and isinstance(old, VoltageWear) and isinstance(new, VoltageWear)) or isnan(old.wear + new.wear):
        return [*bins]
    if last and bins[0].centre_h - last.centre_h < _ADJOINING_H and new.tracker.rated_voltage_sd > _KNOWN_WITHIN_V:
        offset = last.wear - bins[0].wear
    else:
        unworn_v = old.reference_voltage_v(0.0)
        offset = (new.reference_voltage_v(0.0) - unworn_v) / (old.reference_voltage_v(1.0) - unworn_v)
    return [replace(each, wear=each.wear + offset, health=old.health_at(each.wear + offset)) for each in bins]


def shift_hours(measurer: Measurer, hours: float) -> None:
    meter, binner, sums = measurer.meter, measurer.binner, measurer.binner.sums
    meter.hours, meter.last_h, binner.opened_h = meter.hours + hours, meter.last_h + hours, binner.opened_h + hours
    sums.end_h, sums.last_h = sums.end_h + hours, sums.last_h + hours
    sums.hours_sum += sums.samples * hours
    measurer.screen.cold_since_h += hours
    if meter.counter:
        meter.counter.offset_h += hours
        meter.counter.former_offset_h += hours


def carry_on(earlier: Measurer, later: Measurer) -> None:
    """Bring the earlier one to the later one's hours. Both count from the same zero."""
    earlier.new_clock()
    earlier.meter.hours = later.hours
    if later.meter.counter and not isnan(later.meter.counter.reading):
        earlier.meter.counter = later.meter.counter
    if not earlier.binner.sums.samples:
        earlier.binner.opened_h = later.binner.opened_h
