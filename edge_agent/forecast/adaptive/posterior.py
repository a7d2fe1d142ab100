"""The model, and its posterior given one record:

    wear(t) = level + amplitude × path(age(t) / L) + x(t) · β + noise

A hypothesis is a path and a length of life L. Given one, and a kind of noise, all the rest is Gaussian. Two more
observations hold what is known beside the readings: the wear is 0 when new, and is at the limit at age L.
"""

from collections.abc import Sequence
from math import hypot
from typing import NamedTuple

import numpy as np

from edge_agent.core.arrays import Array
from edge_agent.forecast.adaptive.causes import CAUSES, Duties, Weights, paces
from edge_agent.forecast.adaptive.changes import Step
from edge_agent.forecast.adaptive.length import LengthPrior
from edge_agent.forecast.adaptive.life import Life
from edge_agent.forecast.adaptive.paths import LATTICE, Paths
from edge_agent.forecast.adaptive.prior import Prior
from edge_agent.forecast.adaptive.regression import Regression, thinned

# The kinds of noise: the variances of a fading part and of a walk over the record, beside a white part of 1; how long
# the fading takes, in records; and the misfit, beside the prior's. The first is the most forgiving.
_NOISES = np.array(
    [(3, 30, 0.05, 2), (0, 0, 1, 1), (10, 0, 0.03, 1), (30, 0, 0.16, 1), (0, 10, 1, 1), (0, 140, 1, 1), (1, 0, 0.03, 2)]
).T[:, :, None, None]
_LEAST_NOISE, _USUAL_NOISE = 0.0004, 0.01
_SEASON_SD = 0.03
_FILTER_ERROR = 0.3  # of the filter's own figure, which allows for slopes that no real stack has
_SHORTFALL_SD = 0.03  # by which a new stack may miss its rated voltage
_MOST_WALK = 0.13  # over a whole life
_SETTLING = (0.02, 0.1)
_HYPOTHESES, _COMPONENTS = 600, 200
_NEWTON_STEPS = 4


class Readings(NamedTuple):
    """A record's points, and what is known beside them. Wear is in spans, and 0 at the value taken for new."""

    hours: Array
    wear: Array
    count: Array
    now_h: float
    limit: float = 1.0
    level_share: float = 1.0  # of the level that counts toward the limit: little, for a loss from an unknown start
    new_known: bool = False
    offset_sd: float = 0.0  # of all readings alike
    filter_sd: Array | float = 0.0
    season: Sequence[Array] = ()
    steps: Sequence[Step] = ()
    edges_h: Array | None = None  # of `duties`
    duties: Duties | None = None


class Beliefs(NamedTuple):
    """What is believed before the record is seen."""

    prior: Prior
    paths: Paths
    length: LengthPrior
    causes: Weights


class Posterior:
    """A mixture. Arrays have a value for each component, unless they are the record's."""

    def __init__(self, readings: Readings, beliefs: Beliefs, asked_h: Sequence[float] = ()) -> None:
        """`asked_h` are further hours at which the lasting wear is wanted."""
        self.readings, self.beliefs, self.causes = readings, beliefs, beliefs.causes
        prior_mean, prior_sd = beliefs.causes.mean, beliefs.causes.sd
        for _ in range(_NEWTON_STEPS):  # age is not linear in the causes' weights
            so_far = (self.causes.mean - prior_mean) / prior_sd
            self._infer(np.array([0.0, readings.now_h, *asked_h]), so_far)
            found, cov = self.moments(slice(-len(CAUSES), None))
            move = np.clip(np.clip(found, -4, 4) - so_far, -1, 1)
            self.causes = Weights(prior_mean + prior_sd * (so_far + move), cov * np.outer(prior_sd, prior_sd))
            if np.abs(move).max() < 0.3:
                break

    def moments(self, unknowns: slice) -> tuple[Array, Array]:
        """The mean and the covariance of some unknowns, over the whole mixture."""
        means, slopes = self._means[unknowns], self._slopes[unknowns]
        mean, by_kind = means @ self.weights, np.bincount(self._kinds, self.weights * self._scale, len(self._covs))
        cov = np.tensordot(by_kind, self._covs[:, unknowns, unknowns], 1)
        apart = means - mean[:, None]
        return mean, cov + (apart * self.weights) @ apart.T + (slopes * self.weights * self._amplitude_var) @ slopes.T

    def life(self, shifts: Sequence[tuple[float, float]]) -> Life:
        """In equivalent hours. Each of `shifts` is a chance, and more wear that is then lasting."""
        readings, paths, pairs = self.readings, self.beliefs.paths, (self._lengths, self._paths)
        now = paths.at(np.array([readings.now_h]), *pairs)[0]
        chances, more = np.transpose(shifts)[:, :, None]
        gap = readings.limit - more - (self._means[1] - (1 - readings.level_share) * self._means[0])

        def hours_for(gap: Array) -> Array:
            return np.maximum(paths.hours_at(now + gap / self._amplitude, *pairs) - readings.now_h, 1e-9)

        by = np.array([readings.level_share - 1, 1.0])
        slope, var = by @ self._slopes[:2], self._scale * (self._covs[:, :2, :2] @ by @ by)[self._kinds]
        walk_per_h = np.minimum(self._walk_per_h, _MOST_WALK**2 / np.exp(self.log_length))
        ahead = np.maximum(gap, 0.0)
        var = np.maximum(var, 0) + self._amplitude_var * (slope + ahead / self._amplitude) ** 2
        return Life.of(chances * self.weights, gap, var, var + walk_per_h * hours_for(ahead), hours_for)

    def rates(self, hours: Array) -> Array:
        """The wear in an equivalent hour, between each two of `hours`."""
        wear = self.beliefs.paths.at(hours, self._lengths, self._paths)
        rates: Array = self._amplitude * np.diff(wear, axis=0) / np.diff(hours)[:, None]
        return rates

    def _infer(self, asked_h: Array, so_far: Array) -> None:
        readings, (prior, paths, length, causes), n = self.readings, self.beliefs, len(self.readings.hours)
        ages, by_cause = _ages(readings, self.causes.mean, np.append(readings.hours, asked_h))
        rate = _mean_rate(ages[:n], readings)
        terms = _terms(readings, ages, asked_h, 0.2 * rate * ages[0], rate * causes.sd[:, None] * by_cause)
        y = np.append(readings.wear + so_far @ terms[-len(CAUSES) :, :n], [0.0, readings.limit])
        covs, walks = _covariances(readings, ages, terms, prior.misfit * rate * readings.now_h)
        regression = Regression(y, covs)

        lengths = np.arange(*(np.array(length.bounds(readings.now_h)) // LATTICE).astype(int))
        log_lengths = (LATTICE * lengths[:, None] + paths.offsets).ravel()
        log_prior = length.log_density(log_lengths, readings.now_h) + np.tile(
            paths.log_weights
            - prior.shocks
            * paths.speeds_up
            * np.log1p(_noise_variance(readings, np.eye(n)[None])[0] / 0.005**2)
            * (n > 4),
            len(lengths),
        )
        # Most hypotheses are far off. A few points and the most forgiving noise are enough to show it.
        few = np.append(np.arange(n)[::-1][:: 1 + n // 10][::-1], [n, n + 1])
        expected = _with_ends(paths.on_lattice(ages[few[:-2]], lengths).reshape(len(few) - 2, -1))
        screen = prior.temper * Regression(y[few], covs[:1, few[:, None], few]).fit(expected).log_likelihood[0]
        kept, kept_weights = thinned(log_prior + screen, _HYPOTHESES)
        on_lattice, on_paths = np.divmod(kept + lengths[0] * len(paths.offsets), len(paths.offsets))
        fit = regression.fit(expected := _with_ends(paths.at(ages[:n], on_lattice, on_paths)))
        log_posterior = np.log(kept_weights) - screen[kept] + prior.temper * fit.log_likelihood
        walked = fit.scale * walks[:, None] * np.exp(log_lengths[kept])
        log_posterior -= 0.6 * np.log1p(walked / 0.2**2)
        chosen, self.weights = thinned((log_posterior - 50 * (fit.amplitude <= 0)).T.ravel(), _COMPONENTS)
        places, self._kinds = np.divmod(chosen, len(covs))
        chosen = kept[places]

        self._lengths, self._paths = on_lattice[places], on_paths[places]
        _, amplitude, self._amplitude_var, self._scale, z = (each[self._kinds, places] for each in fit)
        at_unknowns = np.zeros((len(terms) + len(asked_h), len(chosen)))
        at_unknowns[: len(asked_h)] = paths.at(ages[n:], self._lengths, self._paths)
        intercepts, self._slopes = regression.unknowns(expected[:, places], at_unknowns, self._kinds)
        self._means, self._covs = intercepts + amplitude * self._slopes, regression.covs
        self._amplitude, self._walk_per_h = np.maximum(amplitude, 1e-3), self._scale * walks[self._kinds]
        self.log_length, self.trend_z = log_lengths[chosen], float(self.weights @ z)
        coefficients = self._means[len(asked_h) :] @ self.weights
        self.step_sizes = coefficients[: len(readings.steps)] * [_step_sd(step) for step in readings.steps]
        self.ages = ages[:n]
        passing = len(readings.steps) + len(readings.season)
        self.cleaned = readings.wear - coefficients[:passing] @ terms[:passing, :n]


def _with_ends(wear: Array) -> Array:
    """Every path is 0 when new, and 1 at the end of its life."""
    return np.vstack((wear, np.zeros(wear.shape[1]), np.ones(wear.shape[1])))


def _ages(readings: Readings, weights: Array, hours: Array) -> tuple[Array, Array]:
    """Equivalent hours, scaled to end where operating hours do, and a row of their derivative by each weight."""
    if not readings.duties or (edges_h := readings.edges_h) is None:
        return hours, np.zeros((len(CAUSES), len(hours)))
    totals = np.pad((paces(weights, readings.duties) * readings.duties.hours).cumsum(axis=1), ((0, 0), (1, 0)))
    totals *= (edges_h[-1] - edges_h[0]) / totals[0, -1]
    totals[1:] -= totals[1:, -1:] * totals[0] / totals[0, -1]
    totals[0] += edges_h[0] - edges_h
    ahead, *by_cause = (np.interp(hours, edges_h, row) for row in totals)
    return hours + ahead, np.array(by_cause)


def _mean_rate(ages: Array, readings: Readings) -> float:
    wear = readings.wear - sum(step.size * (readings.hours > step.at_h) for step in readings.steps)
    apart = ages - ages.mean()
    return min(abs(float(apart @ wear)) / (float(apart @ apart) + 1e-300), 2 / (readings.now_h + 1e-9))


def _step_sd(step: Step) -> float:
    return hypot(0.05, step.size)


def _terms(readings: Readings, ages: Array, asked_h: Array, unseen: float, by_cause: Array) -> Array:
    """The terms of x · β, a row each, scaled so that every β is 0 ± 1 beforehand.

    The columns are the readings, the new stack, the end of its life, and then the lasting wear at each hour asked for.
    """
    n = len(readings.hours)

    def term(seen: Array | float, new: float = 0.0, end: float = 0.0, lasting: Array | float = 0.0) -> Array:
        row = np.empty(len(ages) + 2)
        row[:n], row[n], row[n + 1], row[n + 2 :] = seen, new, end, lasting
        return row

    settled = [0.07 * -np.expm1(-ages / (share * readings.now_h + 1e-9)) for share in _SETTLING]
    return np.array(
        [
            *(_step_sd(step) * term(readings.hours > step.at_h) for step in readings.steps),
            *(_SEASON_SD * term(wave) for wave in readings.season),
            10 * term(1.0, readings.new_known, readings.level_share, 1.0),  # the level
            term(readings.offset_sd),
            term(unseen, 0.0, unseen, unseen * (asked_h > 0)),
            term(_FILTER_ERROR * readings.filter_sd),
            *(term(each[:n], 0.0, each[n + 1], each[n:]) for each in settled),
            *(term(each[:n], 0.0, 0.0, each[n:]) for each in by_cause),
        ]
    )


def _covariances(readings: Readings, ages: Array, terms: Array, misfit: float) -> tuple[Array, Array]:
    """For each kind of noise: the covariance of the columns of `terms` and of β; and the walk's variance per hour."""
    n, hours, (fading, walk, memory, bending) = len(readings.hours), readings.hours, _NOISES
    watched_h = max(readings.now_h - hours[0], 1e-6 * readings.now_h, 1e-9)
    age = np.concatenate((ages[:n], [0.0, readings.now_h], ages[n:])) / watched_h
    earlier, later = np.minimum.outer(age, age), np.maximum.outer(age, age)
    noise = walk * earlier
    noise[:, :n, :n] += fading * np.exp((earlier - later)[:n, :n] / memory) + np.diag(
        readings.count.mean() / readings.count
    )
    variance = _noise_variance(readings, noise[:, :n, :n])
    bends = (
        earlier**2 * (3 * later - earlier) / 2 / max(age[n + 1], 1.0) ** 3
    )  # an integrated random walk, which ends at 0 ± 1
    design = np.hstack((terms, np.eye(len(terms))))
    covs = np.repeat((design.T @ design)[None], len(variance), axis=0)
    covs[:, : len(age), : len(age)] += variance[:, None, None] * noise + (bending * misfit) ** 2 * bends
    covs[:, [n, n + 1], [n, n + 1]] += _SHORTFALL_SD**2, (LATTICE / 4) ** 2
    return covs, variance * walk.ravel() / watched_h


def _noise_variance(readings: Readings, shapes: Array) -> Array:
    """Of each kind, from how far each point lies off the line through its neighbours (Gasser et al. 1986)."""
    hours, inner = readings.hours, np.arange(len(readings.hours) - 2)
    if len(inner) < 3:
        return np.asarray(_USUAL_NOISE**2 / (1 + _NOISES[0].ravel() + _NOISES[1].ravel() / 10))
    share, off_line = (hours[1:-1] - hours[:-2]) / (hours[2:] - hours[:-2]), np.eye(len(hours))[1:-1]
    off_line[inner, inner], off_line[inner, inner + 2] = share - 1, -share
    expected = ((off_line @ shapes) * off_line).sum(axis=2)
    ratios = np.sort(((off_line @ readings.wear) ** 2 + _LEAST_NOISE**2) / expected)
    variance: Array = ratios[:, : -(len(inner) // 5) or None].mean(axis=1) / 0.44  # what that trimming leaves of χ²
    return variance
