"""The mean rate of lasting loss between two hours: the difference of the posterior's wear, over the hours."""

from collections.abc import Sequence
from math import exp
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from edge_agent.config.knowledge import Note
from edge_agent.config.stack import StackSettings
from edge_agent.core.arrays import Array
from edge_agent.core.bins import Bin
from edge_agent.forecast.adaptive import Adaptive, Step
from edge_agent.forecast.knowledge import Knowledge
from edge_agent.forecast.scale import wear_scale
from edge_agent.models import MODELS
from edge_agent.tools.warranty.period import FEWEST_BINS, Period

_SETTLES_H = 200.0
_RATED_POINT_SD = 0.02  # the share by which a loss may be off once it is referred to the rated point
# Whether a step counts, by its note, on each of two readings: one that has no note may be damage, or a new sensor.
_LASTING = {"sensor": (0, 0), "repair": (1, 1), "": (0, 1)}


class Rate(NamedTuple):
    """In percent of the voltage when new for each 1000 operating hours: an even mixture of normal distributions."""

    means: Array
    sds: Array

    def chance_over(self, rate: float) -> float:
        return float(ndtr((self.means - rate) / self.sds).mean())

    def quantile(self, level: float) -> float:
        bounds = min(self.means - 6 * self.sds), max(self.means + 6 * self.sds)
        return float(brentq(lambda rate: 1 - self.chance_over(rate) - level, *bounds))


class Finding(NamedTuple):
    """Losses are in percent of the voltage when new, and an electrolyser's is a rise."""

    period: Period
    rate: Rate
    new_cell_v: float
    lost_before: float  # by the period's start, as the readings show it
    read: Array  # the loss that each bin shows
    steps: list[Step]  # within the period
    # Those parts of it whose readings did not count: as noted, and as they left their course.
    upsets: list[Period]
    excursions: list[Period]


def lasting_loss(stack: StackSettings, notes: Sequence[Note], bins: Sequence[Bin], period: Period) -> Finding | None:
    """From the record alone, since neither party's data sheet or experience is evidence. None if it is too short."""
    stack = stack.model_copy(update={"expected_life_h": None, "events": ()})
    method, scale, away_h = Adaptive(Knowledge(stack, notes)), wear_scale(stack), dict[float, float]()
    # Later readings show what came back. Much later ones would only coarsen the record, and change a settled answer.
    until_h = period.to_h + max(stack.longest_upset_h, period.hours / 5)
    bins = [closed for closed in bins if closed.operating_hours <= until_h]
    for closed in bins:
        method.add(scale.take(closed), scale.limit)
        if excursion := method.changes.excursion:
            away_h[excursion.began_h] = closed.operating_hours
    stayed = {step.at_h for step in method.changes.steps}
    excursions = period.overlaps(ends for ends in away_h.items() if ends[0] not in stayed)
    upsets = period.overlaps((note.at_h, note.until_h) for note in notes if note.until_h)
    within_h = (closed.centre_h for closed in bins if period.holds(closed.centre_h))
    counted = sum(not any(spell.holds(hours) for spell in upsets + excursions) for hours in within_h)
    posterior = method.posterior(bins[-1].operating_hours, limit := scale.limit, period)
    if counted < FEWEST_BINS or not posterior:
        return None
    mean, cov = posterior.moments(slice(None))
    new_wear = limit.new_wear + limit.span * mean[0] * (not limit.new_known)
    new_v = limit.new_value + stack.direction * (new_wear - limit.new_wear)
    percent, steps = 100 * limit.span / new_v, posterior.readings.steps

    # The unknowns are the wear when new, now and at the period's two ends, and then the size of each step.
    sums = np.zeros((2, len(mean)))
    sums[:, 2:4] = -1, 1
    for place, step in enumerate(steps, 4):
        sums[:, place] = step.sd * period.holds(step.at_h) * np.array(_LASTING[step.kind])
    sums *= 1000 * percent / period.hours
    sized = [step._replace(size=percent * size) for step, size in zip(steps, posterior.step_sizes, strict=True)]
    before = sum(step.size for step in sized if step.at_h <= period.from_h)
    # A new stack has yet to build up the loss that a stop gives back, and the record cannot tell that from wear-in.
    reversible = 1e5 * MODELS[stack.model].REVERSIBLE_SHARE * exp(-period.from_h / _SETTLES_H) / period.hours
    variances = (sums @ cov * sums).sum(axis=1) + reversible**2 + (_RATED_POINT_SD * sums @ mean) ** 2
    return Finding(
        period,
        Rate(sums @ mean, np.sqrt(variances)),
        new_v,
        100 * (limit.new_wear + limit.span * mean[2] - new_wear) / new_v + before,
        100 * (np.array([closed.wear for closed in bins]) - new_wear) / new_v,
        [step for step in sized if period.holds(step.at_h)],
        upsets,
        excursions,
    )
