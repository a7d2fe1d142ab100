"""What befalls a stack or its instruments at a stated operating hour.

A loss is in percent of the rated-point voltage when new or, for an indicator, of its limit.
"""

from dataclasses import dataclass
from math import exp, expm1

from simulators.plants.ranges import check_ranges

SENSORS = {"voltage": "voltage_v", "current": "current_a", "temperature": "temperature_c", "health": "health"}
_ANY_HOUR = (0, 1e7)


@dataclass(frozen=True, kw_only=True)
class Poisoning:
    """Foul fuel or air covers the catalyst for `for_h` hours. The loss clears once the gas is clean again."""

    at_h: float
    for_h: float = 100.0
    loss_percent: float = 4.0
    builds_h: float = 4.0  # a time constant, as is `clears_h`
    clears_h: float = 30.0

    def __post_init__(self) -> None:
        positive = (0.01, 1e7)
        check_ranges(self, at_h=_ANY_HOUR, for_h=positive, loss_percent=(0, 50), builds_h=positive, clears_h=positive)

    def percent_at(self, hours: float) -> float:
        since_h = max(hours - self.at_h, 0.0)
        covered = -expm1(-min(since_h, self.for_h) / self.builds_h)
        return self.loss_percent * covered * exp(-max(since_h - self.for_h, 0.0) / self.clears_h)


@dataclass(frozen=True, kw_only=True)
class Damage:
    """A real and lasting step, as when a cell cracks. It brings the end nearer; a negative one is a repair."""

    at_h: float
    loss_percent: float = 2.0

    def __post_init__(self) -> None:
        check_ranges(self, at_h=_ANY_HOUR, loss_percent=(-20, 50))


@dataclass(frozen=True, kw_only=True)
class SensorStep:
    """A new transducer reads `percent` higher than the one before it. The stack is as it was."""

    at_h: float
    percent: float = -1.5
    signal: str = ""  # by default the voltage, or an indicator's health

    def __post_init__(self) -> None:
        check_ranges(self, at_h=_ANY_HOUR, percent=(-50, 50))
        if self.signal and self.signal not in SENSORS:
            raise ValueError(f"signal should be one of {', '.join(SENSORS)}")
