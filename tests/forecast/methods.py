"""What the tests of the forecast methods share."""

import numpy as np

from benchmarks.lives import bins_of, indicator
from edge_agent.config.forecast import STANDARD_LEVELS
from edge_agent.forecast.base import Limit
from edge_agent.forecast.knowledge import Knowledge
from edge_agent.forecast.methods import make_method

HORIZON_H = 200_000.0


class Straight:
    """An indicator's curve: wear is health."""

    def wear_at(self, health):
        return health

    health_at = wear_at


def feed(method, hours, wear):
    """Give a method a bin for each value, with no conditions. Wear is 0 when new."""
    for closed in bins_of(hours, wear):
        method.add(closed, limit_at(1.0))
    return method


def fed(hours, wear, curve=None, **settings):
    return feed(make_method(Knowledge(indicator(forecast=settings)), curve or Straight()), hours, wear)


def quantiles(prediction, horizon_h=HORIZON_H):
    return np.array([*prediction.life.summary(STANDARD_LEVELS, horizon_h).quantiles_h.values()])


def limit_at(wear, sd=0.0, new=0.0):
    return Limit(wear, sd, new, wear - new)


def remaining(hours, wear, limit=1.0, curve=None, new=0.0, **settings):
    """P05, P50 and P95 at the last of `hours`."""
    return quantiles(fed(hours, wear, curve, **settings).predict(float(hours[-1]), limit_at(limit, new=new)))


def noisy_line(bins, life_h, sd=0.005, seed=0):
    """Hours, and wear that will reach 1 at `life_h`."""
    hours = np.arange(1.0, bins + 1)
    return hours, np.random.default_rng(seed).normal(hours / life_h, sd)
