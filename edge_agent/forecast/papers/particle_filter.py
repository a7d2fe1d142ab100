"""A weighted cloud of particles that does not collapse, however little process noise there is."""

from math import sqrt

import numpy as np

from edge_agent.core.arrays import Array

_KEPT = 0.5  # of a particle's place in the cloud, when it is rejuvenated
_LEAST_EFFECTIVE = 0.85  # the share of the particles that must still count: Cui, eq. 33
_MOST_STAGES = 40


def draw_normal(mean: Array, P: Array, count: int, rng: np.random.Generator) -> Array:
    """A row per state and a column per draw."""
    return mean[:, None] + _root(P) @ rng.standard_normal((len(mean), count))


class Cloud:
    """`x` has a row per state and a column per particle. The first state is the one that is measured."""

    def __init__(self, x: Array, rng: np.random.Generator) -> None:
        self.x, self.weights, self._rng = x, np.full(x.shape[1], 1 / x.shape[1]), rng

    def moments(self, values: Array) -> tuple[float, float]:
        """The mean and variance of a value that each particle has."""
        mean = float(values @ self.weights)
        return mean, float((values - mean) ** 2 @ self.weights)

    def stretch(self, factors: float | Array) -> None:
        """Widen the cloud about its mean, by one factor or by a column of them."""
        mean = (self.x @ self.weights)[:, None]
        self.x = mean + factors * (self.x - mean)

    def update(self, z: float, R: float) -> None:
        """Weigh by the likelihood. A surprise is taken in stages, or one particle would get all the weight."""
        left = 1.0
        for _ in range(_MOST_STAGES):
            misfit = (self.x[0] - z) ** 2 * (left / (2 * R))
            mean, variance = self.moments(misfit)
            share = 1 / max(2 * sqrt(variance), 1.0)
            self.weights = self.weights * np.exp(np.minimum(share * (mean - misfit), 50.0))
            self.weights /= self.weights.sum()
            if 1 / (self.weights @ self.weights) < _LEAST_EFFECTIVE * len(self.weights):
                self._rejuvenate()
            if share == 1:
                return
            left *= 1 - share

    def _rejuvenate(self) -> None:
        """Resample, and move the copies apart with Liu and West's kernel. Mean and covariance stay exactly the same."""
        count = len(self.weights)
        mean = (self.x @ self.weights)[:, None]
        spread = self.x - mean
        root = _root((spread * self.weights) @ spread.T)
        chosen = np.searchsorted(self.weights.cumsum()[:-1], (np.arange(count) + self._rng.random()) / count)
        white = _KEPT * (np.linalg.inv(root) @ spread[:, chosen])
        white += sqrt(1 - _KEPT**2) * self._rng.standard_normal(white.shape)
        white -= white.mean(axis=1, keepdims=True)
        self.x = mean + root @ np.linalg.inv(_root(white @ white.T / count)) @ white
        self.weights = np.full(count, 1 / count)


def _root(P: Array) -> Array:
    """The lower Cholesky factor. It is taken of the correlations, as the states differ by many orders of size."""
    sd = np.sqrt(np.maximum(P.diagonal(), 1e-200))
    root: Array = sd[:, None] * np.linalg.cholesky(P / sd / sd[:, None] + 1e-9 * np.eye(len(sd)))
    return root
