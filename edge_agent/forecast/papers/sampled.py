"""Remaining life from sampled paths, for the methods that have no closed form."""

from collections.abc import Sequence
from math import ceil, log2

import numpy as np

from edge_agent.core.arrays import Array
from edge_agent.core.status import Rul
from edge_agent.forecast.base import Limit

STEPS_PER_DOUBLING = 6


class Sampled:
    """Lives in hours, each with a weight. One that never ends is infinite."""

    def __init__(self, hours: Array, weights: Array | None = None) -> None:
        order = np.argsort(hours)
        self._hours = hours[order]
        self._weights = np.ones(len(hours)) if weights is None else weights[order]
        totals = np.concatenate(([0.0], self._weights.cumsum()))
        self._shares = totals / totals[-1]

    def cdf(self, hours: Array) -> Array:
        shares: Array = self._shares[np.searchsorted(self._hours, hours, side="right")]
        return shares

    def summary(self, levels: Sequence[float], horizon_h: float) -> Rul:
        at = np.minimum(self._hours[np.searchsorted(self._shares[1:], levels)], horizon_h)
        count = np.searchsorted(self._hours, horizon_h, side="right")
        within = float(self._shares[count])
        mean = np.average(self._hours[:count], weights=self._weights[:count]) if within else horizon_h
        return Rul(min(float(mean), horizon_h), dict(zip(levels, at.tolist(), strict=True)), within)


def widening_steps(reach: float) -> Array:
    """Times from 0 to at least `reach`: a few steps of 1, as many of 2, of 4, and so on."""
    doublings = ceil(log2(reach / STEPS_PER_DOUBLING + 2))
    return np.concatenate(([0.0], np.repeat(2.0 ** np.arange(doublings), STEPS_PER_DOUBLING).cumsum()))


def draw_limits(limit: Limit, count: int, rng: np.random.Generator) -> Array:
    return limit.wear + limit.sd * rng.standard_normal(count)


def first_passage(times: Array, paths: Array, limits: Array) -> Array:
    """When each path first meets its limit. `paths` has a row per time, and is straight between rows."""
    reached = paths >= limits
    after, path = reached.argmax(axis=0), np.arange(paths.shape[1])
    before = np.maximum(after - 1, 0)
    low, high = paths[before, path], paths[after, path]
    share = np.divide(limits - low, high - low, out=np.zeros(len(path)), where=after > 0)
    return np.where(reached[after, path], times[before] + share * (times[after] - times[before]), np.inf)
