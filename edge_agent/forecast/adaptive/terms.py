"""The Gaussian part of the model: the terms of x · β, and the kinds of noise.

The columns are the readings, the new stack, the end of its life, and the lasting wear at each hour asked for.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edge_agent.core.arrays import Array
from edge_agent.forecast.adaptive.changes import Step
from edge_agent.forecast.causes import Duties

# The variances of a fading part and of a walk over the record, beside a white part of 1; how long the fading takes, in
# records; and the misfit, beside the prior's. The first kind is the most forgiving.
_FADING = np.array([3, 0, 10, 30, 0, 0, 1])[:, None, None]
_WALK = np.array([30, 0, 0, 0, 10, 140, 0])[:, None, None]
_MEMORY = np.array([0.05, 1, 0.03, 0.16, 1, 1, 0.03])[:, None, None]
_MISFIT = np.array([2, 1, 1, 1, 1, 1, 2])[:, None, None]
_LEAST_NOISE, _USUAL_NOISE = 4e-4, 0.01
_ENDS_SD = np.array([0.03, 0.05])  # by which a new stack may miss its rated voltage, and a path the limit


class Readings(NamedTuple):
    """A record's points, and what is known beside them. Wear is in spans, and 0 at the value taken for new."""

    hours: Array
    wear: Array
    bins: Array  # behind each point
    now_h: float
    span: float = 1.0  # in the unit of the bins
    limit: float = 1.0
    level_share: float = 1.0  # of the level that counts toward the limit: little, for a loss from an unknown start
    new_known: bool = False
    offset_sd: float = 0.0  # of all readings alike
    filter_sd: Array | float = 0.0
    season: Sequence[Array] = ()
    steps: Sequence[Step] = ()
    duties: Duties | None = None

    def mean_rate(self, ages: Array) -> float:
        wear, apart = self.wear - sum(step.size * (self.hours > step.at_h) for step in self.steps), ages - ages.mean()
        return min(abs(float(apart @ wear)) / (float(apart @ apart) + 1e-300), 2 / self.now_h)


def terms_of(readings: Readings, ages: Array, rate: float, by_cause: Array) -> Array:
    """A row for each term, scaled so that every β is 0 ± 1 beforehand. Those that pass come first, and causes last."""
    n, now_h = len(readings.hours), readings.now_h

    def term(seen: Array | float, new: float = 0.0, end: float = 0.0, lasting: Array | float = 0.0) -> Array:
        row = np.empty(len(ages) + 2)
        row[:n], row[n], row[n + 1], row[n + 2 :] = seen, new, end, lasting
        return row

    unseen, since_first = 0.2 * rate * ages[0], (ages[:n] - ages[0]) / (now_h - ages[0] + 1e-9)
    settled = [0.07 * -np.expm1(-ages / (share * now_h)) for share in (0.02, 0.1)]
    return np.array(
        [
            *(term(np.where(readings.hours > step.at_h, step.sd, 0.0)) for step in readings.steps),
            *(term(wave) for wave in readings.season),
            term(min(1.5 * ages[0] / now_h, 0.3) * np.exp(-since_first / 0.015)),  # it may be first seen in an upset
            10 * term(1.0, readings.new_known, readings.level_share, 1.0),  # the level
            term(readings.offset_sd),
            term(0.15 * readings.filter_sd),  # the filter's own figure allows for slopes that no real stack has
            term(unseen, 0.0, unseen, unseen * (ages[n:] > 0)),  # before the record, it may have run otherwise
            *(term(each[:n], 0.0, each[n + 1], each[n:]) for each in settled),  # wear-in that no path has
            *(term(rate * each[:n], 0.0, 0.0, rate * each[n:]) for each in by_cause),
        ]
    )


def covariances(readings: Readings, ages: Array, terms: Array, misfit: float) -> tuple[Array, Array]:
    """For each kind of noise: the covariance of the columns of `terms` and of β; and the walk's variance per hour."""
    n, watched_h = len(readings.hours), max(readings.now_h - readings.hours[0], 1e-6 * readings.now_h)
    age = np.concatenate((ages[:n], [0.0, readings.now_h], ages[n:])) / watched_h
    earlier, later = np.minimum.outer(age, age), np.maximum.outer(age, age)
    noise, white = _WALK * earlier, np.diag(readings.bins.mean() / readings.bins)
    noise[:, :n, :n] += _FADING * np.exp((earlier - later)[:n, :n] / _MEMORY) + white
    variance = scatter(readings, noise[:, :n, :n]) if n > 4 else _USUAL_NOISE**2 / (1 + _FADING + _WALK / 10).ravel()
    bends = earlier**2 * (3 * later - earlier) / 2 / max(age[n + 1], 1.0) ** 3  # an integrated walk, of 0 ± 1 by now
    design = np.hstack((terms, np.eye(len(terms))))
    covs = np.repeat((design.T @ design)[None], len(variance), axis=0)
    covs[:, : len(age), : len(age)] += variance[:, None, None] * noise + (_MISFIT * misfit) ** 2 * bends
    covs[:, [n, n + 1], [n, n + 1]] += _ENDS_SD**2
    return covs, variance * _WALK.ravel() / watched_h


def scatter(readings: Readings, shapes: Array) -> Array:
    """The variance of noise of each shape, from how far points lie off their neighbours' line (Gasser et al. 1986)."""
    hours, inner = readings.hours, np.arange(len(readings.hours) - 2)
    share, off_line = (hours[1:-1] - hours[:-2]) / (hours[2:] - hours[:-2]), np.eye(len(hours))[1:-1]
    off_line[inner, inner], off_line[inner, inner + 2] = share - 1, -share
    ratios = np.sort(((off_line @ readings.wear) ** 2 + _LEAST_NOISE**2) / ((off_line @ shapes) * off_line).sum(axis=2))
    return np.asarray(ratios[:, : -(len(inner) // 5) or None].mean(axis=1) / 0.44)  # what that trimming leaves of χ²
