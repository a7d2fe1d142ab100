import csv

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simulators import Causes, Damage, Knee, Plant, Poisoning, SensorStep
from simulators.cli import main
from simulators.plants.duty import LOADS
from tests.sim.test_plants import table

QUIET = {"load": "constant", "stops": 0, "step_h": 1, "noise": 0, "life_h": 1000}


def reading_at(plant, hours):
    return next(each for each in plant.readings() if each.operating_hours >= hours)


@settings(max_examples=25)
@given(st.sampled_from(["sofc", "sofc-methane", "pem"]), st.sampled_from(LOADS), st.integers(), st.floats(-2, 4))
def test_whatever_the_duty_the_true_life_ends_where_a_tenth_of_the_voltage_is_lost(kind, load, seed, damage):
    more = {"knee": Knee(), "damages": [Damage(at_h=50, loss_percent=damage)], "starts_per_1000h": 3}
    plant = Plant(kind, seed=seed, load=load, life_h=500, step_h=1, causes="typical", **more)
    lost = 1 - (rated := table(plant)["rated"]) / rated[0]
    sawtooth = 0.008 * (kind == "pem")
    assert lost[-1] > 0.1 - sawtooth - 1e-9
    assert lost[:-2].max() < 0.1 + sawtooth


def test_half_the_load_wears_as_the_law_says_and_a_stated_duty_foretells_it():
    plant = Plant(**QUIET | {"load": "moved"}, causes=Causes(load_exponent=2, activation_ev=1))
    life, before = table(plant), reading_at(plant, 490)
    kelvin = life["temperature_c"][600:] + 273.15
    expected = (0.2 + 0.8 / 4) * np.exp(11604.5 * (1 / 1033.15 - 1 / kelvin[:-1]))
    assert np.diff(life["rated"][600:]) == pytest.approx(-0.1 * life["rated"][0] / 1000 * expected, rel=1e-4)
    stated = plant.true_rul_h(reading_at(plant, 540), current_a=80, temperature_c=kelvin.mean() - 273.15)
    assert stated == pytest.approx(plant.true_life_h - 540, rel=0.01)
    assert plant.true_rul_h(before) < 510 < 1000 < before.true_rul_h  # it does not know that the load will move


def test_each_start_costs_its_share_of_the_life():
    plant = Plant(**QUIET | {"stops": 2}, causes=Causes(start_percent=5))
    assert plant.true_life_h == pytest.approx(900, abs=1)
    assert plant.true_rul_h(next(plant.readings()), starts_per_1000h=20) == pytest.approx(500)


def test_load_changes_and_idling_wear_a_pem_stack():
    causes = Causes(swing_percent=0.1, idle_times=2)
    plant = Plant("pem", **QUIET | {"load": "cycling", "step_h": 0.25}, causes=causes)
    load = table(plant)["current_a"] / 180
    idle_h, swings = 0.25 * np.sum(load < 0.1), np.abs(np.diff(load)).sum()
    assert min(idle_h, swings) > 30
    assert plant.true_life_h + 2 * idle_h + swings == pytest.approx(1000, abs=3)


def test_starts_come_at_the_stated_rate():
    life = table(Plant("pem", life_h=10_000, step_h=1, starts_per_1000h=20, noise=0))
    assert np.sum(np.diff(1 * (life["current_a"] > 0)) == 1) == pytest.approx(200, abs=40)


def test_poisoning_clears_and_costs_no_life():
    plain, foul = table(Plant(**QUIET)), table(Plant(**QUIET, poisonings=[Poisoning(at_h=300, loss_percent=5)]))
    fall = (plain["voltage_v"] - foul["voltage_v"]) / plain["voltage_v"][0]
    assert fall[[300, 350, 800]] == pytest.approx([0, 0.05, 0], abs=0.005)
    assert np.array_equal(plain["rul"], foul["rul"])


@pytest.mark.parametrize(("kind", "life_h"), [("sofc", 800), ("indicator", 980)])
def test_damage_brings_the_end_nearer_but_is_not_foreseen(kind, life_h):
    plant = Plant(kind, life_h=1000, damages=[Damage(at_h=300), Damage(at_h=990, loss_percent=-5)])
    assert plant.true_life_h == pytest.approx(life_h)
    assert [plant.true_rul_h(reading_at(plant, at)) for at in (200, 400)] == pytest.approx([800, life_h - 400])


def test_a_new_sensor_changes_its_reading_and_nothing_else():
    plain, stepped = table(Plant(**QUIET)), table(Plant(**QUIET, sensor_steps=[SensorStep(at_h=300, percent=2)]))
    ratio = stepped.pop("voltage_v") / plain["voltage_v"]
    assert ratio == pytest.approx(np.where(plain["operating_hours"] < 300, 1, 1.02))
    assert all(np.array_equal(plain[name], column) for name, column in stepped.items())


def test_a_knee_lies_where_it_is_put():
    rate = np.diff(table(Plant(**QUIET, knee=Knee(at=0.4, times=6, width=0.01)))["rated"])
    assert rate[[300, 400, 500]] / rate[0] == pytest.approx([1, 3.5, 6], rel=0.1)


def test_voltage_and_load_follow_the_calendar():
    year = QUIET | {"life_h": 9000, "step_h": 6, "load": "seasonal"}
    plain, swinging = table(Plant(**year)), table(Plant(**year, yearly_swing_percent=1))
    swing = (swinging["rated"] - plain["rated"]) / plain["rated"][0]
    assert swing[[0, 365, 730, 1461]] == pytest.approx([0.01, 0, -0.01, 0.01], abs=1e-4)
    assert plain["current_a"][700:760].mean() < 0.6 * plain["current_a"][1430:1490].mean()


def test_the_command_records_the_life_that_python_gives(capsys):
    options = "--causes --knee at=0.5 --poisoning at_h=20,for_h=9 --sensor-step at_h=40,signal=current --damage at_h=9"
    assert main(["record", "pem", "--life-h", "200", "--starts-per-1000h", "9", *options.split()]) == 0
    rows = list(csv.DictReader(capsys.readouterr().out.splitlines()))
    incidents = {
        "poisonings": [Poisoning(at_h=20, for_h=9)],
        "sensor_steps": [SensorStep(at_h=40, signal="current")],
        "damages": [Damage(at_h=9)],
    }
    life = table(Plant("pem", life_h=200, starts_per_1000h=9, causes="typical", knee=Knee(at=0.5), **incidents), 1.1)
    for column, name in (("voltage_v", "voltage_v"), ("current_a", "current_a"), ("true_rul_h", "rul")):
        assert [float(row[column]) for row in rows] == pytest.approx(life[name])


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--poisoning=at=3", "there is no key 'at'; write KEY=VALUE, with at_h, for_h"),
        ("--damage=loss_percent=3", "add at_h=NUMBER"),
        ("--knee=times=x", "times should be a number"),
        ("--causes=activation_ev=nan", "activation_ev should be from 0 to 3"),
        ("--sensor-step=at_h=1,signal=volts", "signal should be one of voltage"),
    ],
)
def test_a_wrong_key_is_named_with_its_remedy(capsys, option, message):
    with pytest.raises(SystemExit):
        main(["record", "sofc", option])
    assert message in capsys.readouterr().err
