"""How large a step looks in the wear, away from the rated point.

Wear costs less voltage at part load, so the filter scales what it sees there up to the rated point. A new transducer
costs the same share at any load, and so looks too large. That passes as the load moves and the filter learns the curve
again. Measured once and taken out for good, such a step would leave a false one behind.
"""

from dataclasses import dataclass
from math import exp, inf

from edge_agent.bins import Bin
from edge_agent.forecast.adaptive import priors
from edge_agent.models.base import StackModel


def magnification(closed: Bin, model: StackModel | None) -> float:
    """That of a fresh step, in this bin's conditions. It is 1 where those are not known."""
    current_a, celsius = closed.current_a or 0.0, closed.temperature_c or 0.0
    if not (model and current_a > 0 and celsius > 0 and closed.voltage_v and closed.reference_voltage_v):
        return 1.0
    # The filter learns most from a bin's highest loads, so those count most here.
    current_a += (closed.current_sd_a or 0.0) ** 2 / current_a
    gain = model.wear_gain(current_a / model.nameplate.cell_area_cm2, celsius + 273.15)
    least, most = priors.MAGNIFICATIONS
    return min(max(closed.voltage_v / closed.reference_voltage_v / gain, least), most)


@dataclass
class Magnifier:
    """Follows one step from the bin in which it came."""

    freshness: float = 1.0
    excess: float = 0.0  # what the latest bin adds to the step, as a share of it
    least: float = inf
    most: float = 0.0

    def follow(self, fresh_magnification: float, step_h: float) -> None:
        self.least, self.most = min(self.least, fresh_magnification), max(self.most, fresh_magnification)
        moved = min((self.most / self.least - 1) / priors.TELLING_MOVE, 1.0) ** 2
        self.freshness *= exp(-moved * step_h / priors.RELEARNING_H)
        self.excess = self.freshness * (fresh_magnification - 1)
