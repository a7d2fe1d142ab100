"""What electrolysers share. A cell's voltage is the reversible one plus its losses, and rises as it wears:

    reversible(T) + offset + slope × ln(1 + j / j₀(T)) + ASR(T) × j

Health is the resistance at the rated temperature. The exchange current and the resistance follow Arrhenius.
"""

from math import nan
from typing import Annotated, ClassVar

from pydantic import Field

from edge_agent.core.elementwise import Real, exp, log1p
from edge_agent.core.schema import Number, Positive, Table
from edge_agent.models.base import HYDROGEN_LHV_V, Load, Nameplate, R, StackModel, Unknown

Energy = Annotated[Number, Field(ge=0, le=2e5)]


class ElectrolysisParameters(Table):
    tafel_v: Positive  # for each e-fold of current
    exchange_a_cm2: Positive  # at the rated temperature
    exchange_energy_j_mol: Energy
    activation_energy_j_mol: Energy  # of the resistance
    voltage_offset_v: Annotated[Number, Field(ge=-0.5, le=0.5)] = 0.0
    faraday_efficiency: Annotated[Positive, Field(le=1)] = 1.0


class Electrolyser(StackModel):
    DIRECTION = 1
    HEALTH_UNIT = "ohm cm2"
    NOT_OF_THE_CURVE = ("faraday_efficiency",)
    READS = ("pressure",)
    UNKNOWNS = (
        Unknown("exchange_a_cm2", 1e-10, 10, 0.7),
        Unknown("exchange_energy_j_mol", 0, 2e5, 1e4, logarithmic=False, needs_temperature=True),
        Unknown("activation_energy_j_mol", 0, 2e5, 1e4, logarithmic=False, needs_load=False, needs_temperature=True),
        Unknown("tafel_v", 1e-3, 0.3, 0.25),
        Unknown("voltage_offset_v", -0.5, 0.5, 0.02, logarithmic=False),
    )
    KINETIC_SHARE: ClassVar[float]  # of wear: lost catalyst, which costs the same voltage at every load

    def __init__(self, nameplate: Nameplate, parameters: ElectrolysisParameters) -> None:
        self.parameters = parameters
        super().__init__(nameplate, parameters)

    def reversible_v(self, load: Load, kelvin: Real) -> Real:
        """Of liquid water, at 1 bar. What pressure adds is left to the offset and the filter."""
        return 1.229 - 8.4e-4 * (kelvin - 298.15)

    def load(self, current_a: float, fuel_slpm: float = nan, air_slpm: float = nan, inlet_k: float = nan) -> Load:
        return Load(current_a / self.nameplate.cell_area_cm2, nan, nan)

    def cell_voltage(self, load: Load, kelvin: Real, health: Real) -> Real:
        p, density = self.parameters, load.density_a_cm2
        activation_v = p.tafel_v * log1p(density / p.exchange_a_cm2 * self._slowing(p.exchange_energy_j_mol, kelvin))
        ohmic_v = health * self._slowing(p.activation_energy_j_mol, kelvin) * density
        return self.reversible_v(load, kelvin) + p.voltage_offset_v + activation_v + ohmic_v

    def health(self, load: Load, kelvin: float, cell_v: float) -> float:
        per_ohm_v = self._slowing(self.parameters.activation_energy_j_mol, kelvin) * load.density_a_cm2
        return float((cell_v - self.cell_voltage(load, kelvin, 0.0)) / per_ohm_v)

    def starting_health(self, load: Load, kelvin: float, cell_v: float) -> float:
        # Near no load the quotient means little, so keep to what a stack can drop at its rated point.
        least, most = 0.05 / self.rated.density_a_cm2, 0.6 / self.rated.density_a_cm2
        return min(max(self.health(load, kelvin, cell_v), least), most)

    def wear_gain(self, density_a_cm2: Real, kelvin: Real) -> Real:
        ohmic = self._slowing(self.parameters.activation_energy_j_mol, kelvin) * density_a_cm2
        return self.KINETIC_SHARE + (1 - self.KINETIC_SHARE) * ohmic / self.rated.density_a_cm2

    def cell_v_at(self, efficiency: float) -> float:
        return HYDROGEN_LHV_V * self.parameters.faraday_efficiency / efficiency

    def _slowing(self, energy_j_mol: float, kelvin: Real) -> Real:
        return exp(energy_j_mol / R * (1 / kelvin - 1 / self.nameplate.rated_k))
