"""A polynomial per cell, whose coefficients are drawn from one normal population (sections 2 to 4)."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg, optimize, special

from edge_agent.core.arrays import Array
from edge_agent.tools.cells.noise import fit_noise

TAIL = 0.05  # each side of a 90 % interval
_CERTAIN = 9.0  # standard deviations
_NODES = 4000


class Limit(NamedTuple):
    value: float
    rising: bool  # a cell fails above the value, not below it

    @property
    def sign(self) -> float:
        """Of a change that takes a cell towards failure."""
        return 1.0 if self.rising else -1.0


class Estimate(NamedTuple):
    """The population at one time. These are the columns of `cells --out`."""

    hours: float
    mean: float
    mean_low: float
    mean_high: float
    prediction_low: float
    prediction_high: float
    reliability: float
    reliability_low: float
    reliability_high: float
    variation: float | None  # None where the mean is zero


@dataclass(frozen=True)
class Population:
    coefficients: Array  # a row per cell
    sampling: Array  # the part of their covariance that is due to noise

    @cached_property
    def mean(self) -> Array:
        return np.asarray(self.coefficients.mean(axis=0))  # eq. 9

    @cached_property
    def total(self) -> Array:
        return np.atleast_2d(np.cov(self.coefficients, rowvar=False))  # eq. 10

    @cached_property
    def between(self) -> Array:
        """Eq. 11, kept non-negative definite as by Amemiya (1985): no direction may vary by less than nothing."""
        floor = 1e-12 * np.trace(self.total + self.sampling) or 1e-100  # a record may be free of noise
        sampling = self.sampling + floor * np.eye(len(self.mean))
        ratios, vectors = linalg.eigh(self.total, sampling)
        directions = sampling @ vectors
        return np.asarray(directions * np.maximum(ratios - 1, 0) @ directions.T)


class CellModel:
    """Fitted to `values`, which has a row for each of `hours` and a column per cell.

    The paper takes the cells' noise as independent. In a stack most of it is shared, since all cells see one current
    and one temperature. Shared noise does not spread the cells, and more cells do not average it out of the mean, so
    the two kinds are fitted apart. With nothing shared, this is the paper's model.
    """

    def __init__(self, hours: Array, values: Array, degree: int) -> None:
        self.hours, self.values, self.degree = hours, values, degree
        self.cells = n = int(values.shape[1])
        X = self.basis(hours)
        coefficients = np.linalg.lstsq(X, values)[0].astype(float)
        self.residuals = values - X @ coefficients
        common = self.residuals.mean(axis=1, keepdims=True)
        self.own_residuals = (self.residuals - common) * np.sqrt(n / (n - 1))
        self.own_noise = fit_noise(self.own_residuals, X)
        self.population = Population(coefficients.T, self.own_noise.sampling_covariance(X))
        of_mean = fit_noise(common, X)
        self.shared_variance = max(of_mean.variance - self.own_noise.variance / n, 0.0)
        self._shared_sampling = of_mean.sampling_covariance(X) - self.population.sampling / n

    def basis(self, hours: Array) -> Array:
        """Legendre polynomials over the record. They span the paper's powers, and keep their digits at 80,000 h."""
        first, last = self.hours[0], self.hours[-1]
        return np.asarray(legendre.legvander(2 * (hours - first) / (last - first) - 1, self.degree))

    def mean_variance(self, x: Array) -> float:
        """Of the estimate of `x @ population.mean`."""
        return _along(x, self.population.total) / self.cells + _along(x, self._shared_sampling)

    def estimate(self, hours: float, limit: Limit) -> Estimate:
        x = self.basis(np.array([hours]))[0]
        mean, spread = float(x @ self.population.mean), _along(x, self.population.between) ** 0.5
        student = float(special.stdtrit(self.cells - 1, 1 - TAIL))
        of_mean = student * self.mean_variance(x) ** 0.5  # eq. 12
        noise_variance = self.own_noise.variance + self.shared_variance
        of_reading = student * (spread**2 + noise_variance + self.mean_variance(x)) ** 0.5  # eq. 13 and 14
        margin = limit.sign * (limit.value - mean)
        reliability = float(special.ndtr(margin / spread)) if spread else float(margin > 0)  # eq. 16
        low, high = self._reliability_bounds(x, margin)
        return Estimate(
            hours=hours,
            mean=mean,
            mean_low=mean - of_mean,
            mean_high=mean + of_mean,
            prediction_low=mean - of_reading,
            prediction_high=mean + of_reading,
            reliability=reliability,
            reliability_low=min(low, reliability),
            reliability_high=max(high, reliability),
            variation=spread / abs(mean) if mean else None,  # eq. 17
        )

    def _reliability_bounds(self, x: Array, margin: float) -> tuple[float, float]:
        """Appendix B, by quadrature over its χ² pivot, and with the noise that it leaves out.

        Without noise this is the noncentral t interval. With it, a spread that is lost in the noise gives a wide
        interval, where the paper's would shrink to a point.
        """
        total = _along(x, self.population.total) * _pivots(self.cells)
        spread = np.sqrt(np.maximum(total - _along(x, self.population.sampling), 0))
        error = np.sqrt(total / self.cells + _along(x, self._shared_sampling))
        if not error.all():
            return float(margin > 0), float(margin > 0)

        def excess(z: float, chance: float) -> float:
            return float(special.ndtr((z * spread - margin) / error).mean()) - chance

        def bound(chance: float) -> float:
            if excess(-_CERTAIN, chance) >= 0:
                return 0.0
            if excess(_CERTAIN, chance) <= 0:
                return 1.0
            return float(special.ndtr(optimize.brentq(excess, -_CERTAIN, _CERTAIN, args=(chance,), xtol=1e-6)))

        return bound(TAIL), bound(1 - TAIL)


@cache
def _pivots(cells: int) -> Array:
    """Equally likely ratios of a true variance to its estimate from so many cells."""
    return np.asarray((cells - 1) / special.chdtri(cells - 1, (np.arange(_NODES) + 0.5) / _NODES))


def _along(x: Array, covariance: Array) -> float:
    return max(float(x @ covariance @ x), 0.0)
