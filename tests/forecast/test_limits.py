"""Several limits and costs, on a stack of 50 cells that falls from 40 V by 10 % in 20,000 h."""

from dataclasses import replace

import numpy as np
import pytest

from edge_agent.config.stack import StackSettings
from edge_agent.views import reasons, words
from tests.forecast.stacks import SOFC, after, left, sofc_bins

HOURS = np.arange(0.0, 10_000, 20)
STEADY = sofc_bins(HOURS, HOURS / 20_000)
KNOWN = {"rated": SOFC["rated"] | {"voltage_v": 40}}
ELECTROLYSER = SOFC | {"model": "pem_electrolyser", "rated": {"current_a": 400, "temperature_c": 60}}


@pytest.mark.parametrize("keys", [KNOWN, {}], ids=["voltage when new given", "not given"])
@pytest.mark.parametrize(
    ("limits", "first", "true_h"),
    [
        ({"voltage_loss_percent": 10, "voltage_v": 30}, "voltage_loss_percent", 10_000),
        ({"voltage_loss_percent": 10, "power_kw": 3.68, "voltage_v": 35}, "power_kw", 6_000),
        ({"efficiency_percent": 100 * 0.736 * 0.7 / 1.253, "temperature_c": 790}, "efficiency_percent", 6_000),
    ],
)
def test_the_nearest_limit_ends_the_life_and_is_named(keys, limits, first, true_h):
    forecast = after(STEADY, end_of_life=limits, **keys).forecast
    assert (forecast.limit, left(forecast)[1]) == (first, pytest.approx(true_h, rel=0.07))
    assert forecast.state_of_health_percent == pytest.approx(100 * true_h / (10_000 + true_h), abs=2)


def test_a_used_stack_is_not_taken_for_new_when_its_limits_are_compared():
    hours = HOURS + 8_000  # from 38.4 V, 10 % more would be further off than 35.2 V; from new, it is nearer
    made = after(sofc_bins(hours, hours / 20_000), end_of_life={"voltage_loss_percent": 10, "voltage_v": 35.2})
    assert (made.forecast.limit, left(made)[0] < 2_000) == ("voltage_loss_percent", True)


@pytest.mark.parametrize("others", [{"voltage_loss_percent": 10}, {}])
@pytest.mark.parametrize(("key", "new", "value"), [("temperature_c", 750, 780), ("current_a", 100, 108)])
def test_a_controller_that_runs_out_of_room_ends_the_life(others, key, new, value):
    as_run = np.random.default_rng(0).normal(new + (value - new) * HOURS / 14_000, 0.003 * (value - new))
    bins = [replace(closed, **{key: now}) for closed, now in zip(STEADY, as_run, strict=True)]
    made = after(bins, end_of_life=others | {key: value}, plans={"same": {}})
    assert (made.forecast.limit, left(made)[1]) == (key, pytest.approx(4_000, rel=0.15))
    assert left(made.forecast.plans["same"])[1] == pytest.approx(left(made)[1], rel=0.05)
    assert made.forecast.state_of_health_percent == pytest.approx(100 * 4 / 14, abs=3)
    assert f"has risen to {value}" in words.facts(made.knowledge.stack, made.forecast)["Life ends when"]


def test_a_temperature_that_is_held_changes_nothing():
    bins, keys = STEADY[:100], {"expected_life_h": 20_000}
    both = after(bins, end_of_life={"voltage_loss_percent": 10, "temperature_c": 760}, **keys)
    assert both.forecast == after(bins, **keys).forecast


@pytest.mark.parametrize(
    ("table", "limits", "said"),
    [
        (SOFC | KNOWN, {"power_kw": 4.1}, "is met when new"),
        (SOFC, {"efficiency_percent": 60}, "is met when new"),
        (SOFC, {"temperature_c": 740}, "is met when new"),
        (SOFC, {"power_kw": 3600}, "V per cell"),
        (SOFC, {"energy_kwh_per_kg": 55}, "is no limit for a fuel cell"),
        (SOFC, {}, "give at least one of"),
        (ELECTROLYSER, {"voltage_loss_percent": 10}, "give voltage_rise_percent"),
        (ELECTROLYSER, {"energy_kwh_per_kg": 39}, "is met when new"),
        (
            ELECTROLYSER | {"rated": ELECTROLYSER["rated"] | {"voltage_v": 95}},
            {"voltage_v": 90},
            "over rated.voltage_v",
        ),
        ({"model": "indicator"}, {"current_a": 9}, "give health_above or health_below"),
    ],
)
def test_a_limit_that_cannot_be_meant_is_refused(table, limits, said):
    with pytest.raises(ValueError, match=said):
        StackSettings.model_validate(table | {"end_of_life": limits})


@pytest.mark.parametrize("wear_in", [0.0, 0.2])
def test_a_swap_pays_where_the_mean_cost_of_an_hour_is_least(wear_in):
    def spans(hours):
        return (1 - wear_in) * hours / 20_000 - wear_in * np.expm1(-hours / 1500)

    ages = np.arange(1.0, 40_000)
    hourly = 0.25 * 4 * 0.1 * spans(ages)  # of 4 kW
    best_h = ages[np.argmin((400 + hourly.cumsum()) / ages)]
    forecast = after(sofc_bins(HOURS, spans(HOURS)), costs={"stack": 400, "energy_per_kwh": 0.25}).forecast
    assert forecast.operating_hours + forecast.swap_pays_in_h == pytest.approx(best_h, rel=0.04)
    assert forecast.wear_cost_per_h == pytest.approx(hourly[9_980], rel=0.05)


def test_a_plan_gains_the_price_of_the_charge_that_it_adds():
    plans = {"same": {}, "cooler": {"temperature_c": 720}, "half": {"current_a": 50}}
    made = after(STEADY, costs={"stack": 20_000, "energy_per_kwh": 0.1}, plans=plans)
    more_h = {
        name: left(plan)[1] / (1 + (name == "half")) - left(made)[1] for name, plan in made.forecast.plans.items()
    }
    assert made.explanation.plan_gains == pytest.approx(more_h, rel=0.03, abs=1)  # an hour is worth 1
    listing = next(reasons.listings(made.knowledge.stack, made.forecast, made.explanation))
    assert [row[-1][:1] for row in listing.rows[2:]] == ["+", "-"]
