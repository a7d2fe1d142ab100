"""Synthetic lives for judging forecasts: damage that reaches 1 at the end of life, under the noise that plants have."""

import numpy as np
from scipy.signal import lfilter

from edge_agent.config.stack import StackSettings
from edge_agent.core.bins import Bin


def steady(u, rng):
    return u


def break_in(u, rng):
    share = rng.uniform(0.1, 0.4)
    return share * np.tanh(u / rng.uniform(0.02, 0.12)) + (1 - share) * u


def slowing(u, rng):
    return u ** rng.uniform(0.65, 0.9)


def accelerating(u, rng):
    growth = rng.uniform(0.4, 1.8)
    return np.expm1(growth * u) / np.expm1(growth)


def knee(u, rng):
    at, faster = rng.uniform(0.15, 0.7), rng.uniform(1.3, 3)
    return np.interp(u, [0, at, 3], [0, at, at + faster * (3 - at)]) / (at + faster * (1 - at))


def changing_rate(u, rng):
    rate = np.exp(0.25 * rng.normal(size=13))
    return np.cumsum(np.interp(u, np.linspace(0, 3, 13), rate)) * u[1]


def shocks(u, rng):
    share = rng.uniform(0.1, 0.3)
    return (1 - share) * u + np.cumsum((rng.random(len(u)) < 6 * u[1]) * rng.exponential(share / 6, len(u)))


def wandering(u, rng):
    return lfilter([0.03], [1, -0.97], rng.normal(0, rng.uniform(0.05, 0.2), len(u)))


def recoveries(u, rng):
    """Loss that builds up between stops at random times, each of which gives back some of it."""
    loss, stops = np.zeros(len(u)), rng.random(len(u)) < rng.uniform(6, 15) * u[1]
    depth, speed = rng.uniform(0.05, 0.15), u[1] / rng.uniform(0.02, 0.08)
    for i in range(1, len(u)):
        loss[i] = loss[i - 1] * rng.uniform(0, 0.5) if stops[i] else loss[i - 1] + speed * (depth - loss[i - 1])
    return loss - loss.mean()


def faults(u, rng):
    """Heavy tails, and a few excursions that pass."""
    starts, widths, heights = rng.uniform([0, 0.003, 0.05], [1, 0.03, 0.3], (3, 3)).T[:, :, None]
    return 0.008 * rng.standard_t(2, len(u)) + (heights * np.exp(-(((u - starts) / widths) ** 4))).sum(axis=0)


TRENDS = steady, break_in, slowing, accelerating, knee, changing_rate, shocks
NOISES = wandering, recoveries, faults


def life(trend, noise, bins, rng):
    """Hourly readings until the end of life, which comes after about `bins` hours."""
    u = np.arange(3 * bins) / bins
    damage = trend(u, rng)
    readings = damage + noise(u, rng) + rng.normal(0, rng.uniform(0.003, 0.025), len(u))
    return readings[: np.argmax(damage >= 1)]


def indicator(limit=1.0, **keys):
    """The settings of a health value that rises to `limit`."""
    return StackSettings(model="indicator", end_of_life={"health_above": limit}, **keys)


def bins_of(hours, wear):
    """A bin for each value, with no conditions."""
    pairs = zip(np.asarray(hours, float).tolist(), np.asarray(wear, float).tolist(), strict=True)
    return [Bin(operating_hours=at, utc_s=None, centre_h=at, wear=value, health=value) for at, value in pairs]
