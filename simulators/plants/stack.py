"""What a kind of stack owes the plant that runs it."""

from abc import ABC, abstractmethod
from math import exp, inf
from typing import NamedTuple

from simulators.plants.duty import Demand

GAS_CONSTANT = 8.314462618
FARADAY = 96485.33212
ZERO_C = 273.15
ROOM_K = 295.0
OXYGEN_IN_AIR = 0.2095


class Feed(NamedTuple):
    """What the balance of plant supplies. Fuel is counted as it passes the meter."""

    current_a: float
    fuel_mol_s: float
    air_mol_s: float
    bar: float = 0.0  # of the hydrogen, where that is measured


class Heat(NamedTuple):
    inlet_k: float
    settles_at_k: float
    time_constant_h: float
    cooled_above_k: float = inf


class Stack(ABC):
    model: str  # the agent's name for this kind
    cells: int
    area_cm2: float
    rated_a: float
    rated_c: float
    voltage_noise_v: float  # of the whole stack
    parameters = "{}"  # what a data sheet would tell the agent, as TOML
    end_of_life_v: float | None = None  # None: 10 % from the voltage when new
    life_h: float | None = None  # None: the ageing's own
    reversible_v = 0.0  # the most that a cell loses until a stop gives it back
    sign = -1  # of the change in voltage that wear brings
    warm_within_k = 40.0  # of the rated temperature, before it takes load

    @abstractmethod
    def feed(self, demand: Demand) -> Feed: ...

    @abstractmethod
    def cell_v(self, feed: Feed, kelvin: float, lost_v: float) -> float:
        """The voltage of a cell that has aged by `lost_v` at the rated point."""

    @abstractmethod
    def heat(self, demand: Demand, feed: Feed, cell_v: float) -> Heat: ...

    def burnt_mol_s(self, current_a: float) -> float:
        """The hydrogen that the current uses up, or makes."""
        return self.cells * current_a / (2 * FARADAY)

    def slower(self, energy_j_mol: float, kelvin: float) -> float:
        """An Arrhenius law: by how much a process is slower than at the rated temperature."""
        return exp(energy_j_mol / GAS_CONSTANT * (1 / kelvin - 1 / (self.rated_c + ZERO_C)))
