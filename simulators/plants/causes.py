"""How the way in which a stack is run uses up its life."""

from dataclasses import dataclass
from math import exp
from random import Random
from typing import NamedTuple

from simulators.plants.ranges import check_ranges

IDLE_UNDER = 0.1  # of the rated current
_EV_PER_K = 8.617333e-5
_WEAR_WITH_NO_LOAD = 0.2  # of that at the rated current: seals and interconnects age at any load


@dataclass(frozen=True, kw_only=True)
class Causes:
    """What wears a stack, beside time. With the defaults, nothing does."""

    load_exponent: float = 0.0
    activation_ev: float = 0.0  # of an Arrhenius law
    start_percent: float = 0.0  # of the life, for each start
    swing_percent: float = 0.0  # of the life, for load changes that add up to the rated current
    idle_times: float = 0.0  # the wear of an idle hour, in rated hours, on top of that of its load

    def __post_init__(self) -> None:
        check_ranges(
            self,
            load_exponent=(0, 5),
            activation_ev=(0, 3),
            start_percent=(0, 50),
            swing_percent=(0, 10),
            idle_times=(0, 50),
        )

    def load_factor(self, load: float) -> float:
        return _WEAR_WITH_NO_LOAD + (1 - _WEAR_WITH_NO_LOAD) * float(load**self.load_exponent)

    def heat_factor(self, kelvin: float, rated_k: float) -> float:
        return exp(self.activation_ev / _EV_PER_K * (1 / rated_k - 1 / kelvin))


def typical_causes(model: str, life_h: float, rng: Random) -> Causes:
    """A plausible stack of that kind. A start or a swing costs so many rated hours, however long the life is."""
    percent_per_h = 100 / max(life_h, 1000)
    if model == "alkaline_electrolyser":  # reverse current at each stop strips the electrodes
        return Causes(
            load_exponent=rng.uniform(0.3, 1.0),
            activation_ev=rng.uniform(0.2, 0.5),
            start_percent=rng.uniform(2, 8) * percent_per_h,
        )
    if model == "pem_electrolyser":
        return Causes(
            load_exponent=rng.uniform(1.0, 2.5),
            activation_ev=rng.uniform(0.4, 0.9),
            start_percent=rng.uniform(0.5, 3) * percent_per_h,
            swing_percent=rng.uniform(0.05, 0.4) * percent_per_h,
        )
    if model == "soec":  # most of its starts are from hot stand-by, and cost little
        return Causes(load_exponent=rng.uniform(1.2, 2.5), activation_ev=rng.uniform(0.5, 1.3))
    if model == "sofc":
        return Causes(
            load_exponent=rng.uniform(0.8, 2.4),
            activation_ev=rng.uniform(0.7, 1.8),
            start_percent=rng.uniform(20, 120) * percent_per_h,
        )
    return Causes(
        load_exponent=rng.uniform(0.3, 1.4),
        activation_ev=rng.uniform(0.3, 0.75),
        start_percent=rng.uniform(2, 12) * percent_per_h,
        swing_percent=rng.uniform(0.3, 2) * percent_per_h,
        idle_times=rng.uniform(0.5, 2.5),
    )


class Usage(NamedTuple):
    """How a stack has been run so far. The three weighted sums count an hour at the rated point as one."""

    hours: float = 0.0
    load_weighted_h: float = 0.0
    heat_weighted_h: float = 0.0
    weighted_h: float = 0.0  # by load and heat together
    idle_h: float = 0.0
    starts: float = 0.0
    swings: float = 0.0  # the load changes, summed in rated currents

    def after(self, hours: float, load: float, load_before: float, load_factor: float, heat_factor: float) -> "Usage":
        return Usage(
            self.hours + hours,
            self.load_weighted_h + hours * load_factor,
            self.heat_weighted_h + hours * heat_factor,
            self.weighted_h + hours * load_factor * heat_factor,
            self.idle_h + hours * (load < IDLE_UNDER),
            self.starts + (not load_before),
            self.swings + (abs(load - load_before) if load_before else 0.0),
        )

    def share_of_life(self, causes: Causes, life_h: float) -> float:
        steady = (self.weighted_h + causes.idle_times * self.idle_h) / life_h
        return steady + (causes.start_percent * self.starts + causes.swing_percent * self.swings) / 100

    def hourly(self) -> "Usage":
        """Its average hour. A new stack's is an hour at the rated point."""
        return Usage(*(total / self.hours for total in self)) if self.hours else Usage(1.0, 1.0, 1.0, 1.0)
