"""Bayesian regression of a record on each hypothesis, under each kind of noise. It knows nothing of stacks.

    y = amplitude × hypothesis + Gaussian terms,   with the terms' covariance given up to a common scale

The amplitude has a flat prior, and the scale an inverse gamma one, so all the integrals are closed forms.
"""

from typing import NamedTuple

import numpy as np

from edge_agent.core.arrays import Array, Indices

_FREEDOM = 1.5  # of the scale's prior, which makes the likelihood Student's t


class Fit(NamedTuple):
    """Each array begins with an axis for the kinds of noise, and ends with one for the hypotheses."""

    log_likelihood: Array
    amplitude: Array
    amplitude_var: Array
    scale: Array  # of all variances
    z: Array  # of the amplitude, had the last observation been left out


class Regression:
    def __init__(self, y: Array, covs: Array) -> None:
        """`covs` has a matrix for each kind of noise: first over the observations, then over what is to be known."""
        n = len(y)
        root = np.linalg.cholesky(covs[:, :n, :n])
        self._whiten, self._log_det = np.linalg.inv(root), np.log(root.diagonal(axis1=1, axis2=2)).sum(axis=1)
        self._y = self._whiten @ y
        cross = self._whiten @ covs[:, :n, n:]
        self._gain = cross.mT @ self._whiten
        self._estimates, self.covs = self._gain @ y, covs[:, n:, n:] - cross.mT @ cross

    def fit(self, hypotheses: Array) -> Fit:
        """`hypotheses` has a column for each."""
        p, y = self._whiten @ hypotheses, self._y
        pp, py = np.einsum("knh,knh->kh", p, p), (y[:, None] @ p)[:, 0]
        amplitude, freedom = py / pp, _FREEDOM + y.shape[1] - 1
        scale = (_FREEDOM + np.maximum((y * y).sum(axis=1)[:, None] - amplitude * py, 0.0)) / freedom
        log_likelihood = -self._log_det[:, None] - np.log(pp) / 2 - freedom / 2 * np.log(scale)
        z = (py - y[:, -1:] * p[:, -1]) / np.sqrt(scale * np.maximum(pp - p[:, -1] ** 2, 1e-12))
        return Fit(log_likelihood, amplitude, scale / pp, scale, z)

    def unknowns(self, hypotheses: Array, at_unknowns: Array, kinds: Indices) -> tuple[Array, Array]:
        """For pairs of a hypothesis and a kind, the unknowns' means are `intercept + amplitude × slope`."""
        explained = (self._gain @ hypotheses)[kinds, :, np.arange(len(kinds))].T
        return self._estimates[kinds].T, at_unknowns - explained


def thinned(log_weights: Array, most: int) -> tuple[Indices, Array]:
    """At most so many items that stand for all, and their weights: systematic resampling, which spares the heavy."""
    weights = np.exp(log_weights - log_weights.max())
    least = weights.sum() / most
    for _ in range(4):  # Fearnhead and Clifford's threshold, nearly
        least = max(weights[weights < least].sum() / max(most - (weights >= least).sum(), 1), least / 10)
    taken = np.diff(np.floor(np.minimum(weights / least, 1.0).cumsum() + 0.5), prepend=0.0).nonzero()[0]
    kept = np.maximum(weights[taken], least)
    return taken, kept / kept.sum()
