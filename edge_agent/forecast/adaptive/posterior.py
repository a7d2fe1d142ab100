"""The model, and its posterior given one record:

    wear(t) = level + amplitude × path(age(t) / L) + x(t) · β + noise

A hypothesis is a path and a length of life L. Given one, and a kind of noise, all the rest is Gaussian. Two more
observations hold what is known beside the readings: the wear is 0 when new, and is at the limit at age L.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edge_agent.core.arrays import Array, Indices
from edge_agent.forecast.adaptive.length import LengthPrior
from edge_agent.forecast.adaptive.life import Life
from edge_agent.forecast.adaptive.paths import LATTICE, Paths
from edge_agent.forecast.adaptive.prior import Prior
from edge_agent.forecast.adaptive.regression import Regression, thinned
from edge_agent.forecast.adaptive.terms import Readings, covariances, scatter, terms_of
from edge_agent.forecast.causes import CAUSES, Weights, ages_at

_HYPOTHESES, _COMPONENTS = 600, 200  # so many are fitted in full, and so many are kept
_USUAL_WALK, _MOST_WALK = 0.2, 0.13  # over a whole life: what is believed of the past, and is carried into the future
_SMOOTH = 0.005  # a record that scatters by less shows no shocks


class Beliefs(NamedTuple):
    """What is believed before the record is seen."""

    prior: Prior
    paths: Paths
    length: LengthPrior
    causes: Weights

    def hypotheses(self, readings: Readings) -> tuple[Indices, Array]:
        """The lengths that are tried, and the log prior of every path at each of them in turn."""
        paths, n = self.paths, len(readings.hours)
        lengths, log_density = self.length.on_lattice(readings.now_h, paths)
        rough = np.log1p(scatter(readings, np.eye(n)[None]) / _SMOOTH**2) if n > 4 else 0.0
        return lengths, (log_density + (paths.log_weights - self.prior.shocks * rough * paths.speeds_up)).ravel()


class Posterior:
    """A mixture. Arrays have a value for each component, unless they are the record's.

    The unknowns are the lasting wear when new, now and at each of `asked_h`, and then β.
    """

    def __init__(self, readings: Readings, beliefs: Beliefs, asked_h: Sequence[float] = ()) -> None:
        self.readings, self.beliefs, self.causes = readings, beliefs, beliefs.causes
        prior_mean, prior_sd = beliefs.causes.mean, beliefs.causes.sd
        self._lengths, self._log_prior = beliefs.hypotheses(readings)
        for _ in range(4):  # Gauss-Newton steps, since age is not linear in the causes' weights
            so_far = (self.causes.mean - prior_mean) / prior_sd
            self._infer(np.array([0.0, readings.now_h, *asked_h]), so_far)
            found, cov = self.moments(slice(-len(CAUSES), None))
            move = np.clip(np.clip(found, -4, 4) - so_far, -1, 1)
            # The fit scales the prior with the noise. But a quiet record must not teach what it never varied.
            (variances, axes), scale = np.linalg.eigh(cov), min(float(self.weights @ self._scale), 1.0)
            taught = np.maximum(1 / np.maximum(variances, 1e-12) - 1 / scale, 0.0)
            root = prior_sd[:, None] * axes / np.sqrt(1 + taught)
            self.causes = Weights(prior_mean + prior_sd * (so_far + move), root @ root.T)
            if np.abs(move).max() < 0.3:
                break

    def moments(self, unknowns: slice) -> tuple[Array, Array]:
        """The mean and the covariance of some unknowns, over the whole mixture."""
        means, slopes = self._means[unknowns], self._slopes[unknowns]
        mean, by_kind = means @ self.weights, np.bincount(self._kinds, self.weights * self._scale, len(self._covs))
        cov, apart = np.tensordot(by_kind, self._covs[:, unknowns, unknowns], 1), means - mean[:, None]
        return mean, cov + (apart * self.weights) @ apart.T + (slopes * self.weights * self._amplitude_var) @ slopes.T

    def life(self, shifts: Sequence[tuple[float, float]] = ((1, 0),)) -> Life:
        """In equivalent hours. Each of `shifts` is a chance, and more wear that is then lasting."""
        readings, paths, (chances, more) = self.readings, self.beliefs.paths, np.transpose(shifts)[:, :, None]
        now, counted = paths.at(np.array([readings.now_h]), self._pairs)[0], np.array([readings.level_share - 1, 1.0])

        def hours_for(gap: Array) -> Array:
            return np.maximum(paths.hours_at(now + gap / self._amplitude, self._pairs) - readings.now_h, 1e-9)

        ahead = np.maximum(gap := readings.limit - more - counted @ self._means[:2], 0.0)
        var = np.maximum(self._scale * (self._covs[:, :2, :2] @ counted @ counted)[self._kinds], 1e-18)
        var = var + self._amplitude_var * (counted @ self._slopes[:2] + ahead / self._amplitude) ** 2
        walked = np.minimum(self._walk_per_h, _MOST_WALK**2 / np.exp(self.log_length)) * hours_for(ahead)
        return Life.of(chances * self.weights, gap, np.sqrt([var, var + walked]), hours_for, self.beliefs.prior.blur)

    def rates(self, hours: Array) -> Array:
        """The wear in an equivalent hour, between each two of `hours`."""
        return self._amplitude * np.diff(self.beliefs.paths.at(hours, self._pairs), axis=0) / np.diff(hours)[:, None]

    def _infer(self, asked_h: Array, causes_so_far: Array) -> None:
        readings, (prior, paths, _, causes), n = self.readings, self.beliefs, len(self.readings.hours)
        ages, by_cause = ages_at(np.append(readings.hours, asked_h), self.causes.mean, readings.duties, readings.now_h)
        rate = readings.mean_rate(ages[:n])
        terms = terms_of(readings, ages, rate, causes.sd[:, None] * by_cause)
        y = np.append(readings.wear + causes_so_far @ terms[-len(CAUSES) :, :n], [0.0, readings.limit])
        covs, walks = covariances(readings, ages, terms, prior.misfit * rate * readings.now_h)

        pairs, log_prior = self._screened(ages[:n], y, covs[:1])
        regression, log_length = Regression(y, covs), LATTICE * pairs[0] + paths.offsets[pairs[1]]
        fit = regression.fit(expected := _with_ends(paths.at(ages[:n], pairs)))
        log_prior = log_prior - 0.6 * np.log1p(fit.scale * walks[:, None] * np.exp(log_length) / _USUAL_WALK**2)
        log_posterior = log_prior + prior.temper * fit.log_likelihood - 50 * (fit.amplitude <= 0)
        chosen, self.weights = thinned(log_posterior.T.ravel(), _COMPONENTS)
        places, self._kinds = np.divmod(chosen, len(covs))

        _, amplitude, self._amplitude_var, self._scale, z = (each[self._kinds, places] for each in fit)
        self._pairs, self.log_length, self.trend_z = pairs[:, places], log_length[places], float(self.weights @ z)
        at_unknowns = np.vstack((paths.at(ages[n:], self._pairs), np.zeros((len(terms), len(places)))))
        intercepts, self._slopes = regression.unknowns(expected[:, places], at_unknowns, self._kinds)
        self._means, self._covs = intercepts + amplitude * self._slopes, regression.covs
        self._amplitude, self._walk_per_h = np.maximum(amplitude, 1e-3), self._scale * walks[self._kinds]
        passing = self._means[len(asked_h) :][: len(readings.steps) + len(readings.season) + 1] @ self.weights
        self.step_sizes = passing[: len(readings.steps)] * [step.sd for step in readings.steps]
        self.ages, self.cleaned = ages[:n], readings.wear - passing @ terms[: len(passing), :n]

    def _screened(self, ages: Array, y: Array, cov: Array) -> tuple[Indices, Array]:
        """Most hypotheses are far off, as a few points show. Gives a sample of the others, with importance weights."""
        (prior, paths, *_), lengths, n = self.beliefs, self._lengths, len(ages)
        few = np.append(np.arange(n)[:: -(1 + n // 10)][::-1], [n, n + 1])
        # In parts, since the system takes longer to map a large array than NumPy takes to fill it.
        parts = (_with_ends(paths.on_lattice(ages[few[:-2]], some)) for some in np.array_split(lengths, 4))
        fits = map(Regression(y[few], cov[:, few[:, None], few]).fit, parts)
        screen = prior.temper * np.concatenate([fit.log_likelihood[0] for fit in fits])
        kept, weights = thinned(self._log_prior + screen, _HYPOTHESES)
        pairs = np.divmod(kept + lengths[0] * len(paths.offsets), len(paths.offsets))
        return np.array(pairs), np.log(weights) - screen[kept]


def _with_ends(wear: Array) -> Array:
    """Every path is 0 when new, and 1 at the end of its life."""
    return np.vstack((wear, np.zeros(wear.shape[1]), np.ones(wear.shape[1])))
