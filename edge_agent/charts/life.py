"""The charts of one stack's life. `history` is its forecasts, oldest first, and is not empty."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edge_agent.arrays import Array
from edge_agent.charts.chart import Chart
from edge_agent.charts.marks import Band, Dots, Level, Line, Mark, Tone
from edge_agent.charts.words import health_unit, quantity
from edge_agent.config.forecast import STANDARD_LEVELS
from edge_agent.config.stack import StackSettings
from edge_agent.status import Forecast, Life, Rul, State

_OFF_THE_CHART_H = 1e15


class Course(NamedTuple):
    """What the wear of a stack is drawn as: its voltage at the rated point if it has one, else its health value."""

    title: str
    unit: str
    rises: bool  # with age
    values: Array
    trend: float | None  # now
    limit: float | None


def life_charts(stack: StackSettings, history: Sequence[Forecast], life: Life | None) -> list[Chart]:
    """Those that have something to show. `life` is the distribution behind the last forecast."""
    now = history[-1]
    charts = [_health(stack, history)]
    if now.rul and any(forecast.state is State.TRACKING for forecast in history):
        charts.append(_movement(history, stack.forecast.horizon_h))
    if now.rul and life and now.state is State.TRACKING:
        charts.append(_distribution(now.rul, life, stack.forecast.horizon_h))
    return charts


def course_of(stack: StackSettings, history: Sequence[Forecast]) -> Course:
    now = history[-1]
    if now.reference_voltage_v is None:
        rises = stack.end_of_life.health_above is not None
        limit = stack.end_of_life.health_above if rises else stack.end_of_life.health_below
        values = np.array([forecast.health for forecast in history])
        return Course("Health value", health_unit(stack), rises, values, now.trend_health, limit)
    model, now_v = stack.physics(), now.reference_voltage_v
    plate = model.nameplate

    def volts(health: float | None) -> float | None:
        if health is None:
            return None
        then_v, today_v = (model.cell_voltage(model.rated, plate.rated_k, h) for h in (health, now.health))
        return now_v + plate.cells * (then_v - today_v)

    # From wear, not from each bin's own voltage: that one steps whenever the filter learns more of the curve.
    values = now_v + plate.cells * (now.wear - np.array([forecast.wear for forecast in history]))
    return Course("Voltage at the rated point", "V", False, values, volts(now.trend_health), volts(now.limit_health))


def quantile_series(history: Sequence[Forecast], horizon_h: float) -> tuple[Array, Array, Array, Array]:
    """Hours, P05, P50 and P95. The quantiles have gaps where there was no forecast."""
    lives_h = np.full((len(history), len(STANDARD_LEVELS)), np.nan)
    for row, forecast in zip(lives_h, history, strict=True):
        if forecast.rul:
            row[:] = _drawn_quantiles(forecast.rul, horizon_h)
    early_h, median_h, late_h = lives_h.T
    return np.array([forecast.operating_hours for forecast in history]), early_h, median_h, late_h


def _health(stack: StackSettings, history: Sequence[Forecast]) -> Chart:
    now, course = history[-1], course_of(stack, history)
    now_h = now.operating_hours
    last_h = now_h + max(0.03 * (now_h - history[0].centre_h), stack.forecast.bin_h)
    tone: Tone = "alarm" if now.alarm else "warning" if now.warning else "mid"
    hours = [forecast.centre_h for forecast in history]
    marks: list[Mark] = [Line(hours, course.values, "History"), Dots(hours[-1:], course.values[-1:])]
    if course.limit is not None:
        label = f"Limit, {quantity(course.limit, course.unit)}"
        marks.append(Level(course.limit, label, "alarm" if now.state is State.END_OF_LIFE else "mid"))
    if now.rul and now.state is State.TRACKING and course.trend is not None and course.limit is not None:
        horizon_h, trend, limit = stack.forecast.horizon_h, course.trend, course.limit
        early_h, median_h, late_h = _drawn_quantiles(now.rul, horizon_h)
        on_late_edge = trend + (limit - trend) * early_h / late_h
        corners_h = [now_h, now_h + early_h, now_h + late_h]
        marks += [
            Band(corners_h, [trend, limit, limit], [trend, on_late_edge, limit], "90 % interval", tone),
            Line([now_h, now_h + median_h], [trend, limit], "Median forecast", tone, dashed=True),
        ]
        last_h = max(last_h, now_h + _reach_h(now.rul, horizon_h))
    first_h = 0 if hours[0] < 0.1 * last_h else None
    return Chart(
        title=course.title, x_label="Operating hours", y_label=course.unit, marks=marks, x_range=(first_h, last_h)
    )


def _movement(history: Sequence[Forecast], horizon_h: float) -> Chart:
    alive = max(place for place, forecast in enumerate(history) if forecast.state is not State.END_OF_LIFE) + 1
    hours, *lives_h = quantile_series(history[:alive], horizon_h)
    tracking = np.array([forecast.state is State.TRACKING for forecast in history[:alive]])
    early, median, late = (hours + life_h for life_h in lives_h)
    # The first forecasts are wild, so the scale suits the rest, and always the latest.
    middles, highs = np.minimum([median, late], hours + horizon_h)[:, tracking]
    lows = np.minimum(early, hours + horizon_h)[~np.isnan(early)]
    low = min(_ranked(lows, 0.05), lows[-1])
    high = min(max(_ranked(highs, 0.85), highs[-1]), 2.5 * max(_ranked(middles, 0.5), middles[-1]))
    room = 0.1 * (high - low)
    return Chart(
        title="How the forecast has moved",
        x_label="Operating hours at the forecast",
        y_label="Expected end of life, operating hours",
        marks=[
            Band(hours, early, late, "90 % interval"),
            Line(hours, median, "Median, with no trend", "light"),
            Line(hours, np.where(tracking, median, np.nan), "Median"),
        ],
        y_range=(max(low - room, 0), high + room),
        note="A level line is a forecast that holds.",
    )


def _distribution(rul: Rul, life: Life, horizon_h: float) -> Chart:
    hours = np.linspace(0, _reach_h(rul, horizon_h, margin=0.25), 200)
    percent = 100 * life.cdf(hours)
    levels = [level for level in STANDARD_LEVELS if rul.quantiles_h[level] < horizon_h]
    return Chart(
        title="Distribution of remaining life",
        x_label="Further operating hours",
        y_label="Chance that the limit is reached by then, %",
        marks=[
            Band(hours, 0 * hours, percent),
            Line(hours, percent),
            Dots([rul.quantiles_h[level] for level in levels], [100 * level for level in levels], "5, 50 and 95 %"),
        ],
        x_range=(0, hours[-1]),
        y_range=(0, 102),
    )


def _ranked(values: Array, share: float) -> float:
    """A rough quantile. NumPy's own would load half a MiB of code into the agent."""
    return float(sorted(values)[int(share * len(values))])


def _drawn_quantiles(rul: Rul, horizon_h: float) -> list[float]:
    """P05, P50 and P95. One at the horizon means "later than that", so it leaves the chart."""
    return [life_h if (life_h := rul.quantiles_h[level]) < horizon_h else _OFF_THE_CHART_H for level in STANDARD_LEVELS]


def _reach_h(rul: Rul, horizon_h: float, margin: float = 0.08) -> float:
    """How far ahead to draw. The late tail can be so long that it would leave no room for the rest."""
    _, median_h, late_h = _drawn_quantiles(rul, horizon_h)
    return min((1 + margin) * min(late_h, 4 * median_h), horizon_h)
