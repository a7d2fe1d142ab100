import tomllib

import cantera
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simulators import Plant
from simulators.cli import main
from simulators.plants.duty import LOADS, WEATHERS, Demand
from simulators.plants.electrolysers import lye_siemens_cm, water_splitting_v
from simulators.plants.plant import ELECTROLYSERS
from tests.sim.test_plants import table


@pytest.mark.parametrize(("kelvin", "bar"), [(300, 1.013), (333, 30), (353, 10)])
def test_the_reversible_voltage_is_that_of_canteras_gases_over_liquid_water(kelvin, bar):
    gas, water = cantera.Solution("gri30.yaml"), cantera.Water()
    water.TQ = kelvin, 0

    def potential(name, pascal):
        gas.TPX = kelvin, pascal, {name: 1}
        return gas.gibbs_mole / 1000

    dry = 1e5 * bar - water.P
    expected = (potential("H2", dry) + potential("O2", dry) / 2 - potential("H2O", water.P)) / (2 * 96485.33)
    assert water_splitting_v(kelvin, bar, bar) == pytest.approx(expected, abs=0.002)


def test_lye_conducts_as_the_tables_say():
    assert [lye_siemens_cm(6.9, kelvin) for kelvin in (298.15, 353.15)] == pytest.approx([0.62, 1.38], abs=0.02)


@pytest.mark.parametrize(
    ("kind", "least_v", "most_v"),
    [("pem-electrolyser", 1.8, 2.05), ("alkaline-electrolyser", 1.8, 2.05), ("soec", 1.24, 1.34)],
)
@pytest.mark.parametrize("seed", range(3))
def test_a_new_cell_has_a_usual_voltage_which_rises_with_load_and_cold(kind, least_v, most_v, seed):
    stack = Plant(kind, seed=seed).stack

    def volts(load=1.0, colder_k=0):
        return stack.cell_v(stack.feed(Demand(load)), stack.rated_c + 273.15 - colder_k, 0)

    assert least_v < volts() < most_v
    assert volts(0.3) < volts(0.6) < volts() < volts(colder_k=20)


@settings(max_examples=30)
@given(st.sampled_from([*ELECTROLYSERS]), st.sampled_from(LOADS + WEATHERS), st.integers(), st.booleans())
def test_whatever_the_duty_the_life_ends_at_a_tenth_more_voltage(kind, load, seed, by_cause):
    plant = Plant(kind, seed=seed, load=load, life_h=300, step_h=0.5, noise=0, causes="typical" if by_cause else None)
    life = table(plant)
    assert life["rated"][-1] / life["rated"][0] == pytest.approx(1.1, abs=0.004)
    assert np.all((life["voltage_v"] >= 0) & (life["voltage_v"] < 2.7 * plant.stack.cells))
    assert np.all((life["temperature_c"] > 20) & (life["temperature_c"] < plant.stack.rated_c + 35))


def test_on_the_sun_an_alkaline_stack_rests_at_night_and_is_seldom_warm():
    life = table(Plant("alkaline-electrolyser", load="sun", life_h=1500, noise=0))
    life = {name: column[48:] for name, column in life.items()}  # after its first hours at the rated point
    running, hour = life["current_a"] > 0, life["clock"] % 24
    assert not running[(hour < 5) | (hour > 19)].any()
    assert life["current_a"][running].min() >= 0.25 * 480
    assert life["temperature_c"][running].min() < 40 < 75 < life["temperature_c"][running].max()
    assert np.mean(life["temperature_c"][running] < 70) > 0.5


def test_on_the_wind_a_solid_oxide_stack_stands_by_hot_and_takes_no_load_cold():
    life = table(Plant("soec", life_h=1000, stops=1, noise=0))
    running = life["current_a"] > 0
    assert 0.4 < running.mean() < 0.9
    assert life["temperature_c"].min() < 300 < 735 < life["temperature_c"][running].min()
    assert np.median(life["temperature_c"][~running]) > 750


def test_pressure_moves_and_costs_a_pem_stack_the_nernst_voltage():
    plant = Plant("pem-electrolyser", life_h=500, stops=1, noise=0)
    bar = table(plant)["pressure_bar"]
    assert bar.min() == 1.013 and np.ptp(bar[bar > 2]) > 5
    low, high = (plant.stack.cell_v(plant.stack.feed(Demand(fuel=fuel)), 333.15, 0) for fuel in (-1, 1))
    assert high - low == pytest.approx(0.01435 * np.log(38 / 22), rel=0.02)


@pytest.mark.parametrize("command", ["record", "serve", "serve --protocol opcua"])
def test_the_printed_configuration_has_an_electrolysers_keys(capsys, command):
    assert main([*command.split(), "pem-electrolyser", "--print-config"]) == 0
    stack = tomllib.loads(capsys.readouterr().out)["stacks"]["A"]
    assert (stack["model"], stack["end_of_life"]) == ("pem_electrolyser", {"voltage_rise_percent": 10})
    assert stack["signals"]["pressure"].items() >= {"unit": "bar", "column": "pressure_bar"}.items()
