"""A distribution of remaining life as a table of its closed form, which is cheap to read and to carry forward."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from edge_agent.core.arrays import Array
from edge_agent.core.status import Rul

_LEVELS = ndtr(np.linspace(-3.2, 3.2, 49))  # the table has a row near each of these chances
Z_90 = 1.645  # standard deviations, from the median to either end of the 90 % interval
_NIL = 1e-9


@dataclass(frozen=True, slots=True)
class Tabulated:
    """The chance that life has ended by each of `hours`, which start at 0. It is straight between them."""

    hours: Array
    chances: Array

    @classmethod
    def of(cls, cdf: Callable[[Array], Array], landmarks_h: Array) -> "Tabulated":
        """`landmarks_h` must span the distribution, and lie close to any narrow peak. More rows are put between."""
        hours = _distinct(np.concatenate(([0.0], landmarks_h)))
        chances = cdf(hours)
        more_h = np.interp(_LEVELS, np.maximum.accumulate(chances), hours)
        hours, chances = np.concatenate((hours, more_h)), np.concatenate((chances, cdf(more_h)))
        order = hours.argsort()
        return cls(hours[order], np.maximum.accumulate(chances[order]))

    def cdf(self, hours: Array) -> Array:
        return np.interp(hours, self.hours, self.chances)

    def quantile_h(self, level: float) -> float:
        """The table's last row if the chance never gets there."""
        return float(np.interp(level, self.chances, self.hours)) if level > self.chances[0] else 0.0

    def summary(self, levels: Sequence[float], horizon_h: float) -> Rul:
        at_h = np.interp(levels, self.chances, self.hours, right=horizon_h).tolist()
        quantiles = {level: min(life_h, horizon_h) for level, life_h in zip(levels, at_h, strict=True)}
        hours = np.minimum(self.hours, horizon_h)
        chances = self.cdf(hours)
        if (within := float(chances[-1])) < _NIL:
            return Rul(horizon_h, quantiles, 0.0)
        mean_h = float((hours[1:] + hours[:-1]).dot(chances[1:] - chances[:-1])) / 2 / within
        return Rul(min(mean_h, horizon_h), quantiles, within)

    def after(self, passed_h: float) -> "Tabulated":
        """The same end of life, counted from so much later."""
        if not passed_h:
            return self
        first = int(self.hours.searchsorted(passed_h, "right")) - 1
        hours, chances = self.hours[first:] - passed_h, self.chances[first:].copy()
        hours[0], chances[0] = 0.0, np.interp(passed_h, self.hours, self.chances)
        return Tabulated(hours, chances)

    def pooled_with(self, other: "Tabulated", share: float, small_h: float) -> "Tabulated":
        """Each quantile is a harmonic mean of the two, which leans to the earlier. `small_h` keeps a 0 from winning."""
        ours, theirs = (np.interp(_LEVELS, each.chances, each.hours) + small_h for each in (self, other))
        hours = np.maximum(1 / ((1 - share) / ours + share / theirs) - small_h, 0.0)
        ended = int(hours.searchsorted(1e-9 * small_h))
        chances = np.concatenate(([min(self.chances[0], other.chances[0])], _LEVELS[ended:], [1.0]))
        return Tabulated(np.concatenate(([0.0], hours[ended:], [max(hours[-1], self.hours[-1])])), chances)


def _distinct(values: Array) -> Array:
    ordered = np.sort(values)  # np.unique would load numpy.ma into the agent
    return ordered[np.concatenate(([True], ordered[1:] > ordered[:-1]))]
