"""Forecasts that rest on a data sheet and on earlier lives."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_agent.core.status import State
from edge_agent.forecast.adaptive import population
from edge_agent.forecast.knowledge import EarlierLives
from tests.forecast.stacks import INDICATOR, SOFC, after, forecaster, indicator_bins, left, sofc_bins, taught

SHAPES = {
    "sharp knee": lambda u: 0.35 * u + 0.65 * u**12,
    "first rises": lambda u: 1.15 * u**2 - 0.15 * np.tanh(12 * u),
    "slows": lambda u: u**0.55,
}


def life(shape, life_h, until=1.03, seed=0):
    hours = np.arange(0.0, until * life_h, 5)
    return indicator_bins(hours, shape(hours / life_h), seed)


def fleet(shape, lives_h=(1700, 1800, 1900, 2000, 2000, 2100, 2200, 2400), until_h=np.inf):
    return [taught(life(shape, h, min(1.03, until_h / h), seed), INDICATOR) for seed, h in enumerate(lives_h)]


def test_the_data_sheet_alone_is_right_within_a_factor_of_two_from_the_first_bin():
    made = after(sofc_bins(np.array([0.5, 1.5]), np.zeros(2))[:1], expected_life_h=40_000)
    assert left(made) == pytest.approx([20_000, 40_000, 80_000], rel=0.12)
    assert (made.forecast.state, made.forecast.prior_share) == (State.TRACKING, pytest.approx(1, abs=0.1))


def test_wear_in_raises_no_warning_and_a_short_data_sheet_does_at_once():
    hours, lead = np.arange(0.0, 600, 5), {"warning_h": 4000}
    bins = sofc_bins(hours, hours / 40_000 - 0.15 * np.expm1(-hours / 400))
    assert not after(bins, expected_life_h=40_000, lead_times=lead).forecast.warning
    assert after(bins[:2], expected_life_h=5_000, lead_times=lead).forecast.warning


@pytest.mark.parametrize("sheet_h", [5_000, 80_000])
def test_the_record_takes_over_from_a_wrong_data_sheet_and_says_so(sheet_h):
    hours = np.arange(0.0, 12_000, 20)
    forecast = after(sofc_bins(hours, hours / 20_000), expected_life_h=sheet_h).forecast
    assert left(forecast)[1] == pytest.approx(8_000, rel=0.05)
    assert (forecast.unlike_experience, forecast.prior_share) == (True, pytest.approx(0, abs=0.05))


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
@pytest.mark.parametrize("share", [0.1, 0.4, 0.7, 0.9])
def test_earlier_lives_teach_shape_and_length(shape, share):
    made = after(life(shape, 1850, share, seed=9), INDICATOR, fleet(shape))
    low, median, high = left(made) / (1850 * (1 - share))
    assert low < 1 < high < 2.2
    assert median == pytest.approx(1, abs=0.25)
    assert not made.forecast.unlike_experience


@pytest.mark.parametrize("life_h", [1500, 2500])
def test_where_a_path_has_gone_with_the_length_of_life_it_tells_that_length(life_h):
    """Every life wears alike at first but for its wear-in, which the short ones have had more of."""

    def bins(length_h, until, seed):
        early = 0.3 * np.log(2800 / length_h)
        return life(lambda u: early * np.tanh(30 * u) + (1 - early) * u**6, length_h, until, seed)

    lives = [taught(bins(h, 1.03, seed), INDICATOR) for seed, h in enumerate(np.geomspace(1400, 2700, 8))]
    low, median, high = left(after(bins(life_h, 0.15, 9), INDICATOR, lives)) / (0.85 * life_h)
    assert low < 1 < high < 2.4 * low
    assert median == pytest.approx(1, abs=0.18)


def test_one_life_counts_for_little():
    shape, young = SHAPES["sharp knee"], life(SHAPES["sharp knee"], 2000, 0.01)
    one, eight = (left(after(young, INDICATOR, lives)) for lives in (fleet(shape, [2000]), fleet(shape)))
    assert one[1] == pytest.approx(2000, rel=0.1)
    assert one[2] / one[0] > 1.3 * eight[2] / eight[0]


def test_lives_that_still_run_keep_the_ended_ones_from_being_too_gloomy():
    lives_h = np.exp(np.log(2000) + np.linspace(-0.5, 0.5, 12))
    so_far = fleet(SHAPES["sharp knee"], lives_h, until_h=1900)
    known = population(EarlierLives(so_far), 1.0)
    assert sum(each.ended for each in known.lived) == 5
    assert np.exp(known.length.centre) == pytest.approx(2000, rel=0.04)  # the ended alone would say 1450


def test_wrong_experience_loses():
    shape = SHAPES["sharp knee"]
    made = after(life(shape, 700, 0.88), INDICATOR, fleet(shape))
    assert made.forecast.unlike_experience
    assert left(made)[0] < 85 < left(made)[2]


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_a_running_forecast_does_not_lag_behind_a_falling_one(shape):
    lives, bins = fleet(shape), life(shape, 700, 0.9)
    running = forecaster(INDICATOR, lives)
    medians = [left(running.take(closed))[1] for closed in bins]
    fresh = [left(after(bins[: count + 1], INDICATOR, lives))[1] for count in range(10, len(bins), 4)]
    assert np.log(np.divide(medians[10::4], fresh)).mean() == pytest.approx(0, abs=0.04)


def test_a_knee_that_no_earlier_life_had_is_followed():
    bins = life(lambda u: u + 5 * np.maximum(u - 0.5, 0), 2000, 0.55)
    assert left(after(bins, INDICATOR, fleet(lambda u: u)))[0] < 70 * 1.1


@pytest.mark.parametrize(("percent", "life_h"), [(5, 10_000), (14, 28_000)])
def test_experience_serves_another_limit(percent, life_h):
    hours = np.arange(0.0, 21_000, 50)
    lives = [taught(sofc_bins(hours, hours / each_h)) for each_h in (19_000, 20_000, 21_000)]
    made = after(sofc_bins(hours[:2], np.zeros(2)), SOFC, lives, end_of_life={"voltage_loss_percent": percent})
    assert left(made)[1] == pytest.approx(life_h, rel=0.15)


def just_begun(gap, lives):
    return left(after(indicator_bins([0, 1], [1 - gap, 1 - gap]), INDICATOR, lives))


@pytest.mark.parametrize("power", [0, 1, 2])
def test_earlier_lives_teach_how_much_longer_an_indicator_lasts_that_begins_further_from_its_limit(power):
    lives = [
        taught(life(lambda u, gap=gap: 1 - gap * (1 - u), 2_000 * gap**power, seed=seed), INDICATOR)
        for seed, gap in enumerate(np.geomspace(0.8, 1.25, 8))
    ]
    for gap in (0.75, 1, 1.3):
        low, median, high = just_begun(gap, lives)
        assert median == pytest.approx(2_000 * gap**power, rel=0.06)
        assert high < 1.8 * low


@pytest.mark.parametrize("gap", [0.64, 1.44])
def test_lives_that_all_began_alike_leave_the_worth_of_a_head_start_open(gap):
    low, median, high = just_begun(gap, fleet(SHAPES["sharp knee"]))
    assert median == pytest.approx(2_000 * gap, rel=0.15)
    assert low < 2_000 < high < 6 * low


def test_an_indicator_that_is_first_seen_late_is_not_taken_to_have_begun_near_its_limit():
    made = after(life(SHAPES["slows"], 2_000, until=0.41)[150:], INDICATOR, fleet(SHAPES["slows"]))
    assert left(made)[1] == pytest.approx(1_180, rel=0.12)


def test_an_indicator_of_another_size_does_without_it_and_says_so():
    hours = np.arange(200.0)
    made = after(indicator_bins(hours, 0.9 + hours / 4000, noise=1e-4), INDICATOR, fleet(SHAPES["slows"]))
    assert (made.forecast.unlike_experience, made.forecast.prior_share) == (True, None)
    assert left(made)[1] == pytest.approx(200, rel=0.08)


def test_with_nothing_known_p05_stays_near_the_time_watched_and_p50_errs_early():
    hours = np.arange(0.0, 2_000, 5)
    of_a_stack = left(after(sofc_bins(hours, hours / 20_000, noise=1e-4)))
    of_anything = left(after(indicator_bins(hours, hours / 20_000, noise=1e-4), INDICATOR))
    assert of_anything[0] < of_a_stack[0] < 3_000
    assert 4_000 < of_anything[1] < of_a_stack[1] < 18_000 < of_a_stack[2]


@pytest.mark.filterwarnings("error")
@settings(max_examples=25)
@given(st.integers(0, 2**32), st.integers(1, 150), st.floats(1, 1e7))
def test_any_record_and_any_earlier_lives_give_a_sound_forecast(seed, count, sheet_h):
    rng = np.random.default_rng(seed)

    def wild(size):
        hours = np.cumsum(np.where(rng.random(size + 1) < 0.03, 3000, rng.uniform(0.01, 90, size + 1)))
        spans = np.clip(np.cumsum(rng.standard_cauchy(size + 1)) * 10 ** rng.uniform(-4, -1), -3, 3)
        duty = {"load": rng.uniform(0.05, 2, size + 1), "celsius": rng.uniform(660, 900, size + 1)}
        return sofc_bins(hours, spans, starts=rng.poisson(1, size + 1), **duty)[:size]

    lives = [each for _ in range(rng.integers(3)) if (each := taught(wild(60)))]
    notes = [
        {"kind": "sensor", "at_h": rng.uniform(0, 5000)},
        {"kind": "upset", "at_h": 0, "until_h": rng.uniform(1, 99)},
    ]
    bins = wild(count)
    forecast = after(bins, SOFC, lives, expected_life_h=sheet_h, events=notes, plans={"x": {"current_a": 20}}).forecast
    if bins[-1].centre_h > notes[1]["until_h"]:
        for each in (forecast, forecast.plans["x"]):
            assert np.all(np.diff([0, *left(each), 200_000]) >= 0)
            assert 0 <= each.rul.mean_h <= 200_000
