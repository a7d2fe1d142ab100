"""What the tests of the forecast methods share."""

import numpy as np

from benchmarks.lives import feed, method_of
from edge_agent.config.forecast import STANDARD_LEVELS
from edge_agent.forecast.base import Limit

HORIZON_H = 200_000.0


class Straight:
    """An indicator's curve: wear is health."""

    def wear_at(self, health):
        return health

    health_at = wear_at


def fed(hours, wear, curve=None, **settings):
    return feed(method_of(curve or Straight(), **settings), hours, wear)


def quantiles(prediction, horizon_h=HORIZON_H):
    return np.array([*prediction.life.summary(STANDARD_LEVELS, horizon_h).quantiles_h.values()])


def remaining(hours, wear, limit=1.0, curve=None, **settings):
    """P05, P50 and P95 at the last of `hours`."""
    return quantiles(fed(hours, wear, curve, **settings).predict(float(hours[-1]), Limit(limit)))


def noisy_line(bins, life_h, sd=0.005, seed=0):
    """Hours, and wear that will reach 1 at `life_h`."""
    hours = np.arange(1.0, bins + 1)
    return hours, np.random.default_rng(seed).normal(hours / life_h, sd)
