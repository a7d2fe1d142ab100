"""The lumped model of Žnidarič et al. 2024, eq. 25 to 31. Health is ASR₀, the resistance at the rated temperature."""

from collections.abc import Callable, Iterator
from math import isnan, nan
from typing import Annotated

from pydantic import Field

from edge_agent.core.elementwise import Real, exp, expm1, log, where
from edge_agent.core.errors import suggest
from edge_agent.core.schema import Mistake, Number, Positive, Raw, Share, Table, subtable
from edge_agent.models.base import SLPM_PER_MOL_S, F, Load, Nameplate, Normal, R, StackModel, Unknown
from edge_agent.models.gas import AIR, Enthalpy, reformed, shifted, standard_potential_v

FUEL_GASES = ("H2", "H2O", "CH4", "CO", "CO2", "N2")
_LEAST_USE, _MOST_USE = 0.01, 0.98  # a flow meter that implies more or less is wrong
_USUAL_AIR_RISE_K = 80.0
_HEATING_J_MOL = {"H2": 241_820, "CO": 282_980, "CH4": 802_300}  # lower heating values
_AIR = Enthalpy.of(AIR)
_OXIDATION = Enthalpy.of({"H2O": 1, "H2": -1, "O2": -0.5})
_SHIFT = Enthalpy.of({"CO2": 1, "H2": 1, "CO": -1, "H2O": -1})


class SofcParameters(Table):
    fuel: dict[str, Annotated[Number, Field(ge=0)]] = {"H2": 0.97, "H2O": 0.03}
    steam_to_carbon: Annotated[Number, Field(ge=1)] = 2.0  # for methane that `fuel` gives no steam for
    fuel_utilisation: Share = 0.7
    air_utilisation: Share = 0.2
    pressure_bar: Positive = 1.01325
    activation_energy_j_mol: Annotated[Number, Field(ge=0, le=2e5)] = 60_000.0  # about 0.6 eV
    voltage_offset_v: Annotated[Number, Field(ge=-0.5, le=0.5)] = 0.0  # per cell: leaks and the other fixed losses
    heat_capacity_j_k: Positive | None = None  # by default, 2 J/K for each cm² of cell

    @classmethod
    def rules(cls, raw: Raw) -> Iterator[Mistake]:
        for gas in subtable(raw, "fuel"):
            if gas not in FUEL_GASES:
                yield ("fuel", gas), f"unknown gas; {suggest(gas, FUEL_GASES)}"

    def conflicts(self) -> Iterator[Mistake]:
        if abs((total := sum(self.fuel.values())) - 1) > 0.02:
            yield ("fuel",), f"mole fractions should add up to 1, not {total:g}"
        elif not (self.fuel.get("H2") or self.fuel.get("CH4")):
            yield ("fuel",), "holds no H2 or CH4"


class Sofc(StackModel):
    Parameters = SofcParameters
    UNKNOWNS = (
        Unknown("activation_energy_j_mol", 0, 2e5, 1e4, logarithmic=False, needs_load=False, needs_temperature=True),
        Unknown("voltage_offset_v", -0.5, 0.5, 0.02, logarithmic=False),
    )
    READS = ("inlet_temperature", "fuel_flow", "air_flow", "pressure")
    HEALTH_UNIT = "ohm cm2"
    RATED_RANGE_C = (450, 1000)
    WARM_WITHIN_K = 100.0
    VOLTS_PER_K = 1.5e-3
    # The temperature's weight is an activation energy of 80 ± 50 kJ/mol.
    CAUSES = {"load": Normal(1.0, 0.8), "temperature": Normal(0.0092, 0.0058), "starts": Normal(log(25), 1.4)}

    def __init__(self, nameplate: Nameplate, parameters: SofcParameters) -> None:
        self.parameters = parameters
        # Amounts are per mole of metered fuel. Steam that is added to dry methane does not pass the meter.
        total = sum(parameters.fuel.values())
        inlet = {gas: share / total for gas, share in parameters.fuel.items()}
        if not inlet.get("H2O"):
            inlet["H2O"] = parameters.steam_to_carbon * inlet.get("CH4", 0.0)
        anode = reformed(inlet)
        self._anode = anode["H2"], anode["H2O"], anode["CO"], anode["CO2"]
        self._burnable = anode["H2"] + anode["CO"]
        self._heating_j = sum(joules * inlet.get(gas, 0.0) for gas, joules in _HEATING_J_MOL.items())
        self._outlet_moles = sum(anode.values())
        self._inlet_h2, self._inlet_h2o = (inlet.get(gas, 0.0) / sum(inlet.values()) for gas in ("H2", "H2O"))
        self._inlet_enthalpy, self._anode_enthalpy = Enthalpy.of(inlet), Enthalpy.of(anode)
        # Methane with too little steam can only be reformed with the water that the cell makes.
        self._least_use = _LEAST_USE + max(-anode["H2O"], 0.0) / self._burnable
        self._heat_capacity_j_k = parameters.heat_capacity_j_k or 2 * nameplate.cells * nameplate.cell_area_cm2
        super().__init__(nameplate, parameters)

    def load(self, current_a: float, fuel_slpm: float = nan, air_slpm: float = nan, inlet_k: float = nan) -> Load:
        burnt_slpm = self.nameplate.cells * current_a / (2 * F) * SLPM_PER_MOL_S
        fuel = self.parameters.fuel_utilisation if isnan(fuel_slpm) else burnt_slpm / (self._burnable * fuel_slpm)
        air = self.parameters.air_utilisation if isnan(air_slpm) else burnt_slpm / (2 * AIR["O2"] * air_slpm)
        return Load(
            current_a / self.nameplate.cell_area_cm2,
            min(max(fuel, self._least_use), _MOST_USE),
            min(max(air, _LEAST_USE), _MOST_USE),
            inlet_k,
        )

    def anode_outlet(self, fuel_utilisation: Real, kelvin: Real) -> tuple[Real, Real, Real]:
        """Moles of H2 and H2O that leave for each mole of fuel, and the moles of CO that were shifted."""
        h2, h2o, co, co2 = self._anode
        burnt = fuel_utilisation * self._burnable
        shift = shifted(h2 - burnt, h2o + burnt, co, co2, kelvin)
        return h2 - burnt + shift, h2o + burnt - shift, shift

    def nernst_v(self, load: Load, kelvin: Real) -> Real:
        """Eq. 28 on the mean of inlet and outlet (eq. 29)."""
        h2, h2o, _ = self.anode_outlet(load.fuel_utilisation, kelvin)
        fuel_ratio = (self._inlet_h2 + h2 / self._outlet_moles) / (self._inlet_h2o + h2o / self._outlet_moles)
        oxygen_used = 0.21 * load.air_utilisation
        oxygen = (0.21 + (0.21 - oxygen_used) / (1 - oxygen_used)) / 2 * self.parameters.pressure_bar / 1.01325
        return standard_potential_v(kelvin) + R * kelvin / (4 * F) * log(fuel_ratio * fuel_ratio * oxygen)

    def cell_voltage(self, load: Load, kelvin: Real, health: Real) -> Real:
        ohmic_v = health * self._arrhenius(kelvin) * load.density_a_cm2
        return self.nernst_v(load, kelvin) + self.parameters.voltage_offset_v - ohmic_v

    def health(self, load: Load, kelvin: float, cell_v: float) -> float:
        return float((self.cell_voltage(load, kelvin, 0.0) - cell_v) / (self._arrhenius(kelvin) * load.density_a_cm2))

    def starting_health(self, load: Load, kelvin: float, cell_v: float) -> float:
        # Near no load the quotient means little, so keep to what a stack can drop at its rated point.
        least, most = 0.01 / self.rated.density_a_cm2, 0.4 / self.rated.density_a_cm2
        return min(max(self.health(load, kelvin, cell_v), least), most)

    def wear_gain(self, density_a_cm2: Real, kelvin: Real) -> Real:
        return self._arrhenius(kelvin) * density_a_cm2 / self.rated.density_a_cm2

    def cell_v_at(self, efficiency: float) -> float:
        return efficiency * self._heating_j / (2 * F * self._burnable * self.parameters.fuel_utilisation)

    def heat_balance(self, load: Load, cell_v: Real) -> tuple[Callable[[Real], Real], Real]:
        """Eq. 25, in watts at each temperature of the stack, and the watts that the gases take for each kelvin more."""
        inlet_k = where(load.inlet_k > 0, load.inlet_k, self.nameplate.rated_k - _USUAL_AIR_RISE_K)
        # These three are in mol/s.
        burnt = self.nameplate.cells * self.nameplate.cell_area_cm2 * load.density_a_cm2 / (2 * F)
        fuel, air = burnt / (self._burnable * load.fuel_utilisation), burnt / (2 * AIR["O2"] * load.air_utilisation)
        kept_w = fuel * self._inlet_enthalpy.at(inlet_k) + air * _AIR.at(inlet_k) - 2 * F * burnt * cell_v

        def heat_w(kelvin: Real) -> Real:
            shift = self.anode_outlet(load.fuel_utilisation, kelvin)[2]
            unburnt_w = fuel * (self._anode_enthalpy.at(kelvin) + shift * _SHIFT.at(kelvin)) + air * _AIR.at(kelvin)
            return kept_w - unburnt_w - burnt * _OXIDATION.at(kelvin)

        return heat_w, (fuel * self._anode_enthalpy.c1 + air * _AIR.c1) / 1000

    def warming(self, load: Load, cell_v: Real, step_s: Real) -> Callable[[Real], Real]:
        # The gases carry heat away in proportion to temperature. Integrating that exactly keeps a step of any
        # length stable.
        heat_w, cooling_w_k = self.heat_balance(load, cell_v)
        k_per_w = -expm1(-step_s * cooling_w_k / self._heat_capacity_j_k) / cooling_w_k
        return lambda kelvin: k_per_w * heat_w(kelvin)

    def _arrhenius(self, kelvin: Real) -> Real:
        return exp(self.parameters.activation_energy_j_mol / R * (1 / kelvin - 1 / self.nameplate.rated_k))
