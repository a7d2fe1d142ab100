"""Learn how a stack's wear goes with its duty and with the time of year.

Age is counted in equivalent hours: an hour at the rated point is one, and other duty is more or less, by weights that
have wide priors. The record is regressed on that age, on a yearly wave, and on smooth bends. The bends take up whatever
moves only with age, since there the data cannot tell a cause from wear itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from math import log, sqrt
from typing import NamedTuple

import numpy as np

from edge_agent.core.arrays import Array
from edge_agent.core.status import CauseLoss
from edge_agent.forecast.adaptive import priors
from edge_agent.forecast.adaptive.duty import History, Spells
from edge_agent.forecast.adaptive.evidence import cosine_basis
from edge_agent.forecast.experience import EarlierLife

_STEPS = 3  # of Gauss and Newton
_FEWEST_POINTS = 24
_LEARNED_BELOW = 0.7  # of the prior's spread
_LEAST_YEARS = 0.9  # before a yearly wave can be told from a bend
_FURTHEST = 4.0  # prior spreads, past which a weight would be fitting something else
_Z_90 = 1.645


@dataclass(frozen=True)
class Weights:
    """A normal distribution of the causes' weights, in the order and the terms of `priors.CAUSES`."""

    names: tuple[str, ...]
    mean: Array
    cov: Array

    @classmethod
    def prior(cls, model: str, earlier: Sequence[EarlierLife] = ()) -> "Weights":
        causes = priors.CAUSES.get(model, {})
        pooled = [_pooled(name, cause, earlier) for name, cause in causes.items()]
        return cls(tuple(causes), np.array([c.mean for c in pooled]), np.diag([c.sd**2 for c in pooled]))

    @property
    def sd(self) -> Array:
        return np.sqrt(self.cov.diagonal())

    def compared(self, spells: Spells, hours: Array, to: Spells, to_hours: Array) -> tuple[float, float]:
        """The logarithm of one duty's mean pace over another's, and its spread."""
        ours, theirs = _paces(self.mean, spells) @ hours, _paces(self.mean, to) @ to_hours
        gradient = ours[1:] / ours[0] - theirs[1:] / theirs[0]
        ratio = log(ours[0] / hours.sum() / (theirs[0] / to_hours.sum()))
        return ratio, sqrt(gradient @ self.cov @ gradient + (priors.FORM_DOUBT * ratio) ** 2)


class Ageing(NamedTuple):
    """A record's points, with the swings of duty and season taken out."""

    weights: Weights
    edges_h: Array  # equivalent hours at the history's edges, scaled so that they end where the operating hours do
    hours: Array  # of the points, on that scale
    wear: Array
    first_swing: float  # the season's part in the wear of the first bin


def fit_causes(prior: Weights, history: History, hours: Array, wear: Array, span: float) -> Ageing:
    weights, seasonal = prior, history.years_dated >= _LEAST_YEARS and span > 0
    size, first_swing = sqrt(12) * float(wear.std()), 0.0
    if len(hours) >= _FEWEST_POINTS and size > 1e-9 * abs(span) and (history.spells or seasonal):
        middles_h = (history.edges_h[1:] + history.edges_h[:-1]) / 2
        waves = np.array([np.interp(hours, middles_h, wave) for wave in history.season])
        waves *= priors.SEASON * span / size * seasonal
        weights, swing = _regressed(prior, history, hours, wear / size, waves)
        wear, first_swing = (
            wear - size * swing @ waves,
            float(swing @ history.season[:, 0]) * priors.SEASON * span * seasonal,
        )
    edges_h = history.edges_h
    if history.spells:
        ages = _ages(weights.mean, history)[0]
        edges_h = edges_h[0] + (edges_h[-1] - edges_h[0]) * ages
    return Ageing(weights, edges_h, np.interp(hours, history.edges_h, edges_h), wear, first_swing)


def losses(weights: Weights, prior_model: str, history: History) -> list[CauseLoss]:
    """The loss so far by cause. The first is what the same hours would have cost at the rated point."""
    if not (spells := history.spells):
        return []
    hours, nudges = np.diff(history.edges_h), _Z_90 * np.diag(weights.sd)
    shares = _shares(np.vstack((weights.mean, weights.mean + nudges, weights.mean - nudges)), spells, hours)
    moves = shares[1:] - shares[0]
    low = shares[0] - np.sqrt((np.minimum(moves, 0.0) ** 2).sum(axis=0))
    high = shares[0] + np.sqrt((np.maximum(moves, 0.0) ** 2).sum(axis=0))
    learned = (weights.sd < _LEARNED_BELOW * Weights.prior(prior_model).sd).tolist()
    rows = zip(("time", *weights.names), shares[0].tolist(), low.tolist(), high.tolist(), (True, *learned), strict=True)
    return [CauseLoss(*row) for row in rows]


def _shares(means: Array, spells: Spells, hours: Array) -> Array:
    """A row of percentages for each row of weights."""
    by_load, by_heat = np.exp(_load_effect(means.T[:, :, None], spells)), np.exp(means[:, 1:2] * spells.warmer_k)
    # Load and temperature multiply, so each gets half of what they add together.
    steady = np.array([(by_load - 1) * (by_heat + 1), (by_heat - 1) * (by_load + 1)]) @ hours / 2
    counted = np.exp(means[:, 2:]) * (np.array(spells[3 : means.shape[1] + 1]) @ hours)
    parts = np.column_stack((np.full(len(means), hours.sum()), *steady, counted))
    parts *= 100 / parts.sum(axis=1, keepdims=True)
    return parts


def _load_effect(mean: Array, spells: Spells) -> Array:
    effect: Array = mean[0] * (spells.load - 1) + (mean[0] * spells.load_sd) ** 2 / 2
    return effect


def _paces(mean: Array, spells: Spells) -> Array:
    """A row of the pace, and a row of its derivative by each weight."""
    steady = np.exp(np.minimum(_load_effect(mean, spells) + mean[1] * spells.warmer_k, 30.0))
    counted = np.exp(mean[2:, None]) * np.array(spells[3 : len(mean) + 1])
    by_load = steady * (spells.load - 1 + mean[0] * spells.load_sd**2)
    return np.array([steady + counted.sum(axis=0), by_load, steady * spells.warmer_k, *counted])


def _ages(mean: Array, history: History) -> Array:
    """A row of the equivalent hours at each edge, from 0 to 1, and a row of its derivative by each weight."""
    assert history.spells
    ages = np.zeros((len(mean) + 1, len(history.edges_h)))
    ages[:, 1:] = (_paces(mean, history.spells) * np.maximum(np.diff(history.edges_h), 1e-9)).cumsum(axis=1)
    ages /= ages[0, -1]
    ages[1:] -= ages[1:, -1:] * ages[0]
    return ages


def _regressed(prior: Weights, history: History, hours: Array, y: Array, waves: Array) -> tuple[Weights, Array]:
    """The weights, and the coefficients of `waves`, which are scaled so that those are 0 ± 1 beforehand."""
    u = (hours - hours[0]) / (hours[-1] - hours[0])
    bends = priors.AGE_BEND * np.array([u**2, u**3, u**10, np.exp(-u / 0.04), np.exp(-u / 0.2)])
    if not history.spells:
        return prior, _bayes(y, np.array([*waves, 3 * u]), bends, 0.0)[0][:2]
    mean, sd, count = prior.mean, prior.sd, len(prior.mean)
    straight_odds = priors.STRAIGHT_ODDS * _abruptness(prior, history)
    for _ in range(_STEPS):
        age, *slopes = (np.interp(hours, history.edges_h, row) for row in _ages(mean, history))
        rate = max(float((age - age.mean()) @ y / (age.var() * len(y))), 0.0)
        effects = rate * sd[:, None] * np.array(slopes)
        so_far = (mean - prior.mean) / sd
        found, cov = _bayes(y + so_far @ effects, np.array([*waves, *effects, 3 * age]), bends, straight_odds)
        moved = np.minimum(np.maximum(found[2 : 2 + count], -_FURTHEST), _FURTHEST)
        # A weight that is a logarithm can overshoot, so no step is longer than one spread.
        mean = prior.mean + sd * (so_far + np.minimum(np.maximum(moved - so_far, -1.0), 1.0))
        if np.abs(moved - so_far).max() < 0.1:
            break
    return Weights(prior.names, mean, cov[2 : 2 + count, 2 : 2 + count] * sd * sd[:, None]), found[:2]


def _abruptness(prior: Weights, history: History) -> float:
    """From 0 for a duty that only drifts, to 1 for one that has made its whole change within an eighth of the life."""
    edges_h = np.linspace(history.edges_h[0], history.edges_h[-1], 17)
    paces = np.diff(np.interp(edges_h, history.edges_h, _ages(prior.mean, history)[0]))
    share = float(np.abs(paces[2:] - paces[:-2]).max() / (np.ptp(paces) + 1e-12))
    return min(max(3 * share - 1.5, 0.0), 1.0)


@cache
def _precisions(points: int) -> Array:
    """A row for each kind of noise, and a column for each frequency, in units of the white part."""
    angle = np.pi * np.arange(1, points) / points
    precisions: Array = 1 / (1 + np.array(priors.WALKS)[:, None] / (2 - 2 * np.cos(angle)))
    return precisions


def _bayes(y: Array, columns: Array, bends: Array, straight_odds: float) -> tuple[Array, Array]:
    """The mean and covariance of the coefficients of `columns`, which are 0 ± 1 beforehand, over all kinds of noise.

    Each kind is tried with and without the first two columns, which are the yearly wave. It is also tried with
    next to no `bends`, at `straight_odds`: a change of rate that comes just when the duty steps is no accident of age.
    """
    columns = np.concatenate((columns, bends))
    count, basis = len(columns), cosine_basis(len(y))
    X, z = columns @ basis.T, basis @ y
    sizes, odds_of_sizes = [], []
    for wave, wave_odds in ((0.0, 1.0), (1.0, priors.SEASON_ODDS * bool(columns[:2].any()))):
        for bend, bend_odds in ((1.0, 1.0), (priors.NEARLY_STRAIGHT, straight_odds)):
            if wave_odds * bend_odds:
                sizes.append([wave] * 2 + [1.0] * (count - 2 - len(bends)) + [bend] * len(bends))
                odds_of_sizes.append(wave_odds * bend_odds)
    precision, kept = np.concatenate([_precisions(len(y))] * len(sizes)), np.repeat(sizes, len(priors.WALKS), axis=0)
    weighted = X * precision[:, None] * kept[:, :, None]
    XX, Xz, zz = weighted @ X.T * kept[:, None], weighted @ z, precision @ (z * z)
    noise_var, eye = zz / len(z) / 100, np.eye(count)
    for _ in range(2):  # the noise is what the fit leaves, and the fit depends on the noise
        cov = np.linalg.inv(XX / noise_var[:, None, None] + eye)
        mean = (cov @ Xz[:, :, None])[:, :, 0] / noise_var[:, None]
        left = zz - 2 * (mean * Xz).sum(axis=1) + (mean[:, None] @ XX @ mean[:, :, None])[:, 0, 0]
        free = len(z) - count + np.trace(cov, axis1=1, axis2=2)
        used_var, noise_var = noise_var, np.maximum(left / free, 1e-8)
    misfit = left / used_var + (mean * mean).sum(axis=1)
    evidence = np.linalg.slogdet(cov)[1] + np.log(precision / used_var[:, None]).sum(axis=1) - misfit
    odds = np.exp((evidence - evidence.max()) / 2) * np.repeat(odds_of_sizes, len(priors.WALKS))
    odds /= odds.sum()
    mixed = odds @ mean
    apart = mean - mixed
    return mixed, np.tensordot(odds, cov, 1) + (apart.T * odds) @ apart


def _pooled(name: str, prior: priors.Cause, earlier: Sequence[EarlierLife]) -> priors.Cause:
    """The prior of one cause, once what earlier lives made of it is taken in."""
    between = (priors.LIKE_STACKS_DIFFER * prior.sd) ** 2
    precision = 1 / (prior.sd**2 - between)
    total = prior.mean * precision
    for weight in (weight for life in earlier for cause, weight in life.causes.items() if cause == name):
        if (gained := weight.sd**-2 - prior.sd**-2) > 0.1 / prior.sd**2:  # the life's own evidence, less the prior
            value = (weight.value / weight.sd**2 - prior.mean / prior.sd**2) / gained
            precision += 1 / (1 / gained + between)
            total += value / (1 / gained + between)
    return priors.Cause(total / precision, sqrt(1 / precision + between))
