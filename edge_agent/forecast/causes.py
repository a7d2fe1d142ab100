"""Age in equivalent hours. An hour at the rated point is one, and an hour of other duty is

exp(w₁ × (load − 1) + w₂ × kelvin over rated) + exp(w₃) × starts + exp(w₄) × load changes + exp(w₅) × idling
"""

from collections.abc import Iterator, Mapping, Sequence
from math import log, sqrt
from typing import NamedTuple, get_args

import numpy as np

from edge_agent.core.arrays import Array
from edge_agent.core.status import CauseLoss
from edge_agent.forecast.experience import CauseName, Duty, EarlierLife
from edge_agent.forecast.tabulated import Z_90
from edge_agent.models.base import Normal

YEAR_H = 8766.0
CAUSES: tuple[CauseName, ...] = get_args(CauseName)
_NO_CAUSE = Normal(-30.0, 1e-6)
_LIKE_STACKS_DIFFER = 0.35  # in a weight, as a share of its prior's spread
_LEARNED_BELOW = 0.7  # of the prior's spread
_FORM_SD = 0.12  # the share of a change of pace by which the exponential law may be off


class Duties(NamedTuple):
    """Each array has a value for each block of a record, with the meaning that it has in `Duty`."""

    hours: Array
    load: Array
    load_sd: Array
    warmer_k: Array
    starts_per_h: Array
    load_changes_per_h: Array
    idling_share: Array

    @classmethod
    def of(cls, duties: Sequence[Duty]) -> "Duties":
        return cls(*np.array([[1.0, *dict(duty).values()] for duty in duties]).T)

    def of_last_year(self, calendar_h: Array) -> "Duties":
        within = (YEAR_H - calendar_h[::-1].cumsum()[::-1]) / calendar_h + 1
        return self._replace(hours=self.hours * within.clip(1e-12, 1.0))

    def mean(self) -> dict[str, float]:
        means = dict(zip(self._fields, np.average(self, axis=1, weights=self.hours).tolist(), strict=True))
        means["load_sd"] = sqrt(np.average(self.load_sd**2 + (self.load - means["load"]) ** 2, weights=self.hours))
        return {name: means[name] for name in Duty.model_fields}


class Weights(NamedTuple):
    """A normal distribution of the weights of `CAUSES`."""

    mean: Array
    cov: Array

    @classmethod
    def prior(cls, usual: Mapping[str, Normal], earlier: Sequence[EarlierLife] = ()) -> "Weights":
        mean, sd = np.transpose([_pooled(cause, usual.get(cause, _NO_CAUSE), earlier) for cause in CAUSES])
        return cls(mean, np.diag(sd * sd))

    @property
    def sd(self) -> Array:
        return np.sqrt(self.cov.diagonal())

    def learned(self, usual: Mapping[str, Normal]) -> dict[str, Normal]:
        """The weights that are known much better than they usually are."""
        known = zip(CAUSES, map(Normal, self.mean.tolist(), self.sd.tolist()), strict=True)
        return {cause: now for cause, now in known if cause in usual and now.sd < _LEARNED_BELOW * usual[cause].sd}

    def compared(self, duties: Duties, to: Duties) -> Normal:
        """The logarithm of one duty's mean pace over another's."""
        ours, theirs = (paces(self.mean, each) @ each.hours / each.hours.sum() for each in (duties, to))
        ratio, gradient = log(ours[0] / theirs[0]), ours[1:] / ours[0] - theirs[1:] / theirs[0]
        return Normal(ratio, sqrt(max(gradient @ self.cov @ gradient, 0.0) + (_FORM_SD * ratio) ** 2))


def paces(weights: Array, duties: Duties) -> Array:
    """A row of the equivalent hours in an hour, and a row of its derivative by each weight."""
    steady = np.exp(np.clip(_exponents(weights, duties).sum(axis=0), -30.0, 30.0))
    counted = np.exp(weights[2:, None]) * np.array(duties[-3:])
    by_load = steady * (duties.load - 1 + weights[0] * duties.load_sd**2)
    return np.array([steady + counted.sum(axis=0), by_load, steady * duties.warmer_k, *counted])


def totals(weights: Array, duties: Duties) -> Array:
    """From the record's start to each edge of its blocks: a row of hours, and a row for each of `paces`."""
    sums = np.zeros((len(CAUSES) + 2, len(duties.hours) + 1))
    sums[0, 1:], sums[1:, 1:] = duties.hours, paces(weights, duties) * duties.hours
    return sums.cumsum(axis=1)


def ages_at(hours: Array, weights: Array, duties: Duties | None, now_h: float) -> tuple[Array, Array]:
    """Equivalent hours, scaled to meet operating hours now, and a row of their derivative by each weight."""
    if not duties:
        return hours, np.zeros((len(CAUSES), len(hours)))
    sums = totals(weights, duties)
    watched_h, (age, *by_cause) = sums[0], sums[1:] * sums[0, -1] / sums[1, -1]
    rows = age - watched_h, *(row - row[-1] * age / age[-1] for row in by_cause)
    ahead, *by_cause = (np.interp(hours, now_h - watched_h[-1] + watched_h, row) for row in rows)
    return hours + ahead, np.array(by_cause)


def shares(weights: Weights, usual: Mapping[str, Normal], duties: Duties, of_steps: float) -> Iterator[CauseLoss]:
    """The loss so far by cause. Load and temperature get what they add to the same hours at the rated point."""
    of_steps = min(max(of_steps, 0.0), 1.0)

    def percents(mean: Array) -> Array:
        pace, _, _, *counted = paces(mean, duties)
        steady, harder = pace - np.sum(counted, axis=0), np.maximum(_exponents(mean, duties), 1e-12)
        parts = np.array([np.minimum(steady, 1), *np.maximum(steady - 1, 0) * harder / harder.sum(axis=0), *counted])
        found: Array = parts @ duties.hours * 100 * (1 - of_steps) / (pace @ duties.hours)
        return found

    middle, nudges = percents(weights.mean), Z_90 * np.diag(weights.sd)[: len(usual)]
    moves = np.array([percents(weights.mean + nudge) for nudge in (*nudges, *-nudges)]) - middle
    low, high = (middle + sign * np.linalg.norm(np.maximum(sign * moves, 0), axis=0) for sign in (-1, 1))
    learned = {"time", *weights.learned(usual)}
    for cause, *percent in zip(("time", *CAUSES), middle, low.clip(0), high.clip(0, 100), strict=True):
        if cause == "time" or cause in usual:
            yield CauseLoss(cause, float(percent[0]), float(percent[1]), float(percent[2]), cause in learned)
    if of_steps:
        yield CauseLoss("steps", 100 * of_steps, 100 * of_steps, 100 * of_steps, learned=True)


def _exponents(weights: Array, duties: Duties) -> Array:
    by_load = weights[0] * (duties.load - 1) + (weights[0] * duties.load_sd) ** 2 / 2
    return np.array([by_load, weights[1] * duties.warmer_k])


def _pooled(cause: CauseName, usual: Normal, earlier: Sequence[EarlierLife]) -> Normal:
    """One cause's prior, given what earlier lives made of it: a normal hierarchical model."""
    between = (_LIKE_STACKS_DIFFER * usual.sd) ** 2
    precision = 1 / (usual.sd**2 - between)
    total = usual.mean * precision
    for weight in (life.causes[cause] for life in earlier if cause in life.causes):
        if (gained := weight.sd**-2 - usual.sd**-2) > 0.1 / usual.sd**2:  # the life's own evidence, less the prior
            precision += 1 / (1 / gained + between)
            total += (weight.value / weight.sd**2 - usual.mean / usual.sd**2) / gained / (1 / gained + between)
    return Normal(total / precision, sqrt(1 / precision + between))
