import cantera
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.models.base import SLPM_PER_MOL_S, F, Nameplate, R
from edge_agent.models.gas import ENTHALPY, Enthalpy, shift_constant
from edge_agent.models.sofc import Sofc, SofcParameters

SPECIES = {s.name: s for s in cantera.Species.list_from_file("gri30.yaml")}
NAMEPLATE = Nameplate(80, 400, 140, 1023.15)
FUELS = [
    {"H2": 0.97, "H2O": 0.03},
    {"CH4": 0.3, "H2O": 0.7},
    {"H2": 0.26, "H2O": 0.49, "CH4": 0.17, "CO": 0.03, "CO2": 0.04, "N2": 0.01},
]
temperatures = st.floats(800, 1250)


def enthalpy(moles, kelvin):
    return sum(amount * SPECIES[gas].thermo.h(kelvin) / 1e3 for gas, amount in moles.items())


def gibbs(moles, kelvin):
    return enthalpy(moles, kelvin) - kelvin * sum(n * SPECIES[gas].thermo.s(kelvin) / 1e3 for gas, n in moles.items())


def equilibrium(fuel, utilisation, kelvin):
    """Cantera's outlet in moles per mole of fuel, and the oxygen that crossed the electrolyte."""
    oxygen = utilisation * (fuel.get("H2", 0) + fuel.get("CO", 0) + 4 * fuel.get("CH4", 0)) / 2
    gas = cantera.Solution(thermo="ideal-gas", species=[SPECIES[name] for name in ENTHALPY])
    gas.TPX = kelvin, cantera.one_atm, fuel | {"O2": oxygen}
    mass = gas.mean_molecular_weight * (1 + oxygen)
    gas.equilibrate("TP")
    return dict(zip(gas.species_names, gas.X * mass / gas.mean_molecular_weight, strict=True)), oxygen


@given(st.sampled_from(list(ENTHALPY)), temperatures)
def test_enthalpy_equals_cantera(gas, kelvin):
    assert Enthalpy.of({gas: 1}).at(kelvin) == pytest.approx(enthalpy({gas: 1}, kelvin), abs=10)


@given(temperatures)
def test_shift_constant_equals_cantera(kelvin):
    expected = np.exp(-gibbs({"CO2": 1, "H2": 1, "CO": -1, "H2O": -1}, kelvin) / (R * kelvin))
    assert shift_constant(kelvin) == pytest.approx(expected, rel=0.012)


@pytest.mark.parametrize("fuel", FUELS)
@pytest.mark.parametrize(("utilisation", "kelvin"), [(0.6, 1000), (0.7, 1096), (0.85, 1200)])
def test_outlet_voltage_and_heat_equal_cantera(fuel, utilisation, kelvin):
    model = Sofc(NAMEPLATE, SofcParameters(fuel=fuel, fuel_utilisation=utilisation))
    load = model.load(100, inlet_k=950)
    outlet, oxygen = equilibrium(fuel, utilisation, kelvin)
    assert model.anode_outlet(utilisation, kelvin)[:2] == pytest.approx((outlet["H2"], outlet["H2O"]), abs=2e-3)

    h2, h2o = ((fuel.get(gas, 0) + outlet[gas] / sum(outlet.values())) / 2 for gas in ("H2", "H2O"))
    o2 = (0.21 + 0.168 / 0.958) / 2
    standard = -gibbs({"H2O": 1, "H2": -1, "O2": -0.5}, kelvin)
    nernst = (standard + R * kelvin * np.log(h2 * o2**0.5 / h2o)) / (2 * F)
    assert model.nernst_v(load, kelvin) == pytest.approx(nernst, abs=1.5e-3)

    air = {"O2": 5 * oxygen, "N2": 5 * oxygen * 79 / 21}
    per_mole = enthalpy(fuel, 950) + enthalpy(air, 950) - enthalpy(outlet, kelvin)
    per_mole -= enthalpy(air | {"O2": 4 * oxygen}, kelvin)
    expected_w = per_mole * 80 * 100 / (4 * F * oxygen) - 80 * 100 * 0.75
    assert model.heat_balance(load, 0.75)[0](kelvin) == pytest.approx(expected_w, abs=15)


def test_measured_flows_give_the_utilisation():
    model = Sofc(NAMEPLATE, SofcParameters(fuel={"CH4": 1.0}))
    electrons_slpm = 80 * 140 / F * SLPM_PER_MOL_S
    load = model.load(140, fuel_slpm=electrons_slpm / 8 / 0.6, air_slpm=electrons_slpm / 4 / 0.21 / 0.3)
    assert (load.fuel_utilisation, load.air_utilisation) == pytest.approx((0.6, 0.3))


@given(st.floats(1, 1e7))
def test_a_step_of_any_length_approaches_the_steady_temperature(step_s):
    model = Sofc(NAMEPLATE, SofcParameters())
    load, kelvin = model.load(140, inlet_k=950), 960.0
    heat_w, _ = model.heat_balance(load, 0.8)
    first, after = heat_w(kelvin), heat_w(kelvin + model.warming(load, 0.8, step_s)(kelvin))
    assert -0.05 * first < after < first
