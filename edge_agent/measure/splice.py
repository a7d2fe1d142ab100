"""Part a life in two, or join two: move bins and a measurer to another zero of hours, and of wear."""

from dataclasses import replace
from math import isnan, nan

from edge_agent.core.bins import Bin
from edge_agent.measure.measurer import Measurer


def shift_bin(closed: Bin, hours: float) -> Bin:
    measured = Bin(**closed.measurements())
    return replace(measured, operating_hours=closed.operating_hours + hours, centre_h=closed.centre_h + hours)


def on_scale_of(measurer: Measurer, closed: Bin) -> Bin:
    """Each measurer counts wear from the voltage that it saw first, but the voltage itself is the same to all."""
    source = measurer.source
    if closed.reference_voltage_v is None or isnan(source.wear):
        return closed
    unworn_v, worn_v = (source.reference_voltage_v(wear) or nan for wear in (0.0, 1.0))
    wear = (closed.reference_voltage_v - unworn_v) / (worn_v - unworn_v)
    return replace(closed, wear=wear, health=source.health_at(wear))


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
