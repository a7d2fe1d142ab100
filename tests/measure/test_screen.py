import json
from math import inf, isfinite, nan

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.core.signals import KINDS
from edge_agent.core.status import Input
from edge_agent.io.store.checkpoint import checkpoint
from edge_agent.measure.measurer import Measurer
from edge_agent.measure.sample import Sample
from edge_agent.pipeline import Monitor
from simulators.plants.plant import Plant
from tests.measure.plants import measured, sample, settings

PLANT = Plant("sofc", load="constant", stops=0, flow_meters=True)


@pytest.mark.parametrize(
    ("change", "input", "reason"),
    [
        ({"voltage_v": nan}, Input.BAD_SIGNAL, "voltage missing"),
        ({"voltage_v": inf}, Input.BAD_SIGNAL, "voltage out of range"),
        ({"voltage_v": 0}, Input.BAD_SIGNAL, "voltage too low for a stack under load"),
        ({"temperature_c": 3276.7}, Input.BAD_SIGNAL, "temperature out of range"),
        ({"current_a": -160}, Input.BAD_SIGNAL, "current out of range"),
        ({"fuel_flow_slpm": 0}, Input.BAD_SIGNAL, "no flow under load"),
        ({"air_flow_slpm": 3.4e38}, Input.BAD_SIGNAL, "air_flow out of range"),
        ({"current_a": 0.3, "voltage_v": nan}, Input.IDLE, "no load"),
        ({"temperature_c": 600}, Input.IDLE, "below working temperature"),
    ],
)
def test_what_does_not_tell_of_ageing_never_reaches_the_filter(change, input, reason):
    measurer, pairs = measured(PLANT, until=0.002)
    before = json.dumps(checkpoint(settings(PLANT), measurer)["monitor"]["gauge"])
    measurer.take(sample(pairs[-1][1], operating_hours=measurer.hours + 0.25, **change))
    assert measurer.latest.verdict[:2] == (input, reason)
    assert json.dumps(checkpoint(settings(PLANT), measurer)["monitor"]["gauge"]) == before


def test_a_lost_inlet_thermometer_does_not_stop_the_bins():
    measurer, pairs = measured(PLANT, 0.01, lambda r: {"inlet_temperature_c": nan} if r.operating_hours > 5 else {})
    assert measurer.latest.verdict.input is Input.RUNNING
    assert pairs[-1][0].operating_hours > 38


def inputs(voltages, **keys):
    measurer = Measurer(settings(Plant("pem"), counter=False, **keys))
    volts, rated = next(Plant("pem").readings()).signals["voltage_v"], settings(Plant("pem")).rated
    for second, more_v in enumerate(voltages):
        steady = {"current_a": rated.current_a, "temperature_c": rated.temperature_c}
        measurer.take(Sample(time_s=second, voltage_v=volts + more_v, **steady))
        yield measurer.latest.verdict.input


def test_signals_that_stop_changing_are_frozen_until_they_move_again():
    seen = list(inputs([0.01 * (n % 3) for n in range(100)] + [0.0] * 100 + [0.01]))
    assert (seen[150], seen[-2], seen[-1]) == (Input.RUNNING, Input.BAD_SIGNAL, Input.RUNNING)


def test_a_coarse_signal_that_always_rests_for_minutes_is_not_frozen_unless_the_settings_say_so():
    coarse = [0.1 * (n // 300 % 2) for n in range(3000)]
    assert set(inputs(coarse)) == {Input.RUNNING}
    assert Input.BAD_SIGNAL in inputs(coarse, frozen_after_s=200)


anything = st.one_of(st.floats(), st.floats(0, 1000), st.none())


@pytest.mark.parametrize("kind", ["sofc-methane", "pem", "indicator"])
@given(data=st.data())
def test_no_reading_makes_a_result_that_is_not_finite(kind, data):
    plant = Plant(kind, step_h=1, flow_meters=kind != "indicator")
    monitor = Monitor.of(settings(plant))
    for reading in plant.readings(until=0.008):
        field, value = data.draw(st.sampled_from(sorted(reading.signals))), data.draw(anything)
        for forecast in monitor.feed(sample(reading, **{} if value is None else {field: value})):
            rul = forecast.rul
            numbers = [getattr(forecast, name) for name in forecast.__slots__]
            numbers += [rul.mean_h, rul.probability_within_horizon, *rul.quantiles_h.values()] if rul else []
            assert all(isfinite(number) for number in numbers if isinstance(number, float))


def test_the_covariance_stays_positive_definite_through_a_life_of_changing_load():
    measurer, _ = measured(Plant("sofc", step_h=0.1, life_h=2000, flow_meters=True), forecast={"bin_h": 100})
    P = measurer.source.tracker.ukf.P
    scale = np.sqrt(P.diagonal())
    assert np.array_equal(P, P.T)
    assert np.linalg.eigvalsh(P / scale / scale[:, None]).min() > 0


@pytest.mark.parametrize("load", ["constant", "changing"])
@pytest.mark.parametrize("kind", ["voltage", "current", "temperature", "fuel_flow"])
def test_one_sensor_that_sticks_is_named_until_it_moves_again(kind, load):
    plant, field = Plant("sofc", load=load, stops=0, flow_meters=True), KINDS[kind].field
    measurer, verdicts, stuck = Measurer(settings(plant)), {}, {}
    for reading in plant.readings(until=0.03):
        if reading.operating_hours == 50:
            stuck = {field: reading.signals[field]}
        measurer.take(sample(reading, **stuck if reading.operating_hours < 100 else {}))
        verdicts[reading.operating_hours] = measurer.latest.verdict.reason
    assert {reason for hours, reason in verdicts.items() if 59 <= hours < 100} == {f"{kind} frozen"}
    assert {reason for hours, reason in verdicts.items() if not 50 < hours < 100} == {""}


def coarse(reading):
    digits = {"current_a": 0, "temperature_c": 0, "voltage_v": 1}
    return {field: round(reading.signals[field], kept) for field, kept in digits.items()}


@pytest.mark.parametrize("load", ["constant", "changing"])
def test_coarse_sensors_that_rest_for_hours_are_not_taken_for_stuck(load):
    measurer, _ = measured(Plant("sofc", load=load, life_h=1000), change=coarse, forecast={"bin_h": 100})
    assert not [reason for reason in measurer.advice.fates if reason.endswith("frozen")]


def test_a_coarse_voltage_that_ignores_the_load_is_stuck_before_it_can_pass_for_wear():
    plant, rated_v = Plant("sofc", load="moved", stops=0, life_h=200), []

    def stuck_before_the_move(reading):
        if reading.operating_hours <= 95:
            rated_v[:] = [coarse(reading)["voltage_v"]]
        return {"voltage_v": rated_v[0]}

    measurer, _ = measured(plant, change=stuck_before_the_move)
    assert measurer.latest.verdict.reason == "voltage frozen"
    assert measurer.reference_voltage_v == pytest.approx(rated_v[0], rel=0.01)


def test_a_thermometer_that_reads_cold_under_load_does_not_pass_for_idle_for_good():
    def failed(reading):
        return {"temperature_c": reading.signals["temperature_c"] - 700} if reading.operating_hours > 30 else {}

    assert measured(PLANT, 50 / 4000, failed)[0].latest.verdict.input is Input.IDLE
    assert measured(PLANT, 60 / 4000, failed)[0].latest.verdict.input is Input.BAD_SIGNAL
