"""The curves against thermochemistry and measurements, and whole lives of plants that have other equations."""

import tomllib

import cantera
import numpy as np
import pytest

from benchmarks.families import simulated
from edge_agent.cli import main
from edge_agent.models import MODELS
from edge_agent.models.base import F, Nameplate, R
from simulators.plants.plant import ELECTROLYSERS, Plant

# A/cm², degC and a cell's volts, as measured. The last of each is taken for the rated point.
ULLEBERG_2003 = [(0.040, 40, 1.665), (0.157, 40, 1.858), (0.042, 60, 1.584), (0.106, 60, 1.692), (0.171, 60, 1.780)]
ULLEBERG_2003 += [(0.042, 70, 1.546), (0.113, 80, 1.618), (0.154, 80, 1.668)]
SANCHEZ_2018 = [(0.151, 55, 1.855), (0.251, 55, 1.975), (0.350, 55, 2.069), (0.501, 55, 2.187), (0.151, 65, 1.810)]
SANCHEZ_2018 += [(0.250, 65, 1.920), (0.350, 65, 2.010), (0.500, 65, 2.137), (0.150, 75, 1.777), (0.252, 75, 1.869)]
SANCHEZ_2018 += [(0.351, 75, 1.962), (0.501, 75, 2.086)]


def build(name, density=1.0, celsius=80.0, **parameters):
    return MODELS[name](Nameplate(1, 1, density, celsius + 273.15), MODELS[name].Parameters(**parameters))


def splitting_v(water, kelvin):
    """Cantera's standard potential."""
    species = {each.name: each.thermo for each in cantera.Species.list_from_file("gri30.yaml")}
    species["H2O(L)"] = next(
        s for s in cantera.Species.list_from_file("nasa_condensed.yaml") if s.name == "H2O(L)"
    ).thermo
    moles = {"H2": 1, "O2": 0.5, water: -1}
    return sum(n * (species[gas].h(kelvin) - kelvin * species[gas].s(kelvin)) for gas, n in moles.items()) / 2e3 / F


@pytest.mark.parametrize("kelvin", [300, 330, 363])
def test_the_reversible_voltage_of_water_is_canteras(kelvin):
    model = build("pem_electrolyser")
    assert model.reversible_v(model.rated, kelvin) == pytest.approx(splitting_v("H2O(L)", kelvin), abs=1.5e-3)


@pytest.mark.parametrize("kelvin", [950, 1050, 1150])
def test_that_of_steam_is_too(kelvin):
    model = build("soec", inlet_hydrogen=0.2, steam_utilisation=0.75)  # half is hydrogen, on the mean
    against_air_v = splitting_v("H2O", kelvin) + R * kelvin / (4 * F) * np.log(0.21)
    assert model.reversible_v(model.rated, kelvin) == pytest.approx(against_air_v, abs=3e-3)


# The defaults were fitted to the first, among others, and not to the second.
@pytest.mark.parametrize(("points", "within_v"), [(ULLEBERG_2003, 0.012), (SANCHEZ_2018, 0.05)])
def test_one_point_gives_a_measured_alkaline_curve(points, within_v):
    model = build("alkaline_electrolyser", *points[-1][:2])
    health = model.starting_health(model.rated, model.nameplate.rated_k, points[-1][2])
    misses_v = [model.cell_voltage(model.load(j), celsius + 273.15, health) - volts for j, celsius, volts in points]
    assert np.sqrt(np.mean(np.square(misses_v))) < within_v


def test_fit_finds_a_measured_alkaline_curve(tmp_path, capsys):
    rows = [f"{1000 * j},{celsius},{12 * volts}" for j, celsius, volts in SANCHEZ_2018]
    (tmp_path / "curve.csv").write_text("\n".join(["I,T,U", *rows]))
    (tmp_path / "a.toml").write_text("""[stacks.E]
        model = "alkaline_electrolyzer"
        cells = 12
        cell_area_cm2 = 1000
        rated = { current_a = 500, temperature_c = 75 }
        end_of_life.voltage_rise_percent = 10
        signals = { current.column = "I", temperature.column = "T", voltage.column = "U" }""")
    assert main(["fit", str(tmp_path / "a.toml"), str(tmp_path / "curve.csv")]) == 0
    model = build(
        "alkaline_electrolyser", 0.5, 75, **tomllib.loads(capsys.readouterr().out)["stacks"]["E"]["parameters"]
    )
    health = model.health(model.load(0.501), 348.15, 2.086)
    for j, celsius, volts in SANCHEZ_2018:
        assert model.cell_voltage(model.load(j), celsius + 273.15, health) == pytest.approx(volts, abs=0.015)


def test_the_energy_for_a_kilogram_follows_from_faradays_law():
    kwh_per_kg = 2 * F * 1.9 / 3.6e6 / 2.016e-3 / 0.95
    assert build("pem_electrolyser", faraday_efficiency=0.95).cell_v_at(33.32 / kwh_per_kg) == pytest.approx(1.9, 1e-3)


@pytest.mark.parametrize("load", ["wind", "sun"])
@pytest.mark.parametrize("kind", ELECTROLYSERS)
def test_a_life_on_the_weather_is_found_from_the_nameplate(kind, load):
    life = simulated(Plant(kind, seed=3, life_h=4000, load=load, step_h=0.5), bin_h=8)
    ratios = [
        each.reference_voltage_v / truth.true_rated_voltage_v
        for each, truth in zip(life.bins, life.readings, strict=True)
    ]
    assert np.std(ratios[25:]) < 0.003
    forecasts = [*life.forecasts([0.55, 0.7, 0.85])]
    low, median, high = np.transpose([life.ratios(each) for each in forecasts])
    assert (low < 1).all() and (high > 1).all() and (high < [24, 11, 7] * low).all()
    assert np.mean(abs(median - 1)) < 0.25
    assert forecasts[0].loss_percent_per_1000h == pytest.approx(2.5, rel=0.25)
