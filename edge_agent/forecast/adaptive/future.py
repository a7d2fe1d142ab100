"""The duty to come, which turns a life in equivalent hours into operating hours."""

from math import exp, hypot, sqrt, tau

import numpy as np

from edge_agent.config.knowledge import Plan
from edge_agent.config.stack import Rated
from edge_agent.core.arrays import Array
from edge_agent.forecast.adaptive.causes import Duties, Weights, paces
from edge_agent.forecast.adaptive.life import Life
from edge_agent.forecast.adaptive.record import YEAR_H
from edge_agent.forecast.base import Planned
from edge_agent.forecast.tabulated import Tabulated

# The ways in which a pace may move: the variances of spells, of lasting changes, of a drift and of seasons, beside a
# white part of 1.
_MOVES = np.array(
    [
        (0, 0, 0, 0),
        (3, 0, 0, 0),
        (30, 0, 0, 0),
        (0, 10, 0, 0),
        (0, 300, 0, 0),
        (1, 30, 1000, 0),
        (1, 0, 0, 10),
        (1, 3, 0, 100),
    ]
)
_SPELL_H, _AHEAD = 1000.0, 24
_FAR_LOAD, _FAR_RATE, _FAR_SD = 0.15, 3.0, 0.3  # beyond the loads seen; times the counts seen; what that adds


def as_so_far(life: Life, blur: float, weights: Weights, duties: Duties, calendar_h: Array) -> Tabulated:
    """The pace on record is carried on as a Gaussian process."""
    pace, watched_h, n = paces(weights.mean, duties)[0], duties.hours.sum(), len(duties.hours)
    pace /= pace @ duties.hours / watched_h
    if n < 8 or pace.std() < 0.01:
        return life.tabulated(blur)
    median_h = float(np.exp(np.average(life.log_median, weights=life.weights + 1e-300)))
    step_h = min(2 * median_h, 2 * watched_h) / _AHEAD
    spans_h = np.append(duties.hours, np.full(_AHEAD, step_h))
    dates_h = np.append(calendar_h, np.full(_AHEAD, step_h * calendar_h.sum() / watched_h))
    hours, angle = spans_h.cumsum() - spans_h / 2, tau * (dates_h.cumsum() - dates_h / 2) / YEAR_H
    since, apart = hours / watched_h, angle[:, None] - angle
    faded = np.sinc(dates_h / YEAR_H) * (calendar_h.sum() > YEAR_H)  # a long block averages the seasons out
    kernels = [
        np.exp(-abs(hours[:, None] - hours) / min(_SPELL_H, watched_h / 10)),
        np.minimum.outer(since, since),
        np.outer(*[np.minimum(since, 1 + np.log(np.maximum(since, 1)))] * 2),
        (np.cos(apart) + np.cos(2 * apart) / 5 + np.cos(3 * apart) / 10) * np.outer(faded, faded),
    ]
    covs = np.tensordot(_MOVES, kernels, 1) + np.diag(watched_h / n / spans_h) + 1e3
    solved = np.linalg.solve(covs[:, :n, :n], (pace - 1)[None, :, None])[:, :, 0]
    scale = np.maximum(solved @ (pace - 1), 1e-12) / n
    evidence = -np.linalg.slogdet(covs[:, :n, :n])[1] / 2 - n / 2 * np.log(scale)
    odds = np.exp(0.5 * (evidence - evidence.max()))
    odds /= odds.sum()
    ahead = np.clip(1 + (covs[:, n:, :n] @ solved[:, :, None])[:, :, 0], pace.min() / 2, 2 * pace.max())
    # The doubt that counts is that of the mean pace until the median end.
    until = np.append(np.zeros(n), np.arange(_AHEAD) * step_h < median_h)
    until /= until.sum()
    cross, means = covs[:, :n] @ until, ahead @ until[n:]
    var = covs @ until @ until - (cross * np.linalg.solve(covs[:, :n, :n], cross[:, :, None])[:, :, 0]).sum(axis=1)
    log_sd = sqrt(max(odds @ (scale * var + (means - odds @ means) ** 2), 0.0)) / (odds @ means)
    log_sd = hypot(min(log_sd, 0.5), weights.compared(last_year(duties, calendar_h), duties).sd, blur)
    table, worn_h = life.tabulated(log_sd), step_h * np.append(0.0, (odds @ ahead).cumsum())
    beyond_h = np.maximum(table.hours - worn_h[-1], 0.0) * _AHEAD * step_h / worn_h[-1]
    return Tabulated(np.interp(table.hours, worn_h, step_h * np.arange(_AHEAD + 1)) + beyond_h, table.chances)


def last_year(duties: Duties, calendar_h: Array) -> Duties:
    within = np.clip((YEAR_H - calendar_h[::-1].cumsum()[::-1]) / calendar_h + 1, 1e-12, 1.0)
    return duties._replace(hours=duties.hours * within)


def under(
    plan: Plan, life: Life, blur: float, weights: Weights, duties: Duties, recent: Duties, rated: Rated, far_k: float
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
    table = life.tabulated(hypot(blur, faster.sd, far * _FAR_SD))
    return Planned(Tabulated(table.hours / exp(faster.mean), table.chances), far)


def _is_far(duties: Duties, key: str, value: float, far_k: float) -> bool:
    seen: Array = getattr(duties, key)
    if key in ("load", "warmer_k"):
        margin = duties.load_sd + _FAR_LOAD if key == "load" else far_k
        return not (seen - margin).min() <= value <= (seen + margin).max()
    # These are counts, so a short block with one in it says little.
    return bool(
        value
        > _FAR_RATE * (np.maximum(seen * duties.hours, 0.2) / np.maximum(duties.hours, duties.hours.sum() / 16)).max()
    )
