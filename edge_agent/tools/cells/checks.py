"""The paper's checks of its own assumptions (section 5), and one that it leaves to later work: shared noise."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from edge_agent.core.arrays import Array
from edge_agent.tools.cells.model import CellModel, Limit

_LEVEL = 0.05
_LILLIEFORS = 0.895  # Stephens' (1974) critical value at that level
_LEAST_R2 = 0.95  # the lowest that the paper met
_NEGLIGIBLE = 0.05
_LAGS = 20
_CURVES = 10_000


class Check(NamedTuple):
    assumption: str
    holds: bool
    finding: str


def check_assumptions(model: CellModel, limit: Limit) -> list[Check]:
    innovations = model.own_noise.innovations(model.own_residuals)
    order = len(model.own_noise.phi)
    return [
        _fit(model),
        _degree(model),
        _monotone(model, limit),
        _random_effects(model),
        _per_cell("Noise is normal", "Lilliefors' test", not_normal(innovations)),
        _per_cell(f"Noise is AR({order})", "the Ljung-Box test", not_white(innovations, order)),
        _independent(model),
    ]


def r_squared(model: CellModel) -> Array:
    """Per cell. A constant is explained in full."""
    variance = model.values.var(axis=0)
    moves = np.ptp(model.values, axis=0) > 0
    return np.asarray(1 - np.divide(model.residuals.var(axis=0), variance, out=np.zeros(model.cells), where=moves))


def not_normal(innovations: Array) -> list[bool]:
    m = len(innovations)
    fitted = special.ndtr(np.sort(_standardised(innovations), axis=0))
    steps = np.arange(m + 1)[:, None] / m
    distance = np.maximum(steps[1:] - fitted, fitted - steps[:-1]).max(axis=0)
    return list((distance * (m**0.5 - 0.01 + 0.85 / m**0.5) > _LILLIEFORS) & innovations.any(axis=0))


def not_white(innovations: Array, order: int) -> list[bool]:
    m, cells = innovations.shape
    lags = np.arange(1, max(min(_LAGS, m // 4), order + 1) + 1)
    statistic = m * (m + 2) * (1 / (m - lags)) @ autocorrelation(innovations, len(lags) + 1)[1:] ** 2
    # All cells share the estimate of φ, so each loses only its part of those degrees of freedom.
    return list(stats.chi2.sf(statistic, len(lags) - order / cells) < _LEVEL)


def autocorrelation(columns: Array, lags: int) -> Array:
    """A row per lag, from 0."""
    m, z = len(columns), _standardised(columns)
    return np.array([np.sum(z[k:] * z[: m - k], axis=0) / (m - 1) for k in range(lags)])


def _standardised(columns: Array) -> Array:
    sd = columns.std(axis=0, ddof=1)
    return np.asarray((columns - columns.mean(axis=0)) / np.where(sd > 0, sd, 1))


def _per_cell(assumption: str, test: str, rejected: list[bool]) -> Check:
    by_chance = stats.binom.isf(_LEVEL, len(rejected), _LEVEL)
    return Check(assumption, bool(sum(rejected) <= by_chance), f"{sum(rejected)} of {len(rejected)} cells fail {test}")


def _fit(model: CellModel) -> Check:
    r2 = r_squared(model)
    return Check("The curves fit", bool(r2.min() >= _LEAST_R2), f"R² is {r2.min():.3f} to {r2.max():.3f}")


def _degree(model: CellModel) -> Check:
    """Whether the next power is a feature of the population, and not just of one cell's path."""
    higher = CellModel(model.hours, model.values, model.degree + 1)
    top = np.eye(higher.degree + 1)[-1]
    error = max(higher.mean_variance(top) ** 0.5, 1e-12 * np.abs(model.values).max(), 1e-300)
    p = float(2 * stats.t.sf(abs(higher.population.mean[-1]) / error, model.cells - 1))
    return Check(f"Degree {model.degree} is enough", p >= _LEVEL, f"p = {p:.2g} for a term of degree {higher.degree}")


def _monotone(model: CellModel, limit: Limit) -> Check:
    population, draw = model.population, np.random.default_rng(0)
    drawn = draw.multivariate_normal(population.mean, population.between, _CURVES, method="eigh", check_valid="ignore")
    curves = drawn @ model.basis(np.linspace(model.hours[0], model.hours[-1], 101)).T
    share = float(np.mean((limit.sign * np.diff(curves) < 0).any(axis=1)))
    return Check("Wear never turns back", share <= _NEGLIGIBLE, f"{share:.1%} of the population's curves do")


def _random_effects(model: CellModel) -> Check:
    total, sampling = float(np.trace(model.population.total)), float(np.trace(model.population.sampling))
    share = min(sampling / total, 1.0) if total else 1.0
    differ = share * stats.chi2.isf(_LEVEL, model.cells - 1) < model.cells - 1
    return Check(
        "Cells really differ", bool(differ), f"noise explains {share:.1%} of the variance between their curves"
    )


def _independent(model: CellModel) -> Check:
    share = model.shared_variance / (model.shared_variance + model.own_noise.variance or 1)
    return Check("Noise is each cell's own", share < 0.5, f"{share:.0%} of its variance is shared by all cells")
