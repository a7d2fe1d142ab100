"""A 3 kW water-cooled PEM stack: Tafel kinetics with crossover, Springer's membrane, and Kim's transport loss."""

from math import exp, expm1, log
from random import Random

from simulators.plants.duty import Demand
from simulators.plants.stack import FARADAY, GAS_CONSTANT, OXYGEN_IN_AIR, ROOM_K, ZERO_C, Feed, Heat, Stack

_CROSSOVER_A_CM2 = 0.003
_COOLANT_W_K = 420.0


class Pem(Stack):
    model, cells, area_cm2, rated_a, rated_c, voltage_noise_v = "pemfc", 24, 220.0, 180.0, 68.0, 0.012
    reversible_v = 0.005

    def __init__(self, rng: Random) -> None:
        self._exchange_a_cm2 = 10 ** rng.uniform(-6.2, -5.8)
        self._membrane_cm, self._contact_ohm_cm2 = rng.uniform(0.004, 0.006), rng.uniform(0.02, 0.04)
        self._transport_v = rng.uniform(0.002, 0.004)
        self._ohmic_share = rng.uniform(0.4, 0.7)  # of the ageing; the rest is lost catalyst surface

    def feed(self, demand: Demand) -> Feed:
        burnt = self.burnt_mol_s(self.rated_a * demand.load)
        air = (2.2 - 0.3 * demand.fuel) * burnt / (2 * OXYGEN_IN_AIR)
        return Feed(self.rated_a * demand.load, (1.4 - 0.1 * demand.fuel) * burnt, air)

    def cell_v(self, feed: Feed, kelvin: float, lost_v: float) -> float:
        if not feed.current_a:  # the gases are shut off
            return 0.0
        rated_k, density = self.rated_c + ZERO_C, feed.current_a / self.area_cm2
        oxygen = 1.3 * (OXYGEN_IN_AIR - self.burnt_mol_s(feed.current_a) / (4 * feed.air_mol_s))  # bar, mid-channel
        thermal_v = GAS_CONSTANT * kelvin / FARADAY
        reversible_v = 1.229 - 8.46e-4 * (kelvin - 298.15) + thermal_v / 4 * log(oxygen)

        exchange = self._exchange_a_cm2 * oxygen**0.54 / self.slower(67e3, kelvin)
        # Lost surface scales the exchange current, which shifts the Tafel line by the same amount at any load.
        catalyst_v = (1 - self._ohmic_share) * lost_v * kelvin / rated_k
        kinetic_v = thermal_v * log((density + _CROSSOVER_A_CM2) / exchange) + catalyst_v

        water = 9 + 5 * density / (density + 0.4)  # molecules for each acid site: the cell wets its own membrane
        siemens_cm = (0.005139 * water - 0.00326) * exp(1268 * (1 / 303 - 1 / kelvin))
        ohmic_v = density * (self._membrane_cm / siemens_cm + self._contact_ohm_cm2)
        ohmic_v += self._ohmic_share * lost_v * feed.current_a / self.rated_a
        return reversible_v - kinetic_v - ohmic_v - self._transport_v * expm1(0.5 * density / oxygen)

    def heat(self, demand: Demand, feed: Feed, cell_v: float) -> Heat:
        if demand.cold:
            return Heat(ROOM_K, ROOM_K, 2.0)
        inlet_k = self.rated_c + ZERO_C - 6 + 4 * demand.heat
        return Heat(inlet_k, inlet_k + self.cells * feed.current_a * (1.254 - cell_v) / _COOLANT_W_K, 0.1)
