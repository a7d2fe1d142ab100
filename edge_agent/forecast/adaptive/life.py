"""The first-hitting time of the posterior, in closed form."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from edge_agent.core.arrays import Array
from edge_agent.forecast.adaptive.causes import Z_90
from edge_agent.forecast.tabulated import Tabulated

_LEVELS = np.array([0.05, 0.5, 0.95])[:, None, None]
_LANDMARKS = ndtr(np.linspace(-2.6, 2.6, 9))


class Life(NamedTuple):
    """A chance that the limit has been passed, and else a mixture of two-piece log-normal distributions."""

    ended: float
    weights: Array
    log_median: Array
    log_sd: Array  # a row for below the median, and a row for above

    @classmethod
    def of(cls, weights: Array, gap: Array, var: Array, end_var: Array, hours_for: Callable[[Array], Array]) -> "Life":
        """The gap to the limit is normal, with `var` as seen now and `end_var` by the end.

        Paths rise, so the quantiles of the time that it takes are those of the gap, carried along the path.
        """
        alive, sd = ndtr(gap / np.sqrt(var + 1e-18)), np.sqrt(end_var + 1e-18)
        gaps = gap - sd * ndtri(np.maximum(ndtr(gap / sd), 1e-12) * (1 - _LEVELS))
        low, median, high = np.log(hours_for(np.maximum(gaps, 0.0))).reshape(3, -1)
        log_sd = np.minimum(np.array([median - low, high - median]) / Z_90, 2.0)
        return cls(float((weights * (1 - alive)).sum()), (weights * alive).ravel(), median, log_sd)

    def tabulated(self, more_log_sd: float) -> Tabulated:
        below, above = np.hypot(self.log_sd, more_log_sd)

        def cdf(hours: Array) -> Array:
            off = np.log(np.maximum(hours, 1e-300))[:, None] - self.log_median
            chance: Array = self.ended + ndtr(off / np.where(off < 0, below, above)) @ self.weights
            return chance

        order = self.log_median.argsort()
        marks = np.interp(_LANDMARKS * self.weights.sum(), self.weights[order].cumsum(), self.log_median[order])
        reach = np.array([1.0, 2.0, 4.0]) * max(np.average(below + above, weights=self.weights + 1e-300) / 2, 0.1)
        return Tabulated.of(cdf, np.exp(np.concatenate((marks[0] - reach, marks, marks[-1] + reach))))
