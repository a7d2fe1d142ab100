"""Autoregressive noise, from the residuals of several cells taken as runs of one process (section 3.1)."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, signal, special

from edge_agent.core.arrays import Array

_HIGHEST_ORDER = 12
_POINTS_PER_ORDER = 10
_F_TO_ENTER = 0.01  # a p-value
_ROUNDS = 3


@dataclass(frozen=True)
class Noise:
    variance: float
    phi: Array  # eq. 2; empty for white noise

    def autocorrelation(self, lags: int) -> Array:
        """Eq. 5, from lag 0. The first q equations are solved together, and the rest follow from them."""
        q = len(self.phi)
        if q == 0:
            return np.eye(1, lags).ravel()
        equations = np.eye(q + 1)
        for k in range(1, q + 1):
            np.subtract.at(equations[k], np.abs(k - np.arange(1, q + 1)), self.phi)
        first = np.linalg.solve(equations, np.eye(q + 1)[0])
        recursion = np.r_[1.0, -self.phi]
        rest, _ = signal.lfilter([1.0], recursion, np.zeros(lags), zi=signal.lfiltic([1.0], recursion, first[::-1]))
        return np.concatenate([first, rest])[:lags]

    def innovations(self, residuals: Array) -> Array:
        """The γ of eq. 2, a column per cell: white if the model holds."""
        return np.asarray(signal.lfilter(np.r_[1.0, -self.phi], [1.0], residuals, axis=0)[len(self.phi) :])

    def sampling_covariance(self, X: Array) -> Array:
        """What this noise alone does to least-squares coefficients.

        The paper estimates by OLS and takes the covariance of GLS, which is smaller. This one is exact for OLS.
        """
        solver = np.linalg.pinv(X)
        return np.asarray(self.variance * solver @ linalg.matmul_toeplitz(self.autocorrelation(len(X)), solver.T))


def fit_noise(residuals: Array, X: Array) -> Noise:
    """`residuals` has a column per cell, each left by a least-squares fit on `X`."""
    points, seen = len(residuals), float(np.mean(residuals**2))
    if seen == 0:
        return Noise(0.0, np.empty(0))
    highest = min(_HIGHEST_ORDER, points // _POINTS_PER_ORDER)
    lagged = sliding_window_view(residuals, highest + 1, axis=0)[..., ::-1].reshape(-1, highest + 1)
    products = lagged.T @ lagged / len(lagged)
    # The fit has taken the slowest part of the noise, about as much from each short lag. Eq. 6 gives it back for white
    # noise. Correlated noise loses more, and how much depends on the estimate, hence the rounds.
    taken = seen * X.shape[1] / (points - X.shape[1])
    for _ in range(_ROUNDS):
        noise = Noise(seen + taken, _stepwise(products + taken, len(lagged)))
        taken = float(np.trace(noise.sampling_covariance(X) @ X.T @ X)) / points
    return noise


def _stepwise(products: Array, count: int) -> Array:
    """Add lags for as long as an F-test asks for them and the process stays stationary."""
    phi: Array = np.empty(0)
    unexplained = products[0, 0]
    for order in range(1, len(products)):
        lags, freedom = slice(1, order + 1), count - order
        longer = np.linalg.lstsq(products[lags, lags], products[0, lags])[0].astype(float)
        left = products[0, 0] - longer @ products[0, lags]
        needed = (unexplained - left) * freedom > special.fdtri(1, freedom, 1 - _F_TO_ENTER) * left
        if not needed or np.abs(np.roots(np.r_[1.0, -longer])).max() > 1 - 1e-6:
            break
        phi, unexplained = longer, left
    return phi
