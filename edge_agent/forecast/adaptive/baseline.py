"""What the voltage when new was, where it has to be learnt from the first hours in which the stack was seen."""

from math import hypot, inf, nan

import numpy as np

from edge_agent.config.stack import StackSettings
from edge_agent.core.bins import Bin
from edge_agent.forecast.adaptive import priors
from edge_agent.forecast.adaptive.causes import Ageing
from edge_agent.forecast.adaptive.duty import History
from edge_agent.forecast.adaptive.steps import Reading
from edge_agent.forecast.base import Limit


class Baseline:
    def __init__(self, stack: StackSettings) -> None:
        self._is_learnt = bool(stack.end_of_life.voltage_loss_percent and stack.rated and not stack.rated.voltage_v)
        self._settles, self._bin_h = self._is_learnt and stack.model == "pemfc", stack.forecast.bin_h
        self._settled_sums = np.zeros(3)  # bins, hours and wear
        self.first_h = nan

    def add(self, closed: Bin) -> None:
        self.first_h = min(closed.centre_h, self.first_h)
        if self._settles and priors.SETTLED_H[0] < closed.centre_h - self.first_h < priors.SETTLED_H[1]:
            self._settled_sums += (1.0, closed.centre_h - self.first_h, closed.wear)

    def out_of_season(self, ageing: Ageing) -> Ageing:
        """The first hours lay in some season too."""
        return ageing._replace(wear=ageing.wear + ageing.first_swing) if self._is_learnt else ageing

    def unseen(self, ageing: Ageing, limit: Limit) -> list[Reading]:
        """The wear from before the first bin."""
        if not self._is_learnt or self.first_h < priors.STILL_NEW * ageing.hours[-1] + self._bin_h:
            return [Reading(1.0, 0.0)]
        at_same_rate = _mean_rate(ageing) * self.first_h
        most = max(priors.MOST_UNSEEN * (limit.wear - limit.new_wear), 0.0)
        options = [Reading(odds, share * at_same_rate) for share, odds in priors.UNSEEN_RATES]
        options = [option for option in options if option.wear <= most]
        return [Reading(odds / sum(option.odds for option in options), wear) for odds, wear in options]

    def after_settling(self, history: History, ageing: Ageing, limit: Limit) -> Limit:
        """Under load, a PEM stack builds up a loss that a stop gives back.

        One that runs for weeks on end lives with that loss, so it counts. One that stops every day does not.
        The interval allows for either.
        """
        if not ((bins := self._settled_sums[0]) and history.spells):
            return limit
        _, hours, wear = self._settled_sums / bins
        settled = min(
            max(wear - limit.new_wear - hours * _mean_rate(ageing), 0.0), priors.MOST_SETTLING * limit.new_value
        )
        share = 1 - 1 / (1 + (float(history.spells.starts_per_h.mean()) * priors.SHORT_RUN_H) ** 2)
        doubt = hypot(limit.sd, settled / 2, share * priors.LEAST_SETTLING_SD * limit.new_value)
        return limit._replace(wear=limit.wear + share * settled, sd=doubt)


def _mean_rate(ageing: Ageing) -> float:
    """The slope of a line through the whole record, if it rises."""
    hours = ageing.hours - ageing.hours.mean()
    return max(float(hours @ ageing.wear), 0.0) / (float(hours @ hours) or inf)
