"""Hold a record against whole lives: each shape that a life may have, stretched to each length that it may have.

Wear is in spans here, from 0 when new to 1 at the limit, and a shape's age is in lives. A shape counts by how well it
fits, with heavy tails, since no two stacks run alike.
"""

from itertools import product
from math import log
from typing import NamedTuple

import numpy as np

from edge_agent.core.arrays import Array
from edge_agent.forecast.adaptive import priors

OLDEST = 1.6  # lives; a shape goes on straight from its end to here
_ROWS = 128
AGES = OLDEST * np.linspace(0, 1, _ROWS + 1) ** 2  # closer together early, where wear-in is
_POINTS = 16
_SHARES_LIVED = np.concatenate((np.linspace(1.2, 0.2, 51), np.geomspace(0.185, 0.02, 18)))


class Record(NamedTuple):
    hours: Array  # since new
    wear: Array
    now_h: float
    level: float  # the trend's wear now
    least_slope_per_h: float | None = None  # its slope less one spread, if there is a trend

    @property
    def misfit_power(self) -> float:
        """The further a stack has come, the more a misfit tells."""
        return float(np.interp(self.level, (0, 1), priors.MISFIT_POWERS))


class Matches(NamedTuple):
    """A row for each shape, and a column for each length of life."""

    log_lives: Array  # the lengths, which rise
    likelihood: Array  # 1 for a perfect fit
    left_h: Array  # the life that is left on that path, from the record's present level


def shape_through(ages: Array, wear: Array) -> Array:
    """A shape from points that end at age 1."""
    shape = np.interp(AGES, ages, wear)
    last_slope = max((1 - float(np.interp(0.95, ages, wear))) / 0.05, 0.3)
    return np.where(AGES > 1, 1 + last_slope * (AGES - 1), shape)


def _usual_shapes() -> tuple[Array, Array]:
    ages, shapes, odds = np.linspace(0, 1, 400) ** 2, [], []
    for (early, lasting, early_odds), (late, power, late_odds) in product(priors.USUAL_WEAR_INS, priors.USUAL_COURSES):
        course = (1 - late) * ages + late * ages**power
        shapes.append(shape_through(ages, early * -np.expm1(-ages / lasting) + (1 - early) * course))
        odds.append(early_odds * late_odds)
    return np.array(shapes), np.array(odds) / sum(odds)


USUAL_SHAPES, USUAL_ODDS = _usual_shapes()


def match(record: Record, shapes: Array, likely_log_lives: Array, least_misfit: float) -> Matches:
    """The lengths are `likely_log_lives`, and those at which the record would be a fair part of the life."""
    now_h = max(record.now_h, 1e-6)
    log_lives = np.sort(np.concatenate((likely_log_lives, log(now_h) - np.log(_SHARES_LIVED))))
    log_lives = log_lives[log_lives >= log(now_h / _SHARES_LIVED[0]) - 1e-9]
    lives_h = np.exp(log_lives)
    hours, wear, noise_var = _thinned(record.hours, record.wear)
    along = _at(shapes, np.append(hours, now_h) / lives_h[:, None])
    apart = np.append(wear, record.level) - along
    weights = np.append(np.full(len(hours), 0.85 / len(hours)), 0.15)  # the present counts for more than any one point
    misfit_var = (apart * apart) @ weights - (1 - (1 - priors.FREE_OFFSET) ** 2) * (apart @ weights) ** 2
    if record.least_slope_per_h is not None:
        # Only a path that is too slow is held to account, because a trend's slope lags behind a knee.
        recent_h = priors.SLOPE_REACH * now_h
        rise = 2 * (_at(shapes, (now_h + recent_h / 4) / lives_h) - _at(shapes, (now_h - recent_h / 4) / lives_h))
        misfit_var += (
            np.maximum(record.least_slope_per_h * recent_h - rise - priors.SLOPES_DIFFER * np.abs(rise), 0.0) ** 2
        )
    floor_var = least_misfit**2 + priors.MISFIT_SHARE**2 * float(wear @ wear) / len(wear) + noise_var
    likelihood = (1 + np.maximum(misfit_var - noise_var, 0.0) / floor_var) ** (-record.misfit_power / 2)
    # The path is shifted to run through the present level, and ends where it then meets the limit.
    furthest = np.maximum.accumulate(shapes, axis=1)
    ends = np.array([np.interp(1 - off, shape, AGES) for off, shape in zip(apart[:, :, -1], furthest, strict=True)])
    return Matches(log_lives, likelihood, np.maximum(ends * lives_h - now_h, 1e-4 * lives_h))


def _thinned(hours: Array, wear: Array) -> tuple[Array, Array, float]:
    """At most `_POINTS` means, and the variance of their noise."""
    starts = np.arange(count := min(len(hours), _POINTS)) * len(hours) // count
    sizes = np.diff(starts, append=len(hours))
    hours, wear = np.add.reduceat(hours, starts) / sizes, np.add.reduceat(wear, starts) / sizes
    bends = np.sort(np.abs(np.diff(wear, 2)))
    return hours, wear, float(bends[len(bends) // 2] / 0.675) ** 2 / 6 if len(bends) else 0.0


def _at(shapes: Array, ages: Array) -> Array:
    place = np.minimum(_ROWS * np.sqrt(ages / OLDEST), _ROWS - 1e-9)
    row = place.astype(int)
    before = shapes[:, row]
    values: Array = before + (place - row) * (shapes[:, row + 1] - before)
    return values
