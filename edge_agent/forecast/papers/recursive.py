"""What the methods that filter bin by bin have in common.

Their papers set the first state and the noise by hand, for one record. Here least squares over the opening bins gives
the first state, the innovations give the size of the noise, and only the ratio Q / R is taken from the paper. Time is
counted in bins, as the papers count it in samples.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from math import inf, nan, sqrt

import numpy as np

from edge_agent.core.arrays import Array
from edge_agent.core.bins import Bin
from edge_agent.forecast.adaptive import Adaptive
from edge_agent.forecast.base import Limit, Prediction, WearCurve
from edge_agent.forecast.knowledge import Knowledge
from edge_agent.forecast.papers.rate_prior import RatePrior

OPENING_BINS = 16
_SIGNIFICANT = 2.0  # standard deviations


class Noise:
    """The measurement variance R, learnt from the innovations.

    The filters take noise to be white, and a stack's is not. So R is the long-run variance: that of the white noise
    which would blur a trend as much as these innovations do, taken as an AR(1) series.
    """

    def __init__(self, residuals: Array, free: int, values: Array) -> None:
        # A noiseless series must not claim more digits than a covariance can carry.
        self.least = max(1e-5 * float(np.ptp(values)), 1e-11 * float(np.abs(values).max()), 1e-60) ** 2
        self.memory_bins = inf  # of the innovations' size; their correlation is always that of the whole life
        self._squares, self._products = float(residuals @ residuals), float(residuals[1:] @ residuals[:-1])
        self._mean_square, self._count, self._last = self._squares / free, free, float(residuals[-1])
        self.variance = self._long_run()

    def learn(self, surprise: float) -> float:
        """Take an innovation over its standard deviation. Gives the factor by which R has changed."""
        old, error = self.variance, surprise * sqrt(self.variance)
        self._count += 1
        self._squares += error * error
        self._products += error * self._last
        self._mean_square += (error * error - self._mean_square) / min(self._count, self.memory_bins)
        self._last, self.variance = error, self._long_run()
        return self.variance / old

    def _long_run(self) -> float:
        rho = min(max(self._products / (self._squares + self.least), 0.0), 1 - 2 / self._count)
        return max(self._mean_square * (1 + rho) / (1 - rho), self.least)


def opening_fit(wear: Array, *terms: Array) -> tuple[Array, Array, Noise]:
    """Least squares on a constant and `terms`: the coefficients, their covariance, and the noise."""
    design = np.column_stack((np.ones(len(wear)), *terms))
    solver = np.linalg.pinv(design)
    x = solver @ (wear - wear[-1])
    noise = Noise(wear - wear[-1] - design @ x, len(wear) - len(x), wear)
    x[0] += wear[-1]
    return x, noise.variance * solver @ solver.T, noise


def wear_per_health(curve: WearCurve, health: float) -> float:
    step = 1e-4 * max(abs(health), 1.0)
    return (curve.wear_at(health + step) - curve.wear_at(health - step)) / (2 * step)


def opening_health(curve: WearCurve, steps: Array, wear: Array) -> tuple[Array, Array, Noise]:
    """The opening line as health and its rate. The noise stays in units of wear."""
    (level, rate), P, noise = opening_fit(wear, steps)
    health = curve.health_at(level)
    slope = wear_per_health(curve, health)
    return np.array([health, rate / slope]), P / slope**2, noise


def is_rising(rate: float, variance: float) -> bool:
    return bool(rate > _SIGNIFICANT * max(variance, 0.0) ** 0.5)


class Recursive(ABC):
    def __init__(self, knowledge: Knowledge, curve: WearCurve) -> None:
        stack = knowledge.stack
        self._settings, self._curve, self._bin_h = stack.forecast, curve, stack.forecast.bin_h
        # It is given no bins. It reads the data sheet and experience, so that they mean the same to every method.
        self._default = Adaptive(knowledge) if stack.expected_life_h or knowledge.earlier.lives else None
        self._opening: list[tuple[float, float]] = []
        self._last_h = nan

    def add(self, closed: Bin, limit: Limit) -> None:
        hours, wear = closed.centre_h, closed.wear
        if len(self._opening) == OPENING_BINS:
            self._step((hours - self._last_h) / self._bin_h, wear)
        else:
            self._opening.append((hours, wear))
            if len(self._opening) == OPENING_BINS:
                times, values = np.array(self._opening).T
                self._start((times - hours) / self._bin_h, values)
        self._last_h = hours

    def predict(self, now_h: float, limit: Limit) -> Prediction | None:
        if len(self._opening) < OPENING_BINS:
            return None
        return self._forecast((now_h - self._last_h) / self._bin_h, limit)

    def _rate_prior(self, limit: Limit, state_at: Callable[[float], float] = float) -> RatePrior | None:
        """`state_at` turns wear into the filter's first state. None if nothing is known of the life's length."""
        if not (length := self._default and self._default.expected_length(limit)):
            return None
        age_h, wear = np.mean(self._opening, axis=0).tolist()
        gap = state_at(limit.wear) - state_at(wear)
        return RatePrior.of(length, age_h, gap, self._bin_h) if gap > 0 else None

    @abstractmethod
    def _start(self, steps: Array, wear: Array) -> None:
        """Take the opening bins. `steps` rises to 0 at the last of them."""

    @abstractmethod
    def _step(self, steps: float, wear: float) -> None:
        """Take a bin that lies `steps` bin lengths after the last."""

    @abstractmethod
    def _forecast(self, steps: float, limit: Limit) -> Prediction:
        """Life counted from `steps` bin lengths after the last bin."""
