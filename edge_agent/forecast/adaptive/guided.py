"""The forecast that experience and the data sheet give for a record, and how far it is to be believed."""

from math import hypot, log, sqrt
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from edge_agent.core.arrays import Array
from edge_agent.forecast.adaptive import priors
from edge_agent.forecast.adaptive.paths import USUAL_SHAPES, Record, match
from edge_agent.forecast.adaptive.population import Length, Population
from edge_agent.forecast.tabulated import log_normal_cdf

_STEP = priors.PATH_BLUR / 3  # lives that are nearer than this in their logarithm are pooled
_LEAST_CHANCE = 1e-5
_ENOUGH_LIVES = 3.0  # to say that a shape is unlike theirs


class Guided(NamedTuple):
    """Remaining life as a mixture of log-normal distributions."""

    ended: float  # the chance that the limit has been passed
    chances: Array
    log_medians: Array
    log_sd: float
    own_share: float  # of the forecast that should come from the stack's own trend instead
    veto: float  # the odds of that trend where it is the gloomier
    unlike: float  # the chance that the record contradicts what was known

    def cdf(self, hours: Array) -> Array:
        by_path = log_normal_cdf(hours, self.log_medians[:, None], self.log_sd)
        chance: Array = self.ended + (1 - self.ended) * (self.chances @ by_path)
        return chance

    def landmarks_h(self) -> Array:
        return np.exp(np.linspace(self.log_medians[0] - 3 * self.log_sd, self.log_medians[-1] + 3 * self.log_sd, 40))


def guided(record: Record, level_sd: float, known: Population, length: Length) -> Guided:
    """`length` is the population's, at this stack's duty."""
    found = match(record, known.shapes, length.nodes(), known.least_misfit)
    # Kinship and the blur each take a part of the spread of lives, which is left to the length of a path otherwise.
    kin = priors.KINSHIP * max(1 - 2 / len(known.lived), 0.0) if known.lived else 0.0
    scale = sqrt(max((1 - kin**2) * length.scale**2 - priors.PATH_BLUR**2, (length.scale / 2) ** 2))
    masses = length._replace(scale=scale).masses(found.log_lives, kin * known.longer[:, None])
    chances = found.likelihood * known.odds[:, None] * masses / masses.sum(axis=1, keepdims=True) + 1e-300
    no_path = priors.NO_PATH_ODDS * (1 + priors.NO_PATH_FITS**2) ** (-record.misfit_power / 2)
    no_path /= no_path + float(chances.sum())
    chances /= chances.sum()

    log_ends = np.log(record.now_h + found.left_h)
    lived = float((chances * np.exp(log(max(record.now_h, 1e-6)) - log_ends)).sum())
    usual = float(chances[: len(USUAL_SHAPES)].sum())
    like = np.abs(log_ends - length.centre) < priors.UNLIKE_BEYOND * length.scale
    unlike = 1 - float(chances[like].sum())
    if sum(each.worth for each in known.lived) >= _ENOUGH_LIVES:
        # The usual shapes often fit a young record as well as any earlier life does, so they must win clearly.
        unlike = max(unlike, (1 - float((chances * like)[len(USUAL_SHAPES) :].sum())) ** 4)

    places = np.rint(np.log(found.left_h) / _STEP).astype(int).ravel()
    pooled = np.bincount(places - places.min(), chances.ravel())
    kept = np.flatnonzero(pooled > _LEAST_CHANCE)
    gap, level_sd = 1 - record.level, max(level_sd, 1e-9)
    return Guided(
        ended=float(ndtr(-gap / level_sd)),
        chances=pooled[kept] / pooled[kept].sum(),
        log_medians=_STEP * (kept + places.min()),
        log_sd=hypot(priors.PATH_BLUR, level_sd / max(gap, level_sd)),
        own_share=no_path + (1 - no_path) * usual * _ramp(lived, *priors.HANDOVER),
        veto=priors.OWN_VETO * _ramp(lived, *priors.VETO_FROM),
        unlike=max(unlike, no_path if known.lived else 0.0),
    )


def _ramp(value: float, first: float, last: float) -> float:
    return min(max((value - first) / (last - first), 0.0), 1.0)
