from itertools import groupby, pairwise

import numpy as np
import pytest

from edge_agent import forecast_health
from edge_agent.core.status import State
from edge_agent.forecast.outlook import changes
from simulators.plants.plant import Plant
from tests.measure.plants import followed, measured


def told(pairs):
    return {event.kind for pair in pairwise(forecast for forecast, _ in pairs) for event in changes(*pair)}


def runs(values):
    return [value for value, _ in groupby(values)]


def test_health_and_loss_rates_are_those_of_the_plant():
    plant = Plant("sofc", life_h=1000, step_h=0.5, flow_meters=True)
    monitor, pairs = followed(plant, until=0.6)
    new_cell_v = pairs[0][1].true_rated_voltage_v / plant.stack.cells
    assert monitor.forecaster.forecast.state_of_health_percent == pytest.approx(40, abs=4)
    assert monitor.forecaster.forecast.loss_percent_per_1000h == pytest.approx(10, rel=0.15)
    assert monitor.forecaster.forecast.loss_uv_per_h_per_cell == pytest.approx(1e6 * 0.1 * new_cell_v / 1000, rel=0.15)


def test_the_date_allows_for_the_share_of_time_that_the_stack_runs():
    monitor, pairs = followed(Plant("sofc", life_h=600, load="constant", stops=15, step_h=0.5), until=0.7)
    forecast, reading = pairs[-1]
    calendar_h = (monitor.forecaster.forecast.replacement_utc_s - forecast.utc_s) / 3600
    duty = reading.operating_hours / reading.clock_h
    assert duty < 0.6
    assert calendar_h == pytest.approx(forecast.rul.quantiles_h[0.5] / duty, rel=0.15)


@pytest.mark.parametrize("seed", range(3))
def test_states_and_flags_come_in_order_and_once(seed):
    plant = Plant("indicator", seed=seed, life_h=1000)
    _, pairs = followed(plant, until=1.1, lead_times={"warning_h": 80, "alarm_h": 30})
    settled = [forecast for forecast, _ in pairs if forecast.operating_hours > 200]
    assert pairs[0][0].state is State.LEARNING
    assert runs(forecast.state for forecast in settled) == [State.TRACKING, State.END_OF_LIFE]
    assert runs((f.warning, f.alarm) for f in settled) == [(False, False), (True, False), (True, True)]
    assert 80 <= 1000 - next(f.operating_hours for f in settled if f.warning) < 130
    assert {"warning_raised", "alarm_raised"} <= told(pairs)


def test_a_knee_raises_the_flag_and_an_event_and_a_straight_line_does_not():
    _, pairs = followed(Plant("indicator", ageing="knee", life_h=1000), until=0.7)
    assert 600 < next(forecast.operating_hours for forecast, _ in pairs if forecast.rate_changed) < 680
    assert "rate_changed" in told(pairs)
    assert not any(forecast.rate_changed for forecast, _ in followed(Plant("indicator", life_h=1000))[1])


def test_a_short_flat_record_raises_no_warning():
    monitor, pairs = followed(Plant("indicator", life_h=1e6), until=1e-4, lead_times={"warning_h": 4000})
    assert monitor.forecaster.forecast.state is State.NO_TREND
    assert not any(forecast.warning or forecast.replacement_utc_s for forecast, _ in pairs)


@pytest.mark.parametrize(("method", "early"), [("adaptive", 0.7), ("ols", 1)])
@pytest.mark.parametrize(
    ("slope", "limit", "state", "least_h", "most_h"),
    [
        (0, 2, "no_trend", 2_000, 200_000),
        (-0.01, 2, "no_trend", 200, 200_000),
        (0.01, 2, "tracking", 49, 51),
        (0, 0, "end_of_life", 0, 0),
    ],
    ids=["flat", "receding", "noiseless", "already passed"],
)
def test_trends_without_noise(method, early, slope, limit, state, least_h, most_h):
    hours = np.arange(51)
    last = forecast_health(hours, 1 + slope * hours, above=limit, method=method)[-1]
    assert last.state == state
    assert early * least_h <= last.rul_p50_h <= most_h


@pytest.mark.parametrize("seed", range(3))
def test_the_first_losses_of_a_long_life_raise_no_flag(seed):
    plant = Plant("pem", seed=seed, life_h=20_000, step_h=0.5)
    _, pairs = followed(plant, until=0.02, lead_times={"warning_h": 4000, "alarm_h": 1000})
    assert min(forecast.rul.quantiles_h[0.05] for forecast, _ in pairs if forecast.rul) < 1000
    assert not any(forecast.warning for forecast, _ in pairs)


@pytest.mark.parametrize(
    ("rated", "kinds"),
    [
        ({}, []),
        ({"current_a": 400}, ["far_from_rated"]),
        ({"temperature_c": 810}, ["far_from_rated"]),
        ({"voltage_v": 50}, ["above_rated_voltage"]),
    ],
)
def test_a_nameplate_that_the_stack_belies_is_told_of_once(rated, kinds):
    measurer, _ = measured(Plant("sofc"), until=0.03, rated={"current_a": 160, "temperature_c": 760} | rated)
    assert [event.kind for event in measurer.advice.events if "rated" in event.kind] == kinds
