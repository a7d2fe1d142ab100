"""Upsets, steps and notes, on a stack that loses its span evenly in 20,000 h."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.families import simulated
from edge_agent.core.status import State, Wanted
from edge_agent.forecast.forecaster import Forecaster
from edge_agent.forecast.knowledge import Knowledge
from simulators.plants.ageing import Knee
from simulators.plants.incidents import SensorStep
from simulators.plants.plant import Plant
from tests.forecast.stacks import INDICATOR, NEW_V, SOFC, after, forecaster, indicator_bins, left, sofc_bins

LIFE_H, STEP_H = 20_000, 10_000
LEAD = {"lead_times": {"warning_h": 3000, "alarm_h": 1000}}


def bins_with(extra, until_h):
    hours = np.arange(0.0, until_h + 1, 20)
    return sofc_bins(hours, hours / LIFE_H + extra(hours))


def stepped(size, until_h=12_000):
    return bins_with(lambda hours: size * (hours > STEP_H), until_h)


def watched(bins, from_h, **keys):
    made = forecaster(SOFC, **keys)
    return [made.take(each) if each.centre_h >= from_h else made.add(each) for each in bins if each][int(from_h / 20) :]


def test_an_upset_past_the_limit_is_flagged_at_once_ends_no_life_and_leaves_no_trace():
    said = watched(bins_with(lambda hours: 0.6 * ((hours > STEP_H) & (hours < 10_400)), 10_700), 9_960, **LEAD)
    during = [each for each in said if each.upset]
    assert (during[0].centre_h, during[-1].centre_h) == (10_040, 10_380)
    assert not any(each.warning or each.step_seen or each.state is State.END_OF_LIFE for each in said)
    assert left(during[5])[:2] == pytest.approx([0, 9_860], abs=600)  # it may yet prove to be damage
    undisturbed = watched(bins_with(np.zeros_like, 10_700), 9_960, **LEAD)[-1]
    assert left(said[-1]) == pytest.approx(left(undisturbed), rel=0.03)
    assert left(said[-1])[1] == pytest.approx(9_300, rel=0.06)


@pytest.mark.parametrize("recovery_h", [30, 80, 150])
def test_the_tail_of_a_slow_recovery_is_not_taken_for_a_knee(recovery_h):
    def poisoned(hours):
        return 0.6 * (hours > 15_000) * np.exp(-np.maximum(hours - 15_200, 0) / recovery_h)

    said, undisturbed = (watched(bins_with(extra, 16_600), 14_900) for extra in (poisoned, np.zeros_like))
    ratios = np.array([left(each) / left(calm) for each, calm in zip(said, undisturbed, strict=True)])
    is_over = np.array([each.centre_h > 15_100 and not each.upset for each in said])
    assert is_over[-10:].all() and not any(each.step_seen for each in said)
    assert (ratios[is_over].min(axis=0) > [0.55, 0.9, 0.9]).all()


@pytest.mark.parametrize("size", [0.12, -0.12])
@pytest.mark.parametrize(("sd_after", "is_step"), [(0.3, True), (0.29, True), (0.2, False)])
def test_a_filter_that_grows_surer_may_revise_its_wear_by_the_variance_that_it_loses(size, sd_after, is_step):
    span = 0.1 * NEW_V
    bins = [replace(each, wear_sd=span * (0.3 if each.centre_h <= STEP_H else sd_after)) for each in stepped(size)]
    assert after(bins).forecast.step_seen == is_step


def test_a_fall_that_stays_becomes_a_step_after_the_stated_time():
    said = watched(stepped(0.6, 10_400), 10_200, longest_upset_h=300, **LEAD)
    assert [(each.upset, each.step_seen) for each in said] == [(True, False)] * 6 + [(False, True)] * 5
    assert (said[-1].alarm, left(said[-1])[0]) == (True, 0)  # it may be damage, or a sensor


@pytest.mark.parametrize("size", [0.15, -0.15])
def test_the_interval_covers_both_readings_of_an_unexplained_step(size):
    made = after(stepped(size))
    low, median, high = left(made)
    sooner, later = sorted([8_000, 8_000 - size * LIFE_H])
    assert made.forecast.step_seen
    assert low < sooner == pytest.approx(median, rel=0.05)
    assert high > 0.98 * later
    assert made.explanation.unexplained_steps_h == [10_020]


@pytest.mark.parametrize("off_h", [-50, 0, 50, 500])
@pytest.mark.parametrize(
    ("kind", "size", "true_h"), [("sensor", 0.15, 8_000), ("sensor", -0.15, 8_000), ("repair", 0.15, 5_000)]
)
def test_a_note_says_which_reading_is_right_though_its_hour_is_off(kind, size, true_h, off_h):
    made = after(stepped(size), events=[{"kind": kind, "at_h": STEP_H + off_h}])
    assert not made.forecast.step_seen
    assert left(made)[1] == pytest.approx(true_h, rel=0.04)


def test_a_noted_step_is_taken_out_however_small():
    assert left(after(stepped(-0.04), events=[{"kind": "sensor", "at_h": STEP_H}]))[1] == pytest.approx(8_000, rel=0.02)


def test_a_noted_upset_may_last_any_time():
    bins = bins_with(lambda hours: 0.3 * np.sin(hours / 500) * ((hours > 8_000) & (hours < 11_000)), 12_000)
    made = after(bins, events=[{"kind": "upset", "at_h": 8_000, "until_h": 11_000}])
    assert (left(made)[1], made.forecast.step_seen) == (pytest.approx(8_000, rel=0.03), False)


def test_a_long_upset_that_clears_at_last_leaves_no_step():
    made = after(bins_with(lambda hours: 0.3 * ((hours > 8_000) & (hours < 9_500)), 12_000))
    assert (left(made)[1], made.forecast.step_seen) == (pytest.approx(8_000, rel=0.03), False)


def test_a_sharp_knee_is_not_held_back_for_long():
    said = watched(bins_with(lambda hours: np.maximum(hours - STEP_H, 0) / 1_000, 10_400), STEP_H)
    assert sum(each.upset for each in said) * 20 <= 200
    assert not (said[-1].upset or said[-1].step_seen)
    assert left(said[-1])[1] < 1_000


def test_steps_that_keep_coming_are_how_the_stack_wears():
    hours = np.arange(2_000.0)
    made = after(indicator_bins(hours, hours / 20_000 + 0.1 * (hours // 300)), INDICATOR)
    assert not made.forecast.step_seen
    assert made.forecast.trend_health == pytest.approx(0.7, abs=0.05)
    assert left(made)[0] < 800 < left(made)[2]


def test_the_wear_before_the_first_bin_is_allowed_for():
    hours = np.arange(8_000.0, 13_000, 20)
    low, median, high = left(after(sofc_bins(hours, (hours - 8_000) / LIFE_H)))
    assert low < 7_000 < high
    assert median == pytest.approx(7_000, rel=0.2)


def test_a_counter_that_cannot_be_the_stacks_own_does_not_end_its_life():
    hours = np.arange(90_000.0, 95_000, 20)
    made = after(sofc_bins(hours, (hours - 90_000) / LIFE_H))
    assert (made.forecast.state, made.explanation.wanted) == (State.TRACKING, [Wanted.NEW_VOLTAGE])
    assert 0 < left(made)[0] < left(made)[1] < 15_000 < 1.2 * left(made)[2]


@pytest.mark.parametrize("percent", [1.5, -1.5])
def test_a_transducer_that_is_changed_at_part_load_leaves_no_false_step_at_full_load(percent):
    step = SensorStep(at_h=4_800, percent=percent)
    plant = Plant("sofc", seed=22, life_h=16_000, step_h=8, load="seasonal", flow_meters=True, sensor_steps=[step])
    life = simulated(plant)
    (forecast,) = life.forecasts([0.6], events=[{"kind": "sensor", "at_h": step.at_h}])
    assert not forecast.step_seen
    assert forecast.state_of_health_percent == pytest.approx(40, abs=6)  # as first measured, it would be 14 off


def test_the_start_of_a_knee_does_not_put_the_trend_in_doubt():
    life = simulated(Plant("pem", seed=6, life_h=11_000, knee=Knee(at=0.7, times=5), step_h=4))
    made = Forecaster(Knowledge(life.stack))
    said = [made.take(closed) for closed in life.bins if closed.operating_hours < 0.85 * life.end_h]
    assert {each.state for each in said[len(said) // 2 :]} == {State.TRACKING}


@pytest.mark.parametrize("period_h", [70, 130, 200])
def test_recoveries_that_begin_in_youth_are_no_step(period_h):
    hours = np.arange(700.0)
    made = after(
        indicator_bins(hours, hours / 1_200 + 0.14 * (hours % period_h / period_h - 0.5), noise=0.01), INDICATOR
    )
    assert not made.forecast.step_seen
    low, median, high = left(made)
    assert 100 < low < 500 < high < 2_500
    assert median == pytest.approx(500, rel=0.35)
