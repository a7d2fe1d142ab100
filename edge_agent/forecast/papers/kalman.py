"""Kalman filters on a value and its rate: Cui et al. 2022, eq. 34 to 38, and the two baselines of Yu et al."""

from dataclasses import replace
from math import sqrt

import numpy as np

from edge_agent.core.arrays import Array
from edge_agent.core.ukf import Ukf
from edge_agent.forecast.base import Limit, Prediction
from edge_agent.forecast.first_hit import FirstHit
from edge_agent.forecast.papers.rate_prior import RatePrior
from edge_agent.forecast.papers.recursive import Recursive, is_rising, opening_fit, opening_health, wear_per_health

# What the rate's variance gains in a bin, over the measurement's variance.
CUI_Q_OVER_R = 1e-10  # eq. 40
YU_Q_OVER_R = 1e-8  # section IV-A, for FC1

_LEVEL, _NOTHING = np.array([1.0, 0.0]), np.zeros(2)
_ADAPTS_OVER_BINS = 100


class Kalman(Recursive):
    """The state is wear and its rate. With no nonlinear part, the unscented filter is Kalman's."""

    def _start(self, steps: Array, wear: Array) -> None:
        x, P, self._noise = opening_fit(wear, steps)
        self._filter = Ukf(x, P)

    def _step(self, steps: float, wear: float) -> None:
        R = self._noise.variance
        _advance(self._filter, steps, CUI_Q_OVER_R * R)
        innovation = self._filter.innovation(wear, _LEVEL, R)
        self._filter.update(innovation)
        self._filter.P *= self._noise.learn(innovation.y / sqrt(innovation.S))

    def _forecast(self, steps: float, limit: Limit) -> Prediction:
        return _line(self._filter, self._rate_prior(limit), steps, limit, self._bin_h)


class Unscented(Recursive):
    """The state is the model's health and its rate, seen through the model's voltage at the rated point."""

    def _start(self, steps: Array, wear: Array) -> None:
        x, P, self._noise = opening_health(self._curve, steps, wear)
        self._filter = Ukf(x, P)
        self._q_over_r, self._slope = YU_Q_OVER_R, wear_per_health(self._curve, x[0])

    def _step(self, steps: float, wear: float) -> None:
        R = self._noise.variance
        _advance(self._filter, steps, self._q_over_r * R / self._slope**2)
        innovation = self._filter.innovation(wear, _NOTHING, R, self._curve.wear_at)
        self._filter.update(innovation)
        self._learn_noise(innovation.y / sqrt(innovation.S))

    def _learn_noise(self, surprise: float) -> None:
        self._filter.P *= self._noise.learn(surprise)

    def _forecast(self, steps: float, limit: Limit) -> Prediction:
        curve, end = self._curve, self._curve.health_at(limit.wear)
        prior = self._rate_prior(limit, curve.health_at)
        health = _line(self._filter, prior, steps, Limit(end, limit.sd / wear_per_health(curve, end)), self._bin_h)
        wear_per_h = health.wear_per_h * wear_per_health(curve, health.wear)
        return replace(health, wear=curve.wear_at(health.wear), wear_per_h=wear_per_h)


class AdaptiveUnscented(Unscented):
    """Covariance matching: R follows the recent innovations, and Q rises while they keep to one side."""

    def _start(self, steps: Array, wear: Array) -> None:
        super()._start(steps, wear)
        self._noise.memory_bins, self._bias = _ADAPTS_OVER_BINS, 0.0

    def _learn_noise(self, surprise: float) -> None:
        super()._learn_noise(surprise)
        share = 1 / _ADAPTS_OVER_BINS
        self._bias += share * (min(max(surprise, -3.0), 3.0) - self._bias)  # a spike is no bias
        lag = self._bias**2 * (2 - share) / share  # 1 on average while the filter keeps up
        self._q_over_r = YU_Q_OVER_R * max(lag, 1.0)


def _advance(state: Ukf, steps: float, rate_var_per_bin: float) -> None:
    state.predict(np.array([[1.0, steps], [0.0, 1.0]]), np.array([[0.0, 0.0], [0.0, rate_var_per_bin * steps]]))


def _line(state: Ukf, prior: RatePrior | None, steps: float, limit: Limit, bin_h: float) -> Prediction:
    """The state carried straight on, as in Cui's algorithm 1, but with its uncertainty and in closed form."""
    state, share = prior.updated(state) if prior else (state, None)
    to_now = np.array([[1.0, steps], [0.0, 1 / bin_h]])
    level, rate = (to_now @ state.x).tolist()
    (level_var, cov), (_, rate_var) = (to_now @ state.P @ to_now.T).tolist()
    life = FirstHit(gap=limit.wear - level, gap_var=level_var + limit.sd**2, rate=rate, rate_var=rate_var, cov=-cov)
    return Prediction(life, level, rate, is_rising(rate, rate_var), prior_share=share)
