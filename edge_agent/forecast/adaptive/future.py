"""The duty to come, which turns a life in equivalent hours into operating hours."""

from math import hypot

import numpy as np

from edge_agent.config.knowledge import Plan
from edge_agent.config.stack import Rated
from edge_agent.core.arrays import Array
from edge_agent.forecast.adaptive.life import Life
from edge_agent.forecast.base import Planned
from edge_agent.forecast.causes import Duties, Weights, totals
from edge_agent.forecast.tabulated import Tabulated

_FAR_LOAD, _FAR_RATE, _FAR_SD = 0.15, 3.0, 0.3  # beyond the loads seen; times the counts seen; the doubt that adds
_PARTS = 6  # of a record, over which its pace is followed


def as_lately(life: Life, weights: Weights, duties: Duties, recent: Duties, doubt: float = 0.0) -> Tabulated:
    """The logarithm of the pace is a walk with a drift, as when a controller works a worn stack ever harder.

    `recent` has the duty of each block of the record, but only the hours that are recent.
    """
    hours, ages, *_ = totals(weights.mean, recent._replace(hours=duties.hours))
    watched_h, faster = hours[-1], weights.compared(recent, duties)

    def log_paces(count: int, stretch_h: float) -> Array:
        starts_h = np.linspace(0, watched_h - stretch_h, count)
        aged = np.interp(starts_h + stretch_h, hours, ages) - np.interp(starts_h, hours, ages)
        return np.asarray(np.log(aged + 1e-300))

    moves = np.diff(log_paces(_PARTS, watched_h / _PARTS)) * _PARTS / watched_h
    # Their mean, shrunk by the share of them that it explains. Wear eases no duty, so it is not negative.
    drift = max(moves.mean(), 0.0) ** 3 / (np.mean(moves**2) + 1e-30)
    lag_h = watched_h - np.average(hours[1:] - duties.hours / 2, weights=recent.hours)
    left_h = np.exp(np.average(life.log_median, weights=life.weights))
    spread = hypot(faster.sd, doubt, log_paces(16, min(left_h, watched_h / 4)).std() / 2)
    return life.tabulated(faster.mean + drift * (lag_h + min(left_h, watched_h) / 2), spread)


def under(
    plan: Plan, life: Life, weights: Weights, duties: Duties, recent: Duties, rated: Rated, far_k: float
) -> Planned:
    """What the plan leaves out goes on as in `recent`."""
    changes = {
        "load": plan.current_a and plan.current_a / rated.current_a,
        "warmer_k": None if plan.temperature_c is None else plan.temperature_c - rated.temperature_c,
        "starts_per_h": plan.starts_per_1000h and plan.starts_per_1000h / 1000,
        "load_changes_per_h": plan.load_changes_per_h,
        "idling_share": plan.idling_percent and plan.idling_percent / 100,
    }
    given = {key: value for key, value in changes.items() if value is not None}
    far = any(_is_far(duties, key, value, far_k) for key, value in given.items())
    if "load" in given and 24 * (recent.mean() | given)["load_changes_per_h"] <= 1:
        given["load_sd"] = 0.0  # a stack whose load seldom changes will stay at the plan's
    planned = recent._replace(**{key: np.full(len(recent.hours), value) for key, value in given.items()})
    return Planned(as_lately(life, weights, duties, planned, far * _FAR_SD), far)


def _is_far(duties: Duties, key: str, value: float, far_k: float) -> bool:
    seen: Array = getattr(duties, key)
    if key in ("load", "warmer_k"):
        margin = duties.load_sd + _FAR_LOAD if key == "load" else far_k
        return not (seen - margin).min() <= value <= (seen + margin).max()
    # These are counts, so a short block with one in it says little.
    rates = np.maximum(seen * duties.hours, 0.2) / np.maximum(duties.hours, duties.hours.sum() / 16)
    return bool(value > _FAR_RATE * rates.max())
