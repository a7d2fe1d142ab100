"""What a stack's signals should read, going by its nameplate. All values are in standard units."""

from collections.abc import Mapping
from math import nan
from typing import NamedTuple

from edge_agent.config.stack import INDICATOR, StackSettings
from edge_agent.core.signals import KINDS
from edge_agent.measure.screen import IDLE_SHARE
from edge_agent.models import MODELS

_HYDROGEN_SLPM_PER_A = 0.00697  # that one cell burns, by Faraday's law
_LONGEST_LIFE_H = 300_000.0


class Expected(NamedTuple):
    low: float
    high: float
    usual: float

    def holds(self, value: float) -> bool:
        return self.low <= value <= self.high and not is_garbage(value)

    def is_far_from(self, value: float) -> bool:
        """Too far for the stack's own doing."""
        return not self.low / 2 <= abs(value) <= 2 * self.high


def is_garbage(value: float) -> bool:
    """A float with its bytes out of order is nearly always huge or tiny, and a tiny one would pass for 0."""
    return value != 0 and not 1e-15 < abs(value) < 1e15


def is_at_rest(stack: StackSettings, values: Mapping[str, float]) -> bool:
    """There is no current, and no other signal says that there should be."""
    if stack.model == INDICATOR:
        return False
    assert stack.cells
    running, kind = expectations(stack, at_rest=False), stack.required_signals[0]  # the current, or the power
    load = values.get(kind, nan)
    lowest_v, highest_v = MODELS[stack.model].LOADED_CELL_V
    pulled_down = lowest_v < values.get("voltage", nan) / stack.cells < highest_v
    warm = running["temperature"].holds(values.get("temperature", nan))
    return abs(load) < running[kind].low and not is_garbage(load) and not (warm and pulled_down)


def expectations(stack: StackSettings, at_rest: bool) -> dict[str, Expected]:
    """By kind of signal. These are narrower than the limits by which the running agent turns a value down."""
    expected = {"operating_hours": Expected(0.0, _LONGEST_LIFE_H, 5000.0)}
    expected["running"] = Expected(0.0 if at_rest or stack.model == INDICATOR else 1.0, 1.0, 1.0)
    expected |= {"pressure": Expected(0.0, 200.0, 2.0), "humidity": Expected(0.0, 100.0, 70.0)}
    expected["starts"] = Expected(0.0, 1e6, 100.0)
    anything = dict.fromkeys([*KINDS, "cell_voltages"], Expected(-1e15, 1e15, 1.0))
    if stack.model == INDICATOR:
        return anything | expected | {"health": _health(stack)}
    assert stack.rated and stack.cells
    model, (lowest_v, highest_v) = MODELS[stack.model], MODELS[stack.model].LOADED_CELL_V
    rated_a, rated_c, within_k = stack.rated.current_a, stack.rated.temperature_c, model.WARM_WITHIN_K
    cell = Expected(-0.1 if at_rest else lowest_v, model.CELL_V[1], (lowest_v + highest_v) / 2 - model.DIRECTION / 8)
    hydrogen_slpm = _HYDROGEN_SLPM_PER_A * rated_a * stack.cells
    flow = Expected(-hydrogen_slpm if at_rest else 0.005 * hydrogen_slpm, 200 * hydrogen_slpm, 2 * hydrogen_slpm)
    idle_below_a = stack.idle_below_a or IDLE_SHARE * rated_a
    current = Expected(-idle_below_a if at_rest else idle_below_a, 2 * rated_a, rated_a)
    expected |= {
        "current": current,
        "power": Expected(*(stack.cells * cell.usual * amps / 1000 for amps in current)),
        "voltage": Expected(*(stack.cells * volts for volts in cell)),
        "cell_voltages": cell,
        "temperature": Expected(-40.0 if at_rest else rated_c - within_k, rated_c + within_k, rated_c),
        "inlet_temperature": Expected(-40.0, rated_c + within_k, rated_c),
        "fuel_flow": flow,
        "air_flow": flow,
    }
    return anything | expected


def _health(stack: StackSettings) -> Expected:
    """All that is known of an indicator is its limit, and which side of it is healthy."""
    above, below = stack.end_of_life.health_above, stack.end_of_life.health_below
    limit = above if above is not None else below
    assert limit is not None
    room = 1000 * abs(limit) or 1e15
    return Expected(limit - room, limit, limit) if above is not None else Expected(limit, limit + room, limit)
