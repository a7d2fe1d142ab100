"""Signs that the settings do not describe the stack, so that a forecast would mislead."""

from collections.abc import Iterator

from edge_agent.config.stack import StackSettings

SETTLED_H = 100.0  # of watching, by which a stack has shown where it runs
_NO_LONGER_NEW_H = 500.0
_ABOVE_NEW = 1.03


def at_first_sight(stack: StackSettings, hours: float) -> Iterator[tuple[str, str]]:
    """Each event's kind and text."""
    learns_new_voltage = stack.end_of_life.voltage_loss_percent and stack.rated and not stack.rated.voltage_v
    if learns_new_voltage and hours > _NO_LONGER_NEW_H:
        text = f"the stack had run {hours:.0f} h when first seen, and its loss counts from then"
        yield "not_new", f"{text}; give rated.voltage_v, or the forecast will be late"


def once_settled(stack: StackSettings, reference_v: float | None, near_rated: bool) -> Iterator[tuple[str, str]]:
    if not (stack.rated and reference_v):
        return
    if not near_rated:
        point = f"{stack.rated.current_a:g} A and {stack.rated.temperature_c:g} degC"
        text = f"the stack has not run near {point}, so its voltage there is a guess"
        yield "far_from_rated", f"{text}; set `rated` to a point at which it runs"
    elif stack.rated.voltage_v and reference_v > _ABOVE_NEW * stack.rated.voltage_v:
        text = f"the stack gives {reference_v:.4g} V at the rated point, well over rated.voltage_v"
        yield "above_rated_voltage", f"{text}; give the voltage that this stack had when new, or the forecast is late"
