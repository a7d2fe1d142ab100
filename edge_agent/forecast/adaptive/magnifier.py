"""How large a step looks in the wear, away from the rated point.

Wear costs less voltage at part load, so the filter scales what it sees there up to the rated point. A new transducer
costs the same share at any load, and so looks too large. That passes as the load moves and the filter learns the curve
again. Measured once and taken out for good, such a step would leave a false one behind.
"""

from dataclasses import dataclass
from math import exp, inf, log
from typing import NamedTuple

from edge_agent.core.bins import Bin
from edge_agent.forecast.adaptive import priors
from edge_agent.models.base import StackModel


class Magnification(NamedTuple):
    """That of a fresh step in one bin."""

    mean: float = 1.0
    swing: float = 1.0  # the factor by which it moves either way within the bin


def magnification(closed: Bin, model: StackModel | None) -> Magnification:
    current_a, celsius = closed.current_a or 0.0, closed.temperature_c or 0.0
    if not (model and current_a > 0 and celsius > 0 and closed.voltage_v and closed.reference_voltage_v):
        return Magnification()
    gain = model.wear_gain(current_a / model.nameplate.cell_area_cm2, celsius + 273.15)
    least, most = priors.MAGNIFICATIONS
    mean = min(max(closed.voltage_v / closed.reference_voltage_v / gain, least), most)
    return Magnification(mean, 1 + abs(closed.current_sd_a or 0.0) / current_a)


@dataclass
class Magnifier:
    """Follows one step from the bin in which it came."""

    excess: float = 0.0  # what the latest bin adds to the step, as a share of it
    least: float = inf
    most: float = 0.0

    @property
    def freshness(self) -> float:
        """From 1, until the load has moved enough for the filter to have learnt the step's own curve."""
        return exp(-((log(self.most / self.least) / priors.TELLING_MOVE) ** 2)) if self.most else 1.0

    def follow(self, fresh: Magnification) -> None:
        self.least, self.most = min(self.least, fresh.mean / fresh.swing), max(self.most, fresh.mean * fresh.swing)
        self.excess = self.freshness * (fresh.mean - 1)
