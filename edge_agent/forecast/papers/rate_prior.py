"""The papers give their filters a first rate. Its honest form is the rate that the data sheet or experience implies.

It is weighed in at each forecast, as one more measurement. That is the same as starting from it, while the rate is
constant; but a filter rescales its covariance as it learns the noise, and would rescale a prior in it too.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtr, stdtrit

from edge_agent.core.arrays import Array
from edge_agent.core.ukf import Ukf

_ONE_SD = ndtr(np.array([-1.0, 0.0, 1.0]))


def lives_left_h(centre: float, scale: float, freedom: float, ages_h: Array, levels: Array) -> Array:
    """A row of quantiles for each age that a stack has lived to, if the logarithm of its life is Student's t."""
    alive = np.maximum(stdtr(freedom, (centre - np.log(ages_h)) / scale), 1e-300)
    log_ends = centre - scale * stdtrit(freedom, alive[:, None] * (1 - levels))
    left_h: Array = np.exp(np.minimum(log_ends, 50.0)) - ages_h[:, None]
    return left_h


class RatePrior(NamedTuple):
    """Per bin."""

    mean: float
    sd: float

    @classmethod
    def of(cls, length: tuple[float, float, float], age_h: float, gap: float, bin_h: float) -> "RatePrior":
        """The steady rate that closes `gap` between this age and the end of a life of that length."""
        left_h = lives_left_h(*length, np.array([max(age_h, 1e-9)]), _ONE_SD)[0]
        fast, median, slow = (gap * bin_h / left_h).tolist()
        return cls(median, (fast - slow) / 2)

    def _share(self, rate_var: float) -> float:
        """How much of what is known of the rate comes from here."""
        return rate_var / (rate_var + self.sd**2)

    def updated(self, state: Ukf) -> tuple[Ukf, float]:
        """A copy of a filter on a value and its rate; and the prior's share."""
        state, share = Ukf(state.x, state.P), self._share(float(state.P[1, 1]))
        state.update(state.innovation(self.mean, np.array([0.0, 1.0]), self.sd**2))
        return state, share

    def moved(self, x: Array, rates: Array, weights: Array) -> tuple[Array, float]:
        """Draws of a state, a column each, that have these rates; and the prior's share.

        They are moved as a Kalman filter would move them. Weights would leave too few while the rate is little known.
        """
        off = rates - rates @ weights
        rate_var = max(float(off**2 @ weights), 1e-300)
        share = self._share(rate_var)
        shift = share * (self.mean - rates @ weights) + (sqrt(1 - share) - 1) * off
        return x + np.outer((x - x[:, :1]) @ (off * weights) / rate_var, shift), share
