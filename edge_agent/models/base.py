"""What the estimator asks of a model of a fuel cell or an electrolyser."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from math import exp, log, nan
from typing import Any, ClassVar, NamedTuple

from edge_agent.core.elementwise import Real
from edge_agent.core.schema import Table

R = 8.314462  # J/(mol K)
F = 96485.33  # C/mol
SLPM_PER_MOL_S = 22.414 * 60
HYDROGEN_LHV_V = 1.253  # its lower heating value, over 2F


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

    density_a_cm2: Real
    fuel_utilisation: Real
    air_utilisation: Real
    inlet_k: Real = nan


class Unknown(NamedTuple):
    """A parameter that shapes the steady curve, and that `fit` may find."""

    name: str
    low: float
    high: float
    loose: float  # a larger standard error leaves it undetermined
    logarithmic: bool = True  # and then `loose` is relative
    needs_load: bool = True  # to vary
    needs_temperature: bool = False

    def scaled(self, value: float) -> float:
        """In units of `loose`."""
        return (log(value) if self.logarithmic else value) / self.loose

    def value(self, scaled: float) -> float:
        return exp(scaled * self.loose) if self.logarithmic else scaled * self.loose


class StackModel(ABC):
    """One cell's voltage from the operating point and a health value that rises with age.

    A method that takes `Real` values is given arrays when like stacks are stepped together.
    """

    Parameters: ClassVar[type[Table]]
    UNKNOWNS: ClassVar[tuple[Unknown, ...]]  # where the data cannot tell two apart, the earlier one keeps its value
    NOT_OF_THE_CURVE: ClassVar[tuple[str, ...]] = ()  # parameters that serve the efficiency alone
    DIRECTION: ClassVar[int] = -1  # in which wear moves the voltage
    READS: ClassVar[tuple[str, ...]]  # the signals that it can use beside current, voltage and temperature
    HEALTH_UNIT: ClassVar[str]
    HEALTH_COUNTS_FROM_NEW: ClassVar[bool] = False  # so that the parameters describe the stack at health 0
    CELL_V: ClassVar[tuple[float, float]] = (0.2, 1.3)  # all that a cell can show under load
    LOADED_CELL_V: ClassVar[tuple[float, float]] = (0.4, 0.85)  # and what it usually does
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

    @classmethod
    def is_better_than_new(cls, cell_v: float) -> bool:
        """Whether no stack of this kind has so good a voltage at its rated point."""
        return cell_v < cls.LOADED_CELL_V[0] + 0.1 if cls.DIRECTION > 0 else cell_v > cls.LOADED_CELL_V[1] + 0.05

    @abstractmethod
    def load(self, current_a: float, fuel_slpm: float = nan, air_slpm: float = nan, inlet_k: float = nan) -> Load:
        """The operating point. What is NaN is not measured, and is inferred."""

    @abstractmethod
    def cell_voltage(self, load: Load, kelvin: Real, health: Real) -> Real: ...

    @abstractmethod
    def health(self, load: Load, kelvin: float, cell_v: float) -> float:
        """The inverse of `cell_voltage`."""

    @abstractmethod
    def starting_health(self, load: Load, kelvin: float, cell_v: float) -> float:
        """The health value to count from, for a stack first seen like this."""

    @abstractmethod
    def wear_gain(self, density_a_cm2: Real, kelvin: Real) -> Real:
        """The voltage that ageing costs here, for each volt that it costs at the rated point."""

    @abstractmethod
    def cell_v_at(self, efficiency: float) -> float:
        """The voltage at which the stack has this DC efficiency, on the lower heating value."""

    def warming(self, load: Load, cell_v: Real, step_s: Real) -> Callable[[Real], Real] | None:
        """The kelvin gained over a step, from those before it. A stack whose coolant is controlled expects none."""
        return None
