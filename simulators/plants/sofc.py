"""An 8 kW planar SOFC stack, with the gas potential averaged along the channel and a loss for each electrode."""

from functools import partial
from math import asinh, exp, log, sqrt
from random import Random
from typing import NamedTuple

from simulators.plants.duty import Demand
from simulators.plants.stack import FARADAY, GAS_CONSTANT, OXYGEN_IN_AIR, ROOM_K, ZERO_C, Feed, Heat, Stack

# Gauss-Legendre places and weights from inlet to outlet.
_CHANNEL = ((0.5 - sqrt(0.15), 5 / 18), (0.5, 8 / 18), (0.5 + sqrt(0.15), 5 / 18))
_HEAT_CAPACITY_J_K = 1.5e5
_WALL_W_K = 0.6
_CONTROL_AUTHORITY = 0.8  # how much of a change in the outlet's temperature the air heater makes up for


class Fuel(NamedTuple):
    """Moles in the anode for each mole through the meter, once methane is reformed."""

    hydrogen: float  # H2 and H2O
    carbon: float  # CO and CO2
    oxidised: float  # H2O and CO2
    heat_j_mol: float  # released for each mole burnt, less what reforming takes
    air_utilisation: float
    data_sheet: str

    @property
    def burnable(self) -> float:
        return self.hydrogen + self.carbon - self.oxidised


HYDROGEN = Fuel(1.0, 0.0, 0.03, 248e3, 0.12, "fuel = { H2 = 0.97, H2O = 0.03 }")
REFORMATE = Fuel(0.8, 0.16, 0.36, 253e3, 0.12, "fuel = { H2 = 0.52, H2O = 0.28, CO = 0.08, CO2 = 0.08, N2 = 0.04 }")
METHANE = Fuel(4.5, 1.0, 1.5, 181e3, 0.25, "fuel = { CH4 = 1.0 }, steam_to_carbon = 2.5")


def gas_potential_v(fuel: Fuel, burnt: float, oxygen: float, kelvin: float) -> float:
    """The Nernst voltage where `burnt` moles are gone and the shift reaction has settled."""
    shift = exp(4276 / kelvin - 3.961)
    oxidised = fuel.oxidised + burnt
    # H2O/H2 is x and CO2/CO is shift * x, so the oxygen balance is a quadratic in x.
    a = shift * (fuel.hydrogen + fuel.carbon - oxidised)
    b = fuel.hydrogen + shift * fuel.carbon - (1 + shift) * oxidised
    steam_ratio = 2 * oxidised / (b + sqrt(b * b + 4 * a * oxidised))
    return (247_500 - 55.85 * kelvin + GAS_CONSTANT * kelvin * log(sqrt(oxygen) / steam_ratio)) / (2 * FARADAY)


def channel_potential_v(fuel: Fuel, burnt_mol_s: float, feed: Feed, kelvin: float) -> float:
    """Its mean from inlet to outlet. An electrolyser burns a negative amount."""
    mean_v = 0.0
    for place, weight in _CHANNEL:
        oxygen = 1 - (1 - OXYGEN_IN_AIR) / (1 - place * burnt_mol_s / (2 * feed.air_mol_s))
        mean_v += weight * gas_potential_v(fuel, place * burnt_mol_s / feed.fuel_mol_s, oxygen, kelvin)
    return mean_v


class Sofc(Stack):
    model, cells, area_cm2, rated_a, rated_c, voltage_noise_v = "sofc", 64, 500.0, 160.0, 760.0, 0.03
    UTILISATION = 0.72

    def __init__(self, fuel: Fuel, rng: Random) -> None:
        self.fuel = fuel
        self.parameters = (
            f"{{ {fuel.data_sheet}, fuel_utilisation = {self.UTILISATION}, air_utilisation = {fuel.air_utilisation} }}"
        )
        self._electrolyte_ohm_cm2, self._contact_ohm_cm2 = rng.uniform(0.08, 0.14), rng.uniform(0.04, 0.08)
        self._anode_a_cm2, self._cathode_a_cm2 = rng.uniform(0.6, 1.1), rng.uniform(0.25, 0.5)
        self._scale_share = rng.uniform(0.5, 0.8)  # of the ageing; the rest is nickel coarsening
        rated = self.feed(Demand())
        self._rated_rise_k = self._rise_k(rated, self.cell_v(rated, self.rated_c + ZERO_C, 0.0))

    def feed(self, demand: Demand) -> Feed:
        # Gas keeps flowing with no load, so that the anode does not oxidise.
        burnt = self.burnt_mol_s(self.rated_a * max(demand.load, 0.3))
        fuel = burnt / (self.fuel.burnable * (self.UTILISATION + 0.06 * demand.fuel))
        return Feed(self.rated_a * demand.load, fuel, burnt / (2 * OXYGEN_IN_AIR * self.fuel.air_utilisation))

    def cell_v(self, feed: Feed, kelvin: float, lost_v: float) -> float:
        if kelvin < 750:  # the electrolyte no longer conducts
            return 0.0
        potential_v = channel_potential_v(self.fuel, self.burnt_mol_s(feed.current_a), feed, kelvin)
        density, slower = feed.current_a / self.area_cm2, partial(self.slower, kelvin=kelvin)
        anode = asinh(density * slower(105e3) / (2 * self._anode_a_cm2))
        cathode = asinh(density * slower(130e3) / (2 * self._cathode_a_cm2))
        diffusion = log((1 + density / 2.5) / (1 - density / 1.8)) / 2
        ohmic_v = density * (self._electrolyte_ohm_cm2 * slower(80e3) + self._contact_ohm_cm2)
        ageing = self._scale_share * slower(45e3) + (1 - self._scale_share) * slower(105e3)
        aged_v = lost_v * ageing * feed.current_a / self.rated_a
        return potential_v - GAS_CONSTANT * kelvin / FARADAY * (anode + cathode + diffusion) - ohmic_v - aged_v

    def heat(self, demand: Demand, feed: Feed, cell_v: float) -> Heat:
        if demand.cold:
            return Heat(ROOM_K, ROOM_K, 9.0)
        rise_k = self._rise_k(feed, cell_v)
        outlet_k = self.rated_c + ZERO_C + 12 * demand.heat + (1 - _CONTROL_AUTHORITY) * (rise_k - self._rated_rise_k)
        return Heat(outlet_k - rise_k, outlet_k, _HEAT_CAPACITY_J_K / self._cooling_w_k(feed) / 3600)

    def _rise_k(self, feed: Feed, cell_v: float) -> float:
        made_w = self.burnt_mol_s(feed.current_a) * (self.fuel.heat_j_mol - 2 * FARADAY * cell_v)
        return (made_w - _WALL_W_K * (self.rated_c + ZERO_C - ROOM_K)) / self._cooling_w_k(feed)

    def _cooling_w_k(self, feed: Feed) -> float:
        return 33.0 * feed.air_mol_s + 38.0 * feed.fuel_mol_s * (self.fuel.hydrogen + self.fuel.carbon)
