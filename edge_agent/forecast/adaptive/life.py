"""The first-hitting time of the posterior, in closed form."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from edge_agent.core.arrays import Array
from edge_agent.forecast.tabulated import Z_90, Tabulated

_LEVELS = np.array([0.05, 0.5, 0.95])[:, None, None]
_ENDED_ODDS = 0.25  # beforehand: a stack that is still being run has probably not passed its limit
_LANDMARKS = ndtr(np.linspace(-2.6, 2.6, 9))


class Life(NamedTuple):
    """A chance that the limit has been passed, and else a mixture of two-piece log-normal distributions."""

    ended: float
    weights: Array
    log_median: Array
    log_sd: Array  # a row for below the median, and a row for above

    @classmethod
    def of(cls, weights: Array, gap: Array, sds: Array, hours_for: Callable[[Array], Array], blur: float) -> "Life":
        """The gap to the limit is normal. `sds` has its spread as seen now, and its spread by the end.

        Paths rise, so the quantiles of the time that it takes are those of the gap, carried along the path.
        """
        alive, alive_by_end = ndtr(gap / sds)
        gaps = gap - sds[1] * ndtri(np.maximum(alive_by_end, 1e-12) * (1 - _LEVELS))
        low, median, high = np.log(hours_for(np.maximum(gaps, 0.0))).reshape(3, -1)
        log_sd = np.hypot(np.minimum(np.array([median - low, high - median]) / Z_90, 2.0), blur)
        ended, running = _ENDED_ODDS * float((weights * (1 - alive)).sum()), (weights * alive).ravel()
        return cls(ended / (total := ended + running.sum()), running / total + 1e-300, median, log_sd)

    def tabulated(self, log_pace: float = 0.0, log_pace_sd: float = 0.0) -> Tabulated:
        """In operating hours, each of which is worth a log-normal number of equivalent hours."""
        medians, (below, above) = self.log_median - log_pace, np.hypot(self.log_sd, log_pace_sd)

        def cdf(hours: Array) -> Array:
            off = np.log(np.maximum(hours, 1e-300))[:, None] - medians
            return np.asarray(self.ended + ndtr(off / np.where(off < 0, below, above)) @ self.weights)

        order = medians.argsort()
        marks = np.interp(_LANDMARKS * self.weights.sum(), self.weights[order].cumsum(), medians[order])
        reach = np.array([1.0, 2.0, 4.0]) * max(np.average(below + above, weights=self.weights) / 2, 0.1)
        return Tabulated.of(cdf, np.exp(np.concatenate((marks[0] - reach, marks, marks[-1] + reach))))
