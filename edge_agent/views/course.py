"""What the wear of a stack is drawn as: its voltage at the rated point if it has one, else its health value."""

from collections.abc import Callable, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from edge_agent.config.knowledge import Note
from edge_agent.config.stack import StackSettings
from edge_agent.core.arrays import Array
from edge_agent.core.status import Forecast
from edge_agent.views.words import health_unit


class Course(NamedTuple):
    title: str
    unit: str
    rises: bool  # with age
    hours: Array
    as_read: Array
    values: Array  # without the steps of noted sensors, as the trend and the limit are
    trend: float | None  # now
    limit: float | None
    of_wear: Callable[[Array], Array]


def course_of(stack: StackSettings, history: Sequence[Forecast], notes: Sequence[Note] = ()) -> Course:
    now, hours = history[-1], np.array([forecast.centre_h for forecast in history])
    if now.reference_voltage_v is None:
        rises = stack.end_of_life.health_above is not None
        limit = stack.end_of_life.health_above if rises else stack.end_of_life.health_below
        read = np.array([forecast.health for forecast in history])
        values, shown = _without_sensor_steps(hours, read, notes), np.positive if rises else np.negative
        return Course("Health value", health_unit(stack), rises, hours, read, values, now.trend_health, limit, shown)
    model, now_v = stack.physics(), now.reference_voltage_v
    plate = model.nameplate

    def of_health(health: float | None) -> float | None:
        if health is None:
            return None
        then_v, today_v = (model.cell_voltage(model.rated, plate.rated_k, h) for h in (health, now.health))
        return now_v + plate.cells * (then_v - today_v)

    def of_wear(wear: Array) -> Array:
        return now_v + plate.cells * (now.wear - wear)

    # From wear, not from each bin's own voltage: that one steps whenever the filter learns more of the curve.
    read = of_wear(np.array([forecast.wear for forecast in history]))
    values, trend, limit = _without_sensor_steps(hours, read, notes), now.trend_health, now.limit_health
    title = "Voltage at the rated point"
    return Course(title, "V", False, hours, read, values, of_health(trend), of_health(limit), of_wear)


def _without_sensor_steps(hours: Array, read: Array, notes: Sequence[Note]) -> Array:
    """Stored bins keep their steps, so each is measured here again. Medians forgive a note that is a little off."""
    values, width = read, max(len(read) // 40, 5)
    for place in np.searchsorted(hours, [note.at_h for note in notes if note.kind == "sensor"]).tolist():
        if 0 < place < len(values):
            before, after = slice(max(place - width, 0), place), slice(place, place + width)
            slopes = (values[width:] - values[:-width]) / (hours[width:] - hours[:-width])
            level = values - hours * (median(slopes) if len(slopes) > 2 * width else 0.0)
            values = values - (hours >= hours[place]) * (median(level[after]) - median(level[before]))
    return values
