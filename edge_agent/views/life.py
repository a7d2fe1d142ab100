"""The charts of one stack's life. `history` is its forecasts, oldest first, and is not empty."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from statistics import median
from typing import NamedTuple

import numpy as np

from edge_agent.config.forecast import STANDARD_LEVELS
from edge_agent.config.knowledge import Note
from edge_agent.config.stack import StackSettings
from edge_agent.core.arrays import Array
from edge_agent.core.status import Explanation, Forecast, Life, Rul, State
from edge_agent.views.chart import Chart
from edge_agent.views.marks import Band, Dots, Level, Line, Mark, Spans, Tone, series_tone
from edge_agent.views.reasons import NOTE_KINDS
from edge_agent.views.words import health_unit, quantity

_OFF_THE_CHART_H = 1e15
_FEWEST_TO_MOVE = 3  # forecasts
_NOTE_TONES: dict[str, Tone] = {"sensor": "dark", "repair": "mid", "upset": "mid"}


class WearCurve(NamedTuple):
    """What the wear of a stack is drawn as: its voltage at the rated point if it has one, else its health value."""

    title: str
    unit: str
    rises: bool  # with age
    hours: Array
    as_read: Array
    values: Array  # without the steps of noted sensors, as the trend and the limit are
    trend: float | None  # now
    limit: float | None
    of_wear: Callable[[Array], Array]


def wear_curve(stack: StackSettings, history: Sequence[Forecast], notes: Sequence[Note] = ()) -> WearCurve:
    now, hours = history[-1], np.array([forecast.centre_h for forecast in history])
    if now.reference_voltage_v is None:
        rises = stack.end_of_life.health_above is not None
        limit = stack.end_of_life.health_above if rises else stack.end_of_life.health_below
        read = np.array([forecast.health for forecast in history])
        values, shown = _without_sensor_steps(hours, read, notes), np.positive if rises else np.negative
        return WearCurve("Health value", health_unit(stack), rises, hours, read, values, now.trend_health, limit, shown)
    model, now_v = stack.physics(), now.reference_voltage_v
    plate = model.nameplate

    def of_health(health: float | None) -> float | None:
        if health is None:
            return None
        then_v, today_v = (model.cell_voltage(model.rated, plate.rated_k, h) for h in (health, now.health))
        return now_v + plate.cells * float(then_v - today_v)

    def of_wear(wear: Array) -> Array:
        return now_v + plate.cells * model.DIRECTION * (wear - now.wear)

    # From wear, not from each bin's own voltage: that one steps whenever the filter learns more of the curve.
    read = of_wear(np.array([forecast.wear for forecast in history]))
    values, trend, limit = _without_sensor_steps(hours, read, notes), now.trend_health, now.limit_health
    title = "Voltage at the rated point"
    return WearCurve(title, "V", model.DIRECTION > 0, hours, read, values, of_health(trend), of_health(limit), of_wear)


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


def life_charts(
    stack: StackSettings, history: Sequence[Forecast], life: Life | None, explanation: Explanation | None = None
) -> list[Chart]:
    """Those that have something to show. `life` and `explanation` lie behind the last forecast."""
    now, explanation = history[-1], explanation or Explanation()
    events = list(_events(history, explanation))
    charts = [_health(stack, history, explanation, events)]
    if now.rul and len(history) >= _FEWEST_TO_MOVE and any(forecast.state is State.TRACKING for forecast in history):
        charts.append(_movement(history, stack.forecast.horizon_h, events))
    if now.rul and life and now.state is State.TRACKING:
        charts.append(_distribution(now.rul, life, stack.forecast.horizon_h))
    return charts


def quantile_series(history: Sequence[Forecast], horizon_h: float) -> tuple[Array, Array, Array, Array]:
    """Hours, P05, P50 and P95. The quantiles have gaps where there was no forecast."""
    lives_h = np.full((len(history), len(STANDARD_LEVELS)), np.nan)
    for row, forecast in zip(lives_h, history, strict=True):
        if forecast.rul:
            row[:] = _drawn_quantiles(forecast.rul, horizon_h)
    early_h, median_h, late_h = lives_h.T
    return np.array([forecast.operating_hours for forecast in history]), early_h, median_h, late_h


def _events(history: Sequence[Forecast], explanation: Explanation) -> Iterator[Spans]:
    runs = [list(run) for upset, run in groupby(history, lambda forecast: forecast.upset) if upset]
    # A fall that has proved to be a step was an upset only while it was watched.
    steps_h = [*explanation.unexplained_steps_h, *(note.at_h for note in explanation.notes)]
    if history[-1].upset and explanation.unexplained_steps_h:
        steps_h.remove(explanation.unexplained_steps_h[-1])
    upsets = [(run[0].centre_h, run[-1].operating_hours) for run in runs]
    slack_h = 2 * (history[-1].centre_h - history[0].centre_h) / len(history) + 24
    if upsets := [span for span in upsets if all(abs(span[0] - at_h) > slack_h for at_h in steps_h)]:
        yield Spans(upsets, "Upset", "alarm")
    if unexplained := [(at_h, at_h) for at_h in explanation.unexplained_steps_h if at_h in steps_h]:
        yield Spans(unexplained, "Unexplained step", "warning")
    for kind, label in NOTE_KINDS.items():
        if noted := [(note.at_h, note.until_h or note.at_h) for note in explanation.notes if note.kind == kind]:
            yield Spans(noted, label, _NOTE_TONES[kind], dashed=kind == "sensor")


def _health(
    stack: StackSettings, history: Sequence[Forecast], explanation: Explanation, events: Sequence[Mark]
) -> Chart:
    now, curve = history[-1], wear_curve(stack, history, explanation.notes)
    now_h, hours, horizon_h = now.operating_hours, curve.hours, stack.forecast.horizon_h
    last_h = now_h + max(0.03 * (now_h - hours[0]), stack.forecast.bin_h)
    marks: list[Mark] = [*_earlier_lives(curve, explanation), *events]
    note = ""
    if (curve.as_read != curve.values).any():
        marks.append(Line(hours, np.where(curve.as_read != curve.values, curve.as_read, np.nan), "As read", "mid"))
        note = "The history, the limit and the forecast are shown as the first sensor would have read them."
    marks += [Line(hours, curve.values, "History"), Dots(hours[-1:], curve.values[-1:])]
    if curve.limit is not None:
        label = f"Limit, {quantity(curve.limit, curve.unit)}"
        marks.append(Level(curve.limit, label, "alarm" if now.state is State.END_OF_LIFE else "mid"))
    if now.rul and now.state is State.TRACKING and curve.trend is not None and curve.limit is not None:
        marks += _ahead(now, now.rul, curve.trend, curve.limit, horizon_h)
        reach_h = min(_reach_h(now.rul, horizon_h), 2.5 * now.rul.quantiles_h[0.5])  # the history needs room too
        plans_h = [min(1.05 * plan.rul.quantiles_h[0.5], 1.5 * reach_h) for plan in now.plans.values()]
        last_h = max(last_h, now_h + max([reach_h, *plans_h]))
    first_h = 0 if hours[0] < 0.1 * last_h or explanation.earlier_paths else None
    return Chart(curve.title, "Operating hours", curve.unit, marks, x_range=(first_h, last_h), note=note)


def _earlier_lives(curve: WearCurve, explanation: Explanation) -> Iterator[Line]:
    """Each ends at this stack's limit, or one that ran far past it would set the scale."""
    for path in explanation.earlier_paths:
        hours, values = path.hours, curve.of_wear(path.wear)
        if curve.limit is not None:
            past = (values - curve.limit) * (1 if curve.rises else -1)
            if end := int(np.argmax(past > 0)):
                end_h = np.interp(0.0, past[end - 1 : end + 1], hours[end - 1 : end + 1])
                hours, values = np.append(hours[:end], end_h), np.append(values[:end], curve.limit)
        yield Line(hours, values, "Earlier lives", "light")


def _ahead(now: Forecast, rul: Rul, trend: float, limit: float, horizon_h: float) -> Iterator[Mark]:
    """Straight lines, since a forecast says when the limit is met and not by which way."""
    now_h, (early_h, median_h, late_h) = now.operating_hours, _drawn_quantiles(rul, horizon_h)
    tone: Tone = "alarm" if now.alarm else "warning" if now.warning else "mid"
    on_late_edge = trend + (limit - trend) * early_h / late_h
    corners_h = [now_h, now_h + early_h, now_h + late_h]
    yield Band(corners_h, [trend, limit, limit], [trend, on_late_edge, limit], "90 % interval", tone)
    yield Line([now_h, now_h + median_h], [trend, limit], "Median forecast", tone, dashed=True)
    for place, (name, plan) in enumerate(now.plans.items()):
        label = f"Plan {name}{', extrapolated' if plan.extrapolated else ''}"
        end_h = now_h + _drawn_quantiles(plan.rul, horizon_h)[1]
        yield Line([now_h, end_h], [trend, limit], label, series_tone(place), dashed=True)


def _movement(history: Sequence[Forecast], horizon_h: float, events: Sequence[Mark]) -> Chart:
    alive = max(place for place, forecast in enumerate(history) if forecast.state is not State.END_OF_LIFE) + 1
    hours, *lives_h = quantile_series(history[:alive], horizon_h)
    tracking = np.array([forecast.state is State.TRACKING for forecast in history[:alive]])
    early, middle, late = (hours + life_h for life_h in lives_h)
    # The first forecasts are wild, so the scale suits the rest, and always the latest.
    middles, highs = np.minimum([middle, late], hours + horizon_h)[:, tracking]
    lows = np.minimum(early, hours + horizon_h)[~np.isnan(early)]
    low = min(_ranked(lows, 0.05), lows[-1])
    high = min(max(_ranked(highs, 0.85), highs[-1]), 2.5 * max(_ranked(middles, 0.5), middles[-1]))
    room = 0.1 * (high - low)
    return Chart(
        title="How the forecast has moved",
        x_label="Operating hours at the forecast",
        y_label="Expected end of life, operating hours",
        marks=[
            *events,
            Band(hours, early, late, "90 % interval"),
            Line(hours, middle, "" if tracking[~np.isnan(middle)].all() else "Median, with no trend", "light"),
            Line(hours, np.where(tracking, middle, np.nan), "Median"),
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
