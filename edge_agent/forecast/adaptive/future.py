"""The duty to come, which turns a life in equivalent hours into operating hours."""

from math import hypot

import numpy as np

from edge_agent.config.knowledge import Plan
from edge_agent.config.stack import Rated
from edge_agent.core.arrays import Array
from edge_agent.forecast.adaptive.life import Life
from edge_agent.forecast.base import Planned
from edge_agent.forecast.causes import Duties, Weights, paces
from edge_agent.forecast.tabulated import Tabulated

_FAR_LOAD, _FAR_RATE, _FAR_SD = 0.15, 3.0, 0.3  # beyond the loads seen; times the counts seen; the doubt that adds


def as_lately(life: Life, weights: Weights, duties: Duties, recent: Duties) -> Tabulated:
    """The mean pace to come may differ from the recent one, as it has differed between like stretches of the record."""
    hours, ages = np.pad([duties.hours, paces(weights.mean, duties)[0] * duties.hours], ((0, 0), (1, 0))).cumsum(axis=1)
    stretch_h = min(life.usual_h, hours[-1] / 4)
    starts_h = np.linspace(0, hours[-1] - stretch_h, 16)
    aged = np.interp(starts_h + stretch_h, hours, ages) - np.interp(starts_h, hours, ages)
    faster = weights.compared(recent, duties)
    return life.tabulated(faster.mean, hypot(faster.sd, np.log(aged + 1e-300).std()))


def under(
    plan: Plan, life: Life, weights: Weights, duties: Duties, recent: Duties, rated: Rated, far_k: float
) -> Planned:
    """What the plan leaves out stays as it is in `recent`."""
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
    faster = weights.compared(planned, duties)
    return Planned(life.tabulated(faster.mean, hypot(faster.sd, far * _FAR_SD)), far)


def _is_far(duties: Duties, key: str, value: float, far_k: float) -> bool:
    seen: Array = getattr(duties, key)
    if key in ("load", "warmer_k"):
        margin = duties.load_sd + _FAR_LOAD if key == "load" else far_k
        return not (seen - margin).min() <= value <= (seen + margin).max()
    # These are counts, so a short block with one in it says little.
    rates = np.maximum(seen * duties.hours, 0.2) / np.maximum(duties.hours, duties.hours.sum() / 16)
    return bool(value > _FAR_RATE * rates.max())
