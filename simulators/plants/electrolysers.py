"""Three electrolysers. A cell needs its reversible voltage and all its losses, so its voltage rises as it wears."""

from abc import abstractmethod
from math import asinh, exp, inf, log, pow, sqrt
from random import Random

from simulators.plants.duty import Demand
from simulators.plants.sofc import Fuel, channel_potential_v
from simulators.plants.stack import FARADAY, GAS_CONSTANT, ROOM_K, ZERO_C, Feed, Heat, Stack

_AMBIENT_BAR = 1.013


def water_splitting_v(kelvin: float, hydrogen_bar: float, oxygen_bar: float) -> float:
    """The reversible voltage over liquid water, after LeRoy et al. 1980. Each gas is wet, at that total pressure."""
    standard_v = 1.5184 - 1.5421e-3 * kelvin + 9.523e-5 * kelvin * log(kelvin) + 9.84e-8 * kelvin**2
    vapour_bar = 10 ** (5.0768 - 1659.8 / (kelvin - 45.85))  # Antoine's equation
    hydrogen, oxygen = (max(bar - vapour_bar, 0.01) / _AMBIENT_BAR for bar in (hydrogen_bar, oxygen_bar))
    return standard_v + GAS_CONSTANT * kelvin / (2 * FARADAY) * log(hydrogen * sqrt(oxygen))


def lye_siemens_cm(molar: float, kelvin: float) -> float:
    """The conductivity of potassium hydroxide in water, after Gilliam et al. 2007."""
    by_heat = 0.005332 * kelvin + 207.2 / kelvin - 3e-7 * molar * kelvin**2
    return molar * (by_heat - 2.041 - 0.0028 * molar + 0.001043 * molar**2)


class Electrolyser(Stack):
    sign, parameters = 1, ""
    least_load: float  # of the rated current; with less on offer it stands by


class LiquidElectrolyser(Electrolyser):
    """It has no heater. It takes load at once, warms by its own losses, and a cooler then holds the set point."""

    warm_within_k = inf
    THERMONEUTRAL_V = 1.481
    heat_capacity_j_k: float
    wall_w_k: float
    _ohmic_share: float

    def feed(self, demand: Demand) -> Feed:
        return Feed(self.rated_a * demand.load, 0.0, 0.0)

    def cell_v(self, feed: Feed, kelvin: float, lost_v: float) -> float:
        if not feed.current_a:
            return 0.0
        in_electrodes = (1 - self._ohmic_share) * kelvin / (self.rated_c + ZERO_C)
        aged_v = lost_v * (self._ohmic_share * feed.current_a / self.rated_a + in_electrodes)
        return self._new_v(feed, kelvin) + aged_v

    @abstractmethod
    def _new_v(self, feed: Feed, kelvin: float) -> float: ...

    def heat(self, demand: Demand, feed: Feed, cell_v: float) -> Heat:
        made_w = self.cells * feed.current_a * max(cell_v - self.THERMONEUTRAL_V, 0.0)
        # The cooler is a proportional one, so the stack runs a little warmer under more load.
        cooled_above_k = self.rated_c + ZERO_C + 3 * demand.heat + 4 * (demand.load - 1) if demand.load else inf
        return Heat(
            ROOM_K, ROOM_K + made_w / self.wall_w_k, self.heat_capacity_j_k / self.wall_w_k / 3600, cooled_above_k
        )


class PemElectrolyser(LiquidElectrolyser):
    """95 kW, with the hydrogen under pressure: Butler-Volmer electrodes and Springer's membrane, fully wet."""

    model, cells, area_cm2, rated_a, rated_c, voltage_noise_v = "pem_electrolyser", 100, 250.0, 500.0, 60.0, 0.06
    least_load, heat_capacity_j_k, wall_w_k = 0.1, 6e5, 45.0
    RATED_BAR = 30.0

    def __init__(self, rng: Random) -> None:
        self._anode_a_cm2, self._cathode_a_cm2 = 10 ** rng.uniform(-6.5, -5.5), rng.uniform(0.5, 1.5)
        self._membrane_cm, self._contact_ohm_cm2 = rng.uniform(0.015, 0.02), rng.uniform(0.025, 0.045)
        self._ohmic_share = rng.uniform(0.3, 0.7)  # of the ageing, as titanium passivates; the rest is lost iridium

    def feed(self, demand: Demand) -> Feed:
        """The pressure is that of the store which it fills. It is vented for a shutdown."""
        return super().feed(demand)._replace(bar=_AMBIENT_BAR if demand.cold else self.RATED_BAR + 8 * demand.fuel)

    def _new_v(self, feed: Feed, kelvin: float) -> float:
        density, thermal_v = feed.current_a / self.area_cm2, GAS_CONSTANT * kelvin / FARADAY
        anode = asinh(density * self.slower(60e3, kelvin) / (2 * self._anode_a_cm2)) / 1.5
        cathode = asinh(density * self.slower(20e3, kelvin) / (2 * self._cathode_a_cm2))
        siemens_cm = (0.005139 * 22 - 0.00326) * exp(1268 * (1 / 303 - 1 / kelvin))
        ohmic_v = density * (self._membrane_cm / siemens_cm + self._contact_ohm_cm2)
        return water_splitting_v(kelvin, feed.bar, _AMBIENT_BAR) + thermal_v * (anode + cathode) + ohmic_v


class AlkalineElectrolyser(LiquidElectrolyser):
    """110 kW in 30 % lye: nickel electrodes, partly covered by bubbles, and the lye in a diaphragm and its gaps."""

    model, cells, area_cm2, rated_a, rated_c, voltage_noise_v = "alkaline_electrolyser", 120, 1200.0, 480.0, 80.0, 0.1
    least_load, heat_capacity_j_k, wall_w_k = 0.25, 4.5e6, 120.0
    MOLAR, BAR = 6.9, 10.0

    def __init__(self, rng: Random) -> None:
        self._anode_a_cm2, self._cathode_a_cm2 = 10 ** rng.uniform(-5.3, -4.7), 10 ** rng.uniform(-1.8, -1.4)
        self._diaphragm_cm, self._gaps_cm = rng.uniform(0.16, 0.24), rng.uniform(0.08, 0.14)  # as so much bare lye
        self._ohmic_share = rng.uniform(0.1, 0.4)  # of the ageing; the rest is coating that the electrodes have lost

    def _new_v(self, feed: Feed, kelvin: float) -> float:
        density, thermal_v = feed.current_a / self.area_cm2, GAS_CONSTANT * kelvin / FARADAY
        bare = 1 - 0.023 * (1e4 * density) ** 0.3  # of the electrodes, after Vogt and Balzer 2005
        anode = asinh(density / bare * self.slower(55e3, kelvin) / (2 * self._anode_a_cm2)) / 1.1
        cathode = asinh(density / bare * self.slower(35e3, kelvin) / (2 * self._cathode_a_cm2)) / 0.6
        ohmic_v = density * (self._diaphragm_cm + self._gaps_cm / pow(bare, 1.5)) / lye_siemens_cm(self.MOLAR, kelvin)
        return water_splitting_v(kelvin, self.BAR, self.BAR) + thermal_v * (anode + cathode) + ohmic_v


class Soec(Electrolyser):
    """15 kW on steam, near the thermoneutral voltage. Heaters keep it hot while it stands by."""

    model, cells, area_cm2, rated_a, rated_c, voltage_noise_v = "soec", 120, 128.0, 96.0, 780.0, 0.05
    least_load = 0.2
    THERMONEUTRAL_V, CONVERSION = 1.286, 0.7
    STEAM = Fuel(1.0, 0.0, 0.9, 0.0, 0.0, "")  # a tenth is hydrogen, which keeps the nickel from oxidising

    def __init__(self, rng: Random) -> None:
        self._ohm_cm2, self._exchange_a_cm2 = rng.uniform(0.33, 0.39), rng.uniform(0.25, 0.4)
        self._ohmic_share = rng.uniform(0.4, 0.8)  # of the ageing, as nickel migrates; the rest is in the electrodes

    def feed(self, demand: Demand) -> Feed:
        split = self.burnt_mol_s(self.rated_a * max(demand.load, 0.3))
        return Feed(self.rated_a * demand.load, split / (0.9 * (self.CONVERSION + 0.05 * demand.fuel)), 2 * split)

    def cell_v(self, feed: Feed, kelvin: float, lost_v: float) -> float:
        if kelvin < 750:  # the electrolyte no longer conducts
            return 0.0
        potential_v = channel_potential_v(self.STEAM, -self.burnt_mol_s(feed.current_a), feed, kelvin)
        density, ohmic, kinetic = feed.current_a / self.area_cm2, self.slower(75e3, kelvin), self.slower(115e3, kelvin)
        kinetic_v = GAS_CONSTANT * kelvin / FARADAY * asinh(density * kinetic / (2 * self._exchange_a_cm2))
        aged_v = (
            lost_v * (self._ohmic_share * ohmic + (1 - self._ohmic_share) * kinetic) * feed.current_a / self.rated_a
        )
        return potential_v + kinetic_v + density * self._ohm_cm2 * ohmic + aged_v

    def heat(self, demand: Demand, feed: Feed, cell_v: float) -> Heat:
        if demand.cold:
            return Heat(ROOM_K, ROOM_K, 9.0)
        # Under the thermoneutral voltage the reaction cools the stack, and the heaters make up for most of that.
        made_w, set_k = self.cells * feed.current_a * (cell_v - self.THERMONEUTRAL_V), self.rated_c + ZERO_C
        return Heat(set_k + 10 * demand.heat, set_k + 10 * demand.heat + made_w / 150, 1.5)
