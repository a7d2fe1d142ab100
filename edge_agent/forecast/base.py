"""What every forecast method takes and gives.

A method sees *wear*: a value that rises as the stack ages. For a fuel cell it is the voltage lost per cell at the
rated point; for an indicator it is the health value, negated if that falls.
"""

from dataclasses import dataclass
from typing import Protocol

from edge_agent.bins import Limit
from edge_agent.status import Life


@dataclass(frozen=True, slots=True)
class Prediction:
    life: Life
    wear: float  # the trend's value now
    wear_per_h: float  # and its slope
    trending: bool  # the evidence shows wear heading for the limit
    nearly_trending: bool = False  # it would not show that, but is enough to go on believing it
    rate_change_probability: float = 0.0  # that the rate has recently changed; 0 from a method that cannot tell


class Forecaster(Protocol):
    """Built as `Method(settings, curve)`.

    A method is never saved: after a restart the stored bins are added again. So `add` must be quick and repeatable,
    and `predict` must change nothing.
    """

    def add(self, hours: float, wear: float) -> None:
        """Take one bin. Hours rise strictly, but not evenly; both values are finite."""

    def predict(self, now_h: float, limit: Limit) -> Prediction | None:
        """Life counted from `now_h`, which is at or just after the last bin. None while there are too few bins."""
