"""The polarisation model of Yu et al., eq. 1 to 3: health h raises the resistance and lowers the limiting current."""

from math import nan
from typing import Annotated

from pydantic import Field

from edge_agent.core.elementwise import Real, log, where
from edge_agent.core.schema import Positive, Table
from edge_agent.models.base import HYDROGEN_LHV_V, SLPM_PER_MOL_S, F, Load, Nameplate, Normal, StackModel, Unknown

# Past this share of the limiting current the logarithm goes on as its tangent, so that every h has a voltage.
_NEARLY_STARVED = 0.95
_LEAST_USE, _MOST_USE = 0.01, 2.0  # a flow meter that implies more or less is wrong
_LEAST_SUPPLY = 0.02  # of the new limiting current
# Lost catalyst costs the same voltage at every load, and Yu's h leaves it out. Taking its share too small errs early.
_KINETIC_SHARE = 0.25


class PemfcParameters(Table):
    open_circuit_v: Positive = 1.0
    tafel_v_per_k: Positive = 8.5e-5
    exchange_a_cm2: Positive = 4e-4
    resistance_ohm_cm2: Positive | None = None  # by default, what drops 0.12 V at the rated current
    concentration_v_per_k: Positive = 9e-5
    limiting_a_cm2: Positive | None = None  # by default, four times the rated density
    fuel_utilisation: Annotated[Positive, Field(le=1)] = 1.0


class Pemfc(StackModel):
    Parameters = PemfcParameters
    UNKNOWNS = (
        Unknown("open_circuit_v", 0.8, 1.3, 0.02, logarithmic=False, needs_temperature=True),
        Unknown("concentration_v_per_k", 1e-6, 3e-3, 0.25),
        Unknown("limiting_a_cm2", 0.01, 50, 0.25),
        Unknown("tafel_v_per_k", 1e-5, 1e-3, 0.25),
        Unknown("resistance_ohm_cm2", 1e-3, 30, 0.25),
        Unknown("exchange_a_cm2", 1e-10, 1, 0.7),
    )
    NOT_OF_THE_CURVE = ("fuel_utilisation",)
    READS = ("fuel_flow", "air_flow", "pressure", "humidity")
    HEALTH_UNIT, HEALTH_COUNTS_FROM_NEW = "", True
    RATED_RANGE_C = (10, 200)
    WARM_WITHIN_K = 25.0
    VOLTS_PER_K = 6e-4
    USUAL_VOLTS_PER_K = 1.5e-3  # warmth quickens the catalyst and the membrane, and Yu's constants leave that out
    # An activation energy of 50 ± 30 kJ/mol. The last three cover the bus of Pei et al. 2008 and stationary stacks.
    CAUSES = {
        "load": Normal(0.3, 0.8),
        "temperature": Normal(0.05, 0.03),
        "starts": Normal(log(2), 1.3),
        "load_changes": Normal(log(0.05), 1.5),
        "idling": Normal(log(0.7), 1.0),
    }
    REVERSIBLE_SHARE = 0.007

    def __init__(self, nameplate: Nameplate, parameters: PemfcParameters) -> None:
        super().__init__(nameplate, parameters)
        self.parameters = parameters
        self.resistance_ohm_cm2 = parameters.resistance_ohm_cm2 or 0.12 / self.rated.density_a_cm2
        self.limiting_a_cm2 = parameters.limiting_a_cm2 or 4 * self.rated.density_a_cm2
        self._rated_loss_v = self._loss_v(self.rated.density_a_cm2, nameplate.rated_k)

    def load(self, current_a: float, fuel_slpm: float = nan, air_slpm: float = nan, inlet_k: float = nan) -> Load:
        # The equations hold no flows. Their effect is left to the estimator to learn, so unmeasured ones stay NaN.
        hydrogen_slpm = self.nameplate.cells * current_a / (2 * F) * SLPM_PER_MOL_S
        uses = hydrogen_slpm / fuel_slpm, hydrogen_slpm / 2 / 0.21 / air_slpm
        fuel, air = (min(max(use, _LEAST_USE), _MOST_USE) for use in uses)
        return Load(current_a / self.nameplate.cell_area_cm2, fuel, air, inlet_k)

    def cell_voltage(self, load: Load, kelvin: Real, health: Real) -> Real:
        p, density = self.parameters, load.density_a_cm2
        activation_v = p.tafel_v_per_k * kelvin * log(density / p.exchange_a_cm2)
        return p.open_circuit_v - activation_v - self._ageing_terms_v(density, kelvin, health)

    def health(self, load: Load, kelvin: float, cell_v: float) -> float:
        # Voltage falls with h, at least as fast as the resistance alone makes it. That brackets the root.
        least_slope = self.resistance_ohm_cm2 * load.density_a_cm2
        near, near_off = 0.0, self.cell_voltage(load, kelvin, 0.0) - cell_v
        far = near_off / least_slope
        far_off = self.cell_voltage(load, kelvin, far) - cell_v
        for _ in range(200):  # the Illinois method: the root stays between `near` and `far`
            if abs(far_off) < 1e-12:
                break
            guess = far - far_off * (far - near) / (far_off - near_off)
            off = self.cell_voltage(load, kelvin, guess) - cell_v
            near, near_off = (far, far_off) if off * far_off < 0 else (near, near_off / 2)
            far, far_off = guess, off
        return float(far)

    def starting_health(self, load: Load, kelvin: float, cell_v: float) -> float:
        return 0.0

    def wear_gain(self, density_a_cm2: Real, kelvin: Real) -> Real:
        return _KINETIC_SHARE + (1 - _KINETIC_SHARE) * self._loss_v(density_a_cm2, kelvin) / self._rated_loss_v

    def cell_v_at(self, efficiency: float) -> float:
        return HYDROGEN_LHV_V * efficiency / self.parameters.fuel_utilisation

    def _loss_v(self, density: Real, kelvin: Real) -> Real:
        """What a typical mid-life h costs."""
        return self._ageing_terms_v(density, kelvin, 0.2) - self._ageing_terms_v(density, kelvin, 0.0)

    def _ageing_terms_v(self, density: Real, kelvin: Real, health: Real) -> Real:
        share = density / (self.limiting_a_cm2 * where(1 - health < _LEAST_SUPPLY, _LEAST_SUPPLY, 1 - health))
        within = where(share > _NEARLY_STARVED, _NEARLY_STARVED, share)
        starvation = (share - within) / (1 - within) - log(1 - within)
        ohmic_v = self.resistance_ohm_cm2 * (1 + health) * density
        return ohmic_v + self.parameters.concentration_v_per_k * kelvin * starvation
