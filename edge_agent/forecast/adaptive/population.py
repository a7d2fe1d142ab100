"""Earlier lives, held against one limit: the path and the length of each, and what they suggest for the next."""

from functools import lru_cache
from math import exp, log
from typing import NamedTuple

import numpy as np

from edge_agent.core.arrays import Array
from edge_agent.forecast.adaptive.causes import Weights
from edge_agent.forecast.adaptive.length import LengthPrior, StudentT
from edge_agent.forecast.adaptive.paths import AGES, Paths, carried_on, paths_for
from edge_agent.forecast.adaptive.posterior import Beliefs, Posterior, Readings
from edge_agent.forecast.adaptive.prior import Prior
from edge_agent.forecast.experience import EarlierLife
from edge_agent.forecast.knowledge import EarlierLives

LEAST_PROGRESS = 0.25  # of the way to the limit, which some life must have come
_MOST_PATHS, _MOST_FORECAST = 16, 60


class Lived(NamedTuple):
    life: EarlierLife
    wear: Array  # at its hours, in spans
    life_h: float
    log_sd: float  # of that, if it has not ended

    @property
    def ended(self) -> bool:
        return not self.log_sd

    def at(self, ages: Array) -> Array:
        """The wear at these shares of the life. What is not on record goes straight to the limit."""
        on_record = np.array(self.life.hours) / self.life_h
        return np.interp(ages, np.append(on_record[on_record < 0.99], 1.0), np.append(self.wear[on_record < 0.99], 1.0))


class Population(NamedTuple):
    lived: tuple[Lived, ...]
    length: StudentT


@lru_cache(maxsize=256)
def population(earlier: EarlierLives, limit: float, prior: Prior) -> Population | None:
    """`limit` is as `EarlierLife.loss_at_limit` takes it. None if the lives cannot tell a length."""
    records = [(life, np.array(life.loss) / life.loss_at_limit(limit)) for life in earlier.lives]
    if not any(wear.max() >= LEAST_PROGRESS for _, wear in records):
        return None
    ended = [Lived(life, wear, _end_h(life, wear), 0.0) for life, wear in records if wear[-1] >= 1]
    censored = sorted((each for each in records if each[1][-1] < 1), key=lambda each: -each[1][-1])[:_MOST_FORECAST]
    paths, lived = _paths_like(ended, prior), ended
    # Those that have ended are the short-lived. So the others are forecast, and the prior is learnt from all, in turns.
    for _ in range(2 if censored else 0):
        known = _length(lived, prior) if lived else None
        length = LengthPrior(known and known._replace(scale=max(known.scale, 0.3)), prior.scale_free)
        lived = ended + [_completed(*each, Beliefs(prior, paths, length, Weights.prior({}))) for each in censored]
    return Population(tuple(lived), _length(lived, prior))


@lru_cache(maxsize=8)
def paths_of(earlier: EarlierLives, limit: float, prior: Prior) -> Paths:
    known = population(earlier, limit, prior)
    return _paths_like([each for each in known.lived if each.wear[-1] > 0.75] if known else [], prior)


def _paths_like(lived: list[Lived], prior: Prior) -> Paths:
    return paths_for(prior, [carried_on(each.at(AGES)) for each in lived[:: 1 + (len(lived) - 1) // _MOST_PATHS or 1]])


def _length(lived: list[Lived], prior: Prior) -> StudentT:
    logs, sds = np.transpose([(log(each.life_h), each.log_sd) for each in lived])
    return StudentT.of_lives(logs, sds, prior.life_spread)


def _end_h(life: EarlierLife, wear: Array) -> float:
    """Between the first crossing of the limit and the last."""
    rising = np.maximum.accumulate(wear) + np.minimum.accumulate(wear[::-1])[::-1]
    return max(float(np.interp(2.0, rising, life.hours)), 1e-6)


def _completed(life: EarlierLife, wear: Array, beliefs: Beliefs) -> Lived:
    hours = np.array(life.hours[1:])
    readings = Readings(hours, wear[1:], np.ones(len(hours)), hours[-1], new_known=True)
    left = Posterior(readings, beliefs).life([(1.0, 0.0)]).tabulated(beliefs.prior.blur)
    low, median, high = (log(hours[-1] + left.quantile_h(level)) for level in (0.16, 0.5, 0.84))
    return Lived(life, wear, exp(median), max((high - low) / 2, 1e-6))
