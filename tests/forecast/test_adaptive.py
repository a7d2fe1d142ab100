"""What is promised of the default method, beyond what every method must do."""

from itertools import groupby, product

import numpy as np
import pytest

from benchmarks import lives
from edge_agent.core.status import State, Wanted
from tests.forecast.stacks import INDICATOR, SOFC, after, forecaster, left, sofc_bins


def predicted(wear):
    return after(lives.bins_of(np.arange(len(wear)), wear), INDICATOR, forecast={"horizon_h": 1e6}).forecast


def quantiles(wear):
    return left(predicted(wear))


def noisy(trend, sd=0.01, seed=0):
    return np.random.default_rng(seed).normal(trend, sd)


@pytest.mark.parametrize("life", [100, 2000, 80_000])
def test_lives_of_any_length(life):
    low, median, high = quantiles(noisy(np.arange(0.6 * life) / life))
    assert low < 0.4 * life < high
    assert median == pytest.approx(0.4 * life, rel=0.08 if life < 1000 else 0.05)


def test_no_trend_is_invented():
    rng = np.random.default_rng(0)
    flat = [
        noise(np.arange(n) / n, rng) + rng.normal(0, 0.01, n) for noise, n in product(lives.NOISES, range(30, 999, 20))
    ]
    assert np.mean([predicted(wear).state is State.TRACKING for wear in flat]) < 0.08


def test_a_knee_is_followed_quickly():
    hours = np.arange(680)
    prediction = predicted(noisy(np.maximum(hours, 3 * hours - 1200) / 1800))
    assert prediction.loss_percent_per_1000h == pytest.approx(1e5 * 3 / 1800, rel=0.15)
    assert prediction.rate_changed


@pytest.mark.parametrize("seed", range(3))
def test_the_early_quantile_allows_for_wear_that_speeds_up(seed):
    wear = noisy((np.arange(600) / 1000) ** 2, seed=seed)
    at_todays_rate_h = (1 - 0.36) / 1.2e-3
    assert quantiles(wear)[0] < 400 < at_todays_rate_h


def test_a_short_record_errs_on_the_early_side():
    low, median, high = quantiles(noisy(np.arange(200) / 2000, sd=0.001))
    assert 100 < low < median < 1800 < 1.2 * high < 3600


@pytest.mark.parametrize("seed", range(4))
def test_spikes_upsets_and_wear_in_do_not_mislead(seed):
    hours = np.arange(600)
    wear = noisy(0.7 * hours / 1000 + 0.3 * -np.expm1(-hours / 30), seed=seed)
    low, median, high = undisturbed = quantiles(wear)
    assert median == pytest.approx(400, rel=0.05) and high < 4.5 * low
    wear[[50, 420, 599]] += [5, -3, 8]
    wear[500:520] += 0.5
    low, median, high = quantiles(wear) / undisturbed
    assert (median, high) == (pytest.approx(1, abs=0.02), pytest.approx(1, abs=0.08))
    assert 0.6 < low < 1.05  # the last readings are what rules out a knee, and one of them is lost


def test_the_interval_holds_and_is_not_wide():
    rng, ratios = np.random.default_rng(7), []
    for trend, noise, _ in product(lives.TRENDS, lives.NOISES, range(3)):
        wear = lives.life(trend, noise, 600, rng)
        for seen in (np.array([0.4, 0.55, 0.7, 0.85]) * len(wear)).astype(int):
            ratios.append(quantiles(wear[:seen]) / (len(wear) - seen))
    low, median, high = np.transpose(ratios)
    assert np.mean((low <= 1) & (high >= 1)) > 0.87
    assert np.median(high / low) < 6.5
    assert np.median(abs(median - 1)) < 0.2


def steady_stack(first_h=0.0, until_h=21_000.0, step_h=20.0, seed=0):
    hours = np.arange(first_h, until_h, step_h)
    return sofc_bins(hours, hours / 20_000, seed=seed)


@pytest.mark.parametrize("keys", [{}, {"expected_life_h": 15_000}, {"expected_life_h": 30_000}])
def test_numbers_move_steadily_and_the_alarm_rises_once(keys):
    made = forecaster(SOFC, lead_times={"warning_h": 2000, "alarm_h": 600}, **keys)
    said = [made.take(closed) for closed in steady_stack(step_h=40)]
    assert [alarm for alarm, _ in groupby(each.alarm for each in said)] == [False, True]
    assert 18_800 < next(each.operating_hours for each in said if each.alarm) < 19_450
    assert [ended for ended, _ in groupby(each.state is State.END_OF_LIFE for each in said)] == [False, True]
    early_h = np.array([left(each)[0] for each in said if 3_000 < each.operating_hours < 17_000])
    assert np.sum(abs(np.diff(np.log(early_h))) > np.log(1.3)) <= 1


def test_an_alarm_stays_through_a_bin_that_has_no_forecast():
    bins = steady_stack(until_h=19_800)
    made = after(bins, lead_times={"alarm_h": 600})
    assert made.forecast.alarm
    assert (made.without_forecast(bins[-1]).alarm, made.forecast.rul) == (True, None)


def test_fifteen_inspections_in_a_life_give_a_forecast():
    low, median, high = left(after(steady_stack(until_h=13_400, step_h=1333))) / 6_670
    assert 0.4 < low < 1 < high < 1.5
    assert median == pytest.approx(1, abs=0.1)


def test_a_stack_that_is_first_seen_near_the_end_of_its_data_sheet_is_not_taken_for_new():
    made = after(steady_stack(18_600, 18_900, 2), expected_life_h=20_000)
    assert left(made)[0] < 1_200 < left(made)[1] < 15_000
    assert made.forecast.state_of_health_percent < 50
    assert made.explanation.wanted == [Wanted.NEW_VOLTAGE]


def test_a_year_with_the_agent_off_is_bridged():
    bins = [each for each in steady_stack(until_h=10_700) if not 1_500 < each.centre_h < 10_260]
    forecast = after(bins, expected_life_h=20_000, lead_times={"warning_h": 4000}).forecast
    assert forecast.state_of_health_percent == pytest.approx(46.5, abs=3)
    assert not (forecast.warning or forecast.step_seen)


def test_a_note_where_there_was_no_step_changes_little():
    bins = steady_stack(until_h=12_000)
    noted = after(bins, events=[{"kind": "sensor", "at_h": 7_000}])
    assert left(noted)[1] == pytest.approx(left(after(bins))[1], rel=0.03)


def test_a_data_sheet_is_asked_for_until_the_record_can_do_without():
    young, old = (after(steady_stack(until_h=until_h)).explanation.wanted for until_h in (1_000, 12_000))
    assert (young, old) == ([Wanted.DATA_SHEET], [])
