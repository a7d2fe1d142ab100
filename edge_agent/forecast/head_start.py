"""An indicator that begins further from its limit than earlier lives did is expected to last longer.

Life goes with a power of that gap. The power is found by a Bayesian regression on the earlier lives, in logarithms.
Gaps are compared at one early hour, since a life's value when new is only inferred.
"""

from collections.abc import Sequence
from math import exp, hypot, log, sqrt
from statistics import median
from typing import NamedTuple

import numpy as np

from edge_agent.core.arrays import Array
from edge_agent.forecast.experience import EarlierLife
from edge_agent.models.base import Normal

_POWER = Normal(1.0, 1.0)  # beforehand. It is 1 if the gap has no bearing on the rate of wear
_FURTHEST = log(3)  # beyond this ratio, the law is not trusted
_SHOWN_FOR = 0.02  # of a life. A record that begins later than that hardly shows how it began


class HeadStart(NamedTuple):
    at_h: float
    shown_for_h: float
    usual_gap: float
    ahead: Array  # the logarithm of each earlier life's gap over the usual one
    power: Normal

    @classmethod
    def among(cls, lived: Sequence[tuple[EarlierLife, float]], limit: float, spread: float) -> "HeadStart":
        """Each life comes with its length. `spread` is the usual one of log(life) among like stacks."""
        lives, log_lengths = [life for life, _ in lived], np.log([length_h for _, length_h in lived])
        if lives[0].new_health is None:  # a stack's limit is a share of its own voltage, so all start level
            return cls(0.0, 1.0, 1.0, np.zeros(len(lives)), Normal(0.0, 0.0))
        at_h, spans = median(life.hours[1] for life in lives), np.array([life.loss_at_limit(limit) for life in lives])
        gaps = np.maximum(spans - [np.interp(at_h, life.hours, life.loss) for life in lives], spans / 10)
        ahead, longer, power = np.log(gaps) - np.log(gaps).mean(), log_lengths - log_lengths.mean(), _POWER.mean
        for _ in range(4):  # the power and the spread that it leaves, in turns
            left_var = (((longer - power * ahead) ** 2).sum() + 2 * spread**2) / (len(lives) + 1)
            power_var = 1 / (ahead @ ahead / left_var + 1 / _POWER.sd**2)
            power = power_var * (ahead @ longer / left_var + _POWER.mean / _POWER.sd**2)
        shown_for_h = _SHOWN_FOR * median(life.hours[-1] for life in lives)
        return cls(at_h, shown_for_h, exp(np.log(gaps).mean()), ahead, Normal(power, sqrt(power_var)))

    @property
    def gains(self) -> Array:
        """Those of the earlier lives."""
        return self.power.mean * self.ahead

    def gain(self, record: tuple[Array, Array] | None = None) -> Normal:
        """In the logarithm of life. A record is its hours, and its gaps to the limit then."""
        shown = ahead = 0.0
        if record:
            hours, gaps = record
            shown = exp(-max(hours[0] - self.at_h, 0.0) / self.shown_for_h)
            ratio = max(float(np.interp(self.at_h, hours, gaps)) / self.usual_gap, 1e-9)
            ahead = shown * min(max(log(ratio), -_FURTHEST), _FURTHEST)
        unseen = self.gains.std() * sqrt(1 - shown**2)
        return Normal(self.power.mean * ahead, hypot(self.power.sd * ahead, unseen))
