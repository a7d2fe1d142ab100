"""Estimate a state together with an unknown drift δ in its transition matrix: Yu et al., eq. 4 to 32.

    x' = (A + δ d) x + w,   x = [h, rate],   A = [[1, T], [0, 1]]
    z  = g(h) + v

The placement d is one of the 15 matrices of ones and zeros. Each has a filter on ξ = [δ, h, rate], and a probability.
Here δ is per unit of time, so that steps may be uneven: the paper's δ is this one times T.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from edge_agent.core.arrays import Array

Observe = Callable[[Array], tuple[Array, Array]]  # g and its slope, at each placement's h

# In the paper's order: PLACEMENTS[0] is its d₁.
PLACEMENTS = np.array(
    [[entry in ones for entry in range(4)] for count in range(1, 5) for ones in combinations(range(4), count)], float
).reshape(15, 2, 2)

_MOST_ITERATIONS = 10
_IDENTITY = np.eye(3)


def transitions(drift: Array, placement: Array, step: float) -> Array:
    """A + δ d, for each δ."""
    matrices: Array = np.array([[1.0, step], [0.0, 1.0]]) + (drift * step)[:, None, None] * placement
    return matrices


class Placements:
    def __init__(self, xi: Array, P: Array) -> None:
        self.xi, self.P = np.tile(xi, (15, 1)), np.tile(P, (15, 1, 1))
        self._first_drift_var = P[0, 0]
        self._log_weights = np.zeros(15)  # logarithms, so that a placement that fell far behind can come back
        self.probabilities = np.full(15, 1 / 15)

    def predict(self, step: float, rate_var: float) -> None:
        """Eq. 13 to 18."""
        x, G = self.xi[:, 1:, None], np.zeros((15, 3, 3))
        G[:, 0, 0] = 1.0
        G[:, 1:, :1] = step * (PLACEMENTS @ x)
        G[:, 1:, 1:] = transitions(self.xi[:, 0], PLACEMENTS, step)
        self.xi[:, 1:] = (G[:, 1:, 1:] @ x)[:, :, 0]
        self.P = G @ self.P @ G.mT
        self.P[:, 2, 2] += rate_var

    def update(self, z: float, R: float, observe: Observe, learn: Callable[[float], float] | None = None) -> None:
        """Eq. 19 to 30. `learn` is told how surprising z is, and gives the factor by which R is off."""
        h = self.xi[:, 1]
        value, slope = observe(h)
        y, S = z - value, slope * slope * self.P[:, 1, 1] + R
        if learn:
            factor = learn(float(self.probabilities @ (y / np.sqrt(S))))
            R, S = R * factor, S * factor
            self._rescale(factor)
        self._weigh(-0.5 * (np.log(S) + y * y / S))
        for _ in range(_MOST_ITERATIONS):  # Gauss-Newton on eq. 19
            gain = self.P[:, 1] * (slope / (slope * slope * self.P[:, 1, 1] + R))[:, None]
            xi = self.xi + gain * (z - value - slope * (self.xi[:, 1] - h))[:, None]
            if self.probabilities @ (slope * (xi[:, 1] - h)) ** 2 < 0.1 * R:
                break
            h = xi[:, 1]
            value, slope = observe(h)
        kept = _IDENTITY - (gain * slope[:, None])[:, :, None] * _IDENTITY[1]
        P = kept @ self.P @ kept.mT + R * gain[:, :, None] * gain[:, None]  # Joseph's form stays positive definite
        self.xi, self.P = xi, 0.5 * (P + P.mT)

    def _rescale(self, factor: float) -> None:
        """As if all the measurements so far had been that much noisier. δ is never less known than at the start."""
        scale = np.full((15, 3), factor**0.5)
        scale[:, 0] = np.sqrt(np.minimum(factor, self._first_drift_var / self.P[:, 0, 0]))
        self.P *= scale[:, :, None] * scale[:, None]
        self._log_weights /= factor

    def _weigh(self, log_likelihood: Array) -> None:
        self._log_weights += log_likelihood
        self._log_weights -= self._log_weights.max()
        weights = np.exp(self._log_weights)
        self.probabilities = weights / weights.sum()
