"""Ageing is told from load, temperature and fuel flow, on plants whose physics the agent does not share."""

import csv

import numpy as np
import pytest

from edge_agent import Stack
from edge_agent.forecast.forecaster import Forecaster
from edge_agent.forecast.knowledge import Knowledge
from simulators.plants.incidents import SensorStep
from simulators.plants.plant import Plant
from tests.measure.plants import measured, settings

LIFE_H = 2000


def errors(plant):
    """Of the rated-point voltage (rms), and of the median life at four moments; and whether the interval held."""
    keys = {"forecast": {"bin_h": 4}}
    _, pairs = measured(plant, 0.86, **keys)
    forecaster, moments = Forecaster(Knowledge(settings(plant, **keys))), []
    for closed, _ in pairs:
        forecaster.add(closed)
        if closed.operating_hours >= (0.4 + 0.15 * len(moments)) * LIFE_H:
            moments.append(forecaster.forecast_on(closed))
    settled = [(forecast, truth) for forecast, truth in pairs if truth.operating_hours > 0.15 * LIFE_H]
    voltage = [forecast.reference_voltage_v / truth.true_rated_voltage_v - 1 for forecast, truth in settled]
    low, median, high = np.array([[*f.rul.quantiles_h.values()] for f in moments]).T
    left = np.array([LIFE_H - f.operating_hours for f in moments])
    return np.sqrt(np.mean(np.square(voltage))), np.mean(abs(median / left - 1)), np.mean((low < left) & (left < high))


def mean_errors(kind, **keys):
    plants = [Plant(kind, seed=seed, life_h=LIFE_H, step_h=0.5, **keys) for seed in range(8)]
    voltage, life, covered = np.mean([errors(plant) for plant in plants], axis=0)
    print(f"voltage off by {voltage:.2%}, median life by {life:.1%}; coverage {covered:.2f}")
    return voltage, life, covered


@pytest.mark.parametrize(
    ("kind", "load", "life_within"),
    [
        ("sofc-methane", "changing", 0.14),
        ("sofc-reformate", "moved", 0.13),
        # Loss that each stop gives back counts here and not in the truth, which makes the median a little early.
        ("pem", "changing", 0.24),
        ("pem", "constant", 0.28),
    ],
)
def test_voltage_and_life_are_found_from_the_nameplate_alone(kind, load, life_within):
    voltage, life, covered = mean_errors(kind, load=load, flow_meters=True)
    assert voltage < 0.003
    assert life < life_within
    assert covered >= 0.85


@pytest.mark.parametrize("kind", ["sofc-methane", "pem"])
def test_gas_flows_that_change_unmeasured_cost_accuracy_but_the_interval_holds(kind):
    voltage, life, covered = mean_errors(kind, load="changing", flow_meters=False)
    assert voltage < 0.006
    assert life < 0.26
    assert covered >= 0.85


@pytest.mark.parametrize("seed", range(3))
def test_a_stack_that_only_warms_with_age_teaches_nothing_false_of_its_curve(seed):
    voltage, life, covered = errors(Plant("sofc", seed=seed, load="constant", stops=0, life_h=LIFE_H, step_h=0.5))
    assert voltage < 0.002
    assert life < 0.10
    assert covered == 1


@pytest.mark.parametrize("kind", ["sofc", "pem"])
def test_the_rated_voltage_does_not_step_when_the_load_moves_to_a_level_never_seen(kind):
    _, pairs = measured(Plant(kind, load="moved", stops=0, life_h=LIFE_H, step_h=0.25), until=0.55)
    around = [(f.reference_voltage_v, r.signals["voltage_v"]) for f, r in pairs if r.operating_hours > 0.45 * LIFE_H]
    rated_step, measured_step = np.abs(np.diff(np.log(around), axis=0)).max(axis=0)
    assert measured_step > 0.05
    assert rated_step < 0.003


def rated_voltages(change):
    _, pairs = measured(Plant("sofc", load="constant", stops=0, step_h=0.1), until=0.02, change=change)
    return np.array([closed.reference_voltage_v for closed, _ in pairs])


@pytest.mark.parametrize(("field", "by"), [("voltage_v", -5), ("current_a", -60), ("temperature_c", 40)])
def test_spikes_leave_no_trace(field, by):
    def spiky(reading):
        return {field: reading.signals[field] + by} if round(10 * reading.operating_hours) % 97 == 50 else {}

    np.testing.assert_allclose(rated_voltages(spiky), rated_voltages(lambda reading: {}), atol=0.03)


def test_a_lasting_step_is_accepted_within_the_hour():
    def stepped(reading):
        return {"voltage_v": reading.signals["voltage_v"] - 2} if reading.operating_hours >= 50 else {}

    drop = rated_voltages(lambda reading: {}) - rated_voltages(stepped)
    np.testing.assert_allclose(drop[:50], 0, atol=1e-9)
    np.testing.assert_allclose(drop[51:], 2, atol=0.1)


@pytest.mark.parametrize("rated_a", [10, 20, 30, 35.6])
def test_a_measured_driving_cycle_leaves_the_rated_voltage_alone(data, rated_a):
    with (data / "zuo2021/FCDLC_first_2735s.csv").open(encoding="utf-8-sig") as file:
        rows = [{name: float(value) for name, value in row.items()} for row in csv.DictReader(file)]
    cell = Stack(
        model="pemfc",
        cells=1,
        cell_area_cm2=25,
        rated={"current_a": rated_a, "temperature_c": 85},
        end_of_life={"voltage_loss_percent": 10},
        forecast={"bin_h": 10 / 3600, "method": "ols"},
    )
    rated_v = [
        forecast.reference_voltage_v
        for row in rows
        for forecast in cell.feed(
            row["time"] / 3600,
            current_a=row["current"],
            voltage_v=row["voltage"],
            temperature_c=row["temp_anode_endplate"],
        )
        if forecast.operating_hours > 1181 / 3600  # one cycle
    ]
    measured_v = [row["voltage"] for row in rows]
    print(f"the rated-point voltage varies by {np.ptp(rated_v) / np.mean(rated_v):.2%}")
    assert np.ptp(measured_v) / np.mean(measured_v) > 0.3
    assert np.ptp(rated_v) / np.mean(rated_v) < 0.01


@pytest.mark.parametrize("percent", [1.5, -1.5])
def test_a_new_transducer_soon_shows_at_its_rated_size_whatever_the_load(percent):
    def rated_v(*steps):
        plant = Plant("sofc", seed=45, life_h=20_000, step_h=2, flow_meters=True, sensor_steps=steps)
        _, pairs = measured(plant, until=0.45, forecast={"bin_h": 12})
        return np.array([closed.reference_voltage_v for closed, _ in pairs[-60:]])

    shown = rated_v(SensorStep(at_h=8_000, percent=percent)) / rated_v()
    np.testing.assert_allclose(100 * (shown - 1), percent, rtol=0.2)
