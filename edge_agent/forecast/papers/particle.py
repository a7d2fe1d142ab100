"""A particle filter on wear, with the three trends of Jouin et al. 2014, eq. 5 to 7. The linear one is also Cui's.

A particle is wear, its rate per bin and, for a curved trend, one more parameter. `age` counts bins from the first.
"""

from math import sqrt

import numpy as np

from edge_agent.core.arrays import Array
from edge_agent.forecast.base import Limit, Prediction
from edge_agent.forecast.papers.kalman import CUI_Q_OVER_R
from edge_agent.forecast.papers.particle_filter import Cloud, draw_normal
from edge_agent.forecast.papers.recursive import Recursive, is_rising, opening_fit
from edge_agent.forecast.papers.sampled import Sampled, draw_limits, first_passage, widening_steps

_GROWTH_SD = 1 / 400  # of the exponential trend's rate, per bin, before any bin is seen
_MOST_GROWTH = 30.0  # e-foldings, far past any limit and short of overflow


class _Linear:
    def terms(self, steps: Array, age: float) -> list[Array]:
        """Those of the opening fit, beside the constant."""
        return [steps]

    def complete(self, x: Array, rng: np.random.Generator) -> Array:
        """Add the states that the opening fit does not give."""
        return x

    def wear(self, x: Array, age: float, steps: float | Array) -> Array:
        wear: Array = x[0] + x[1] * steps
        return wear

    def rate(self, x: Array, age: float) -> Array:
        rate: Array = x[1]
        return rate

    def advance(self, x: Array, age: float, steps: float) -> None:
        x[0] = self.wear(x, age, steps)

    def widen(self, cloud: Cloud, factor: float) -> None:
        """As if all the measurements so far had been that much noisier."""
        cloud.stretch(factor)


class _Exponential(_Linear):
    """Eq. 5 with a free asymptote, since wear has no natural zero: the rate grows or fades by x[2] per bin."""

    def complete(self, x: Array, rng: np.random.Generator) -> Array:
        return np.vstack((x, _GROWTH_SD * rng.standard_normal(x.shape[1])))

    def wear(self, x: Array, age: float, steps: float | Array) -> Array:
        wear: Array = x[0] + x[1] / x[2] * np.expm1(np.minimum(x[2] * steps, _MOST_GROWTH))
        return wear

    def advance(self, x: Array, age: float, steps: float) -> None:
        super().advance(x, age, steps)
        x[1] *= np.exp(np.minimum(x[2] * steps, _MOST_GROWTH))

    def widen(self, cloud: Cloud, factor: float) -> None:
        """The growth is never less known than at the start."""
        room = max(_GROWTH_SD / sqrt(cloud.moments(cloud.x[2])[1]), 1.0)
        cloud.stretch(np.array([[factor], [factor], [min(factor, room)]]))


class _LogLinear(_Linear):
    """Eq. 6: x[2] is the wear that comes with each e-fold of age."""

    def terms(self, steps: Array, age: float) -> list[Array]:
        return [steps, np.log1p(steps / age)]

    def wear(self, x: Array, age: float, steps: float | Array) -> Array:
        wear: Array = x[0] + x[1] * steps + x[2] * np.log1p(steps / age)
        return wear

    def rate(self, x: Array, age: float) -> Array:
        rate: Array = x[1] + x[2] / age
        return rate


_TRENDS = {"linear": _Linear(), "exponential": _Exponential(), "log-linear": _LogLinear()}


class Particle(Recursive):
    def _start(self, steps: Array, wear: Array) -> None:
        self._trend, self._rng = _TRENDS[self._settings.trend], np.random.default_rng(self._settings.seed)
        self._age = 1 - float(steps[0])
        x, P, self._noise = opening_fit(wear, *self._trend.terms(steps, self._age))
        drawn = draw_normal(x, P, self._settings.particles, self._rng)
        self._cloud = Cloud(self._trend.complete(drawn, self._rng), self._rng)

    def _step(self, steps: float, wear: float) -> None:
        cloud, noise = self._cloud, self._noise
        self._trend.advance(cloud.x, self._age, steps)
        self._age += steps
        cloud.x[1] += sqrt(CUI_Q_OVER_R * noise.variance * steps) * self._rng.standard_normal(len(cloud.weights))
        expected, variance = cloud.moments(cloud.x[0])
        self._trend.widen(cloud, sqrt(noise.learn((wear - expected) / sqrt(variance + noise.variance))))
        cloud.update(wear, noise.variance)

    def _forecast(self, steps: float, limit: Limit) -> Prediction:
        cloud, trend, bin_h = self._cloud, self._trend, self._bin_h
        ahead = widening_steps(self._settings.horizon_h / bin_h)
        prior = self._rate_prior(limit)
        x, share = prior.moved(cloud.x, cloud.x[1], cloud.weights) if prior else (cloud.x, None)
        paths = trend.wear(x, self._age, steps + ahead[:, None])
        limits = draw_limits(limit, len(cloud.weights), np.random.default_rng([self._settings.seed, 1]))
        life = Sampled(first_passage(ahead * bin_h, paths, limits), cloud.weights)
        rate, rate_var = cloud.moments(trend.rate(x, self._age))
        return Prediction(life, cloud.moments(paths[0])[0], rate / bin_h, is_rising(rate, rate_var), prior_share=share)
