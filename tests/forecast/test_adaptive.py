"""What is promised of the default method, beyond what every method must do."""

from itertools import product

import numpy as np
import pytest

from benchmarks import lives
from edge_agent.core.status import State, Wanted
from tests.forecast.stacks import INDICATOR, SOFC, after, forecaster, indicator_bins, left, sofc_bins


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
    assert median == pytest.approx(0.4 * life, rel=0.05)


def test_no_trend_is_invented():
    rng = np.random.default_rng(0)
    flat = [
        noise(np.arange(n) / n, rng) + rng.normal(0, 0.01, n) for noise, n in product(lives.NOISES, range(30, 999, 20))
    ]
    assert np.mean([predicted(wear).state is State.TRACKING for wear in flat]) < 0.08


def test_a_knee_is_followed_quickly():
    hours = np.arange(660)
    prediction = predicted(noisy(np.maximum(hours, 3 * hours - 1200) / 1800))
    assert prediction.loss_percent_per_1000h == pytest.approx(1e5 * 3 / 1800, rel=0.15)
    assert prediction.rate_changed


@pytest.mark.parametrize("seed", range(3))
def test_the_early_quantile_allows_for_wear_that_speeds_up(seed):
    wear = noisy((np.arange(600) / 1000) ** 2, seed=seed)
    at_todays_rate_h = (1 - 0.36) / 1.2e-3
    assert quantiles(wear)[0] < 400 < at_todays_rate_h


def test_a_record_that_is_short_beside_the_life_ahead_may_be_all_wear_in():
    low, median, high = quantiles(noisy(np.arange(100) / 2000, sd=0.001))
    assert low < 1900 == pytest.approx(median, rel=0.03)
    assert high > 5 * median


def test_spikes_upsets_and_wear_in_do_not_mislead():
    hours = np.arange(600)
    wear = noisy(0.7 * hours / 1000 + 0.3 * -np.expm1(-hours / 30))
    wear[[50, 420, 599]] += [5, -3, 8]
    wear[500:520] += 0.2
    assert quantiles(wear)[1] == pytest.approx(400, rel=0.1)


def test_the_interval_holds_about_nine_times_in_ten():
    rng, held = np.random.default_rng(7), []
    for trend, noise, _ in product(lives.TRENDS, lives.NOISES, range(5)):
        wear = lives.life(trend, noise, 600, rng)
        for seen in np.array([0.4, 0.55, 0.7, 0.85]) * len(wear):
            low, _, high = quantiles(wear[: int(seen)])
            held.append(low <= len(wear) - int(seen) <= high)
    assert 0.85 < np.mean(held) < 0.96
