"""What is believed of a stack before its record is seen: from the data sheet, and from earlier lives."""

from dataclasses import dataclass
from functools import lru_cache
from math import exp, log
from typing import NamedTuple

import numpy as np

from edge_agent.config.stack import StackSettings
from edge_agent.core.arrays import Array
from edge_agent.forecast.adaptive.length import SHEET_FREEDOM, SHEET_SCALE, LengthPrior, StudentT
from edge_agent.forecast.adaptive.paths import AGES, Paths, paths_for
from edge_agent.forecast.adaptive.posterior import Beliefs, Posterior
from edge_agent.forecast.adaptive.prior import Prior, prior_of
from edge_agent.forecast.adaptive.terms import Readings
from edge_agent.forecast.causes import Duties, Weights
from edge_agent.forecast.experience import EarlierLife
from edge_agent.forecast.head_start import HeadStart
from edge_agent.forecast.knowledge import EarlierLives

LEAST_PROGRESS = 0.25  # of the way to the limit, which some life must have come
_MOST_PATHS, _MOST_FORECAST = 16, 60


class Lived(NamedTuple):
    life: EarlierLife
    wear: Array  # at its hours, in spans
    life_h: float
    log_sd: float = 0.0  # of that, if it has not ended

    @property
    def ended(self) -> bool:
        return not self.log_sd

    def at(self, ages: Array) -> Array:
        """The wear at these shares of the life. What is not on record goes straight to the limit."""
        seen = (shares := np.array(self.life.hours) / self.life_h) < 0.99
        return np.asarray(np.interp(ages, np.append(shares[seen], 1.0), np.append(self.wear[seen], 1.0)))


@dataclass(frozen=True, eq=False)
class Population:
    """Earlier lives, held against one limit."""

    lived: tuple[Lived, ...]
    head_start: HeadStart
    length: StudentT  # of a life that has no head start


def beliefs(stack: StackSettings, known: Population | None, causes: Weights, seen: Readings | None) -> Beliefs:
    prior, length, duties = prior_of(stack.model), None, seen and seen.duties
    if known:
        prior = prior._replace(temper=prior.taught_temper)
        length = known.length.shifted(*known.head_start.gain(seen and (seen.hours, seen.span * (1 - seen.wear))))
        if duties and (theirs := [each.life.duty for each in known.lived[:24] if each.life.duty]):
            faster, watched_h = causes.compared(duties, Duties.of(theirs)), duties.hours.sum()
            settled = watched_h / (watched_h + 0.02 * exp(length.centre))  # the first days say little of a life's duty
            length = length.shifted(-settled * faster.mean, settled * faster.sd)
    if stack.expected_life_h:
        sheet = StudentT(log(stack.expected_life_h), SHEET_SCALE, SHEET_FREEDOM)
        length = length.pooled_with(sheet) if length else sheet
    return Beliefs(prior, _paths(prior, known), LengthPrior(length, prior), causes)


@lru_cache(maxsize=256)
def population(earlier: EarlierLives, limit: float) -> Population | None:
    """`limit` is as `EarlierLife.loss_at_limit` takes it. None if the lives cannot tell a length."""
    records = [(life, np.array(life.loss) / life.loss_at_limit(limit)) for life in earlier.lives]
    if not any(wear.max() >= LEAST_PROGRESS for _, wear in records):
        return None
    lived = ended = [Lived(life, wear, _end_h(life, wear)) for life, wear in records if wear[-1] >= 1]
    censored = sorted((each for each in records if each[1][-1] < 1), key=lambda each: -each[1][-1])[:_MOST_FORECAST]
    prior = prior_of(earlier.lives[0].model)
    paths = paths_for(prior, [(each.at(AGES), 0.0) for each in ended[:_MOST_PATHS]])
    # Those that have ended are the short-lived. So the others are forecast, and the prior is learnt from all, in turns.
    for _ in range(2 if censored else 0):
        known = _length(lived, prior) if lived else None
        length = LengthPrior(known and known._replace(scale=max(known.scale, 0.3)), prior)
        lived = ended + [_completed(*each, Beliefs(prior, paths, length, Weights.prior({}))) for each in censored]
    start = HeadStart.among([(each.life, each.life_h) for each in lived], limit, prior.life_spread)
    return Population(tuple(lived), start, _length(lived, prior, start.gains))


@lru_cache(maxsize=8)
def _paths(prior: Prior, known: Population | None) -> Paths:
    if not known:
        return paths_for(prior)
    longer = np.log([each.life_h for each in known.lived]) - known.head_start.gains - known.length.centre
    worn = [pair for pair in zip(known.lived, longer / known.length.scale, strict=True) if pair[0].wear[-1] > 0.75]
    return paths_for(prior, [(each.at(AGES), prior.tie * by) for each, by in worn[:: 1 + len(worn) // _MOST_PATHS]])


def _length(lived: list[Lived], prior: Prior, gains: Array | float = 0.0) -> StudentT:
    logs, sds = np.transpose([(log(each.life_h), each.log_sd) for each in lived])
    return StudentT.of_lives(logs - gains, sds, prior.life_spread)


def _end_h(life: EarlierLife, wear: Array) -> float:
    """Between the first crossing of the limit and the last."""
    rising = np.maximum.accumulate(wear) + np.minimum.accumulate(wear[::-1])[::-1]
    return max(float(np.interp(2.0, rising, life.hours)), 1e-6)


def _completed(life: EarlierLife, wear: Array, believed: Beliefs) -> Lived:
    hours = np.array(life.hours[1:])
    left = Posterior(Readings(hours, wear[1:], np.ones(len(hours)), hours[-1], new_known=True), believed).life()
    low, median, high = (log(hours[-1] + left.tabulated().quantile_h(level)) for level in (0.16, 0.5, 0.84))
    return Lived(life, wear, exp(median), max((high - low) / 2, 1e-6))
