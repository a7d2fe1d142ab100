"""What the estimator asks of a fuel-cell model."""

from abc import ABC, abstractmethod
from math import nan
from typing import Any, ClassVar, NamedTuple

from edge_agent.core.schema import Table

R = 8.314462  # J/(mol K)
F = 96485.33  # C/mol
SLPM_PER_MOL_S = 22.414 * 60


class Normal(NamedTuple):
    mean: float
    sd: float


class Nameplate(NamedTuple):
    cells: int
    cell_area_cm2: float
    rated_a: float
    rated_k: float


class Load(NamedTuple):
    """An operating point but for the stack's temperature, which is a state of the filter."""

    density_a_cm2: float
    fuel_utilisation: float
    air_utilisation: float
    inlet_k: float = nan


class StackModel(ABC):
    """One cell's voltage from the operating point and a health value that rises with age."""

    Parameters: ClassVar[type[Table]]
    HEALTH_UNIT: ClassVar[str]
    RATED_RANGE_C: ClassVar[tuple[int, int]]
    WARM_WITHIN_K: ClassVar[float]  # further under the rated temperature, the stack is starting up or cooling down
    VOLTS_PER_K: ClassVar[float]  # how far off the model's temperature slope may be, per cell
    CAUSES: ClassVar[dict[str, Normal]]  # the usual weights of the causes of wear, as forecast/causes.py has them
    REVERSIBLE_SHARE: ClassVar[float] = 0.001  # of the voltage: the usual size of the loss that a stop gives back
    # The slope that real stacks have, where the equations are known to miss it.
    USUAL_VOLTS_PER_K: ClassVar[float | None] = None

    def __init__(self, nameplate: Nameplate, parameters: Any) -> None:
        self.nameplate = nameplate
        self.rated = self.load(nameplate.rated_a)

    @abstractmethod
    def load(self, current_a: float, fuel_slpm: float = nan, air_slpm: float = nan, inlet_k: float = nan) -> Load:
        """The operating point. What is NaN is not measured, and is inferred."""

    @abstractmethod
    def cell_voltage(self, load: Load, kelvin: float, health: float) -> float: ...

    @abstractmethod
    def health(self, load: Load, kelvin: float, cell_v: float) -> float:
        """The inverse of `cell_voltage`."""

    @abstractmethod
    def starting_health(self, load: Load, kelvin: float, cell_v: float) -> float:
        """The health value to count from, for a stack first seen like this."""

    @abstractmethod
    def wear_gain(self, density_a_cm2: float, kelvin: float) -> float:
        """The voltage that ageing costs here, for each volt that it costs at the rated point."""

    def warming_k(self, load: Load, kelvin: float, cell_v: float, step_s: float) -> float:
        """The change of temperature over a step. A stack whose coolant is controlled expects none."""
        return 0.0
