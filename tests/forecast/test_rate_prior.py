"""The papers' filters, started from a data sheet or experience."""

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from scipy import stats

from benchmarks.lives import bins_of, indicator
from edge_agent.core.ukf import Ukf
from edge_agent.forecast.experience import EarlierLife
from edge_agent.forecast.forecaster import Forecaster
from edge_agent.forecast.knowledge import EarlierLives, Knowledge
from edge_agent.forecast.papers.rate_prior import RatePrior
from edge_agent.io.store.snapshot import revived, snapshot
from tests.forecast.methods import noisy_line

filters = pytest.mark.parametrize("method", ["kalman", "particle", "ukf", "aukf", "ssue"])
LIFE_H = 2000


def forecaster(method, bins, sd=0.05, from_h=0, lives=(), limit=1, **keys):
    made = Forecaster(Knowledge(indicator(limit, forecast={"method": method}, **keys), earlier=EarlierLives(lives)))
    for last in bins_of(*noisy_line(from_h + bins, LIFE_H, sd))[from_h:]:
        made.add(last)
    made.forecast_on(last)
    return made


def quantiles(*given, **keys):
    return np.array([*forecaster(*given, **keys).forecast.rul.quantiles_h.values()])


def test_weighing_the_prior_in_at_the_end_is_starting_from_it():
    prior, (_, wear) = RatePrior(4e-4, 1e-4), noisy_line(200, LIFE_H, 0.05)

    def filtered(rate_var):
        peer = KalmanFilter(2, 1)
        peer.x, peer.P = np.array([0.0, prior.mean]), np.diag([100.0, rate_var])
        for z in wear:
            peer.predict(F=np.array([[1.0, 1.0], [0.0, 1.0]]), Q=0)
            peer.update(z, R=0.05**2, H=np.array([[1.0, 0.0]]))
        return peer

    vague, started = filtered(1.0), filtered(prior.sd**2)
    updated, share = prior.updated(Ukf(vague.x, vague.P))
    assert np.allclose(updated.x, started.x, rtol=1e-5, atol=0) and np.allclose(updated.P, started.P, rtol=1e-5, atol=0)
    assert share == pytest.approx(started.P[1, 1] / prior.sd**2, rel=1e-5)

    draws = np.random.default_rng(0).multivariate_normal(vague.x, vague.P, 100_000).T
    moved, _ = prior.moved(draws, draws[1], np.full(100_000, 1e-5))
    assert moved.mean(axis=1) == pytest.approx(started.x, rel=0.005)
    assert np.cov(moved) == pytest.approx(started.P, rel=0.02)


@pytest.mark.parametrize("age_h", [10, 1500, 3000])
def test_the_rate_is_that_of_the_lives_which_reach_this_age(age_h):
    lives_h = np.exp(stats.t(6, np.log(LIFE_H), 0.3).rvs(500_000, random_state=0))
    slow, median, fast = np.quantile(0.5 * 24 / (lives_h[lives_h > age_h] - age_h), stats.norm.cdf([-1, 0, 1]))
    assert RatePrior.of((np.log(LIFE_H), 0.3, 6), age_h, 0.5, 24) == pytest.approx(
        (median, (fast - slow) / 2), rel=0.03
    )


@filters
def test_a_data_sheet_carries_a_record_that_says_nothing_yet(method):
    alone, told = (forecaster(method, 20, **keys).forecast for keys in ({}, {"expected_life_h": LIFE_H}))
    assert (alone.prior_share, told.prior_share > 0.9) == (None, True)
    assert not LIFE_H / 2 < alone.rul.quantiles_h[0.5] < 2 * LIFE_H
    assert told.rul.quantiles_h[0.05] < LIFE_H < told.rul.quantiles_h[0.95]
    if method != "ssue":  # whose drift is as free as before
        assert told.rul.quantiles_h[0.5] == pytest.approx(LIFE_H, rel=0.1)


@filters
@pytest.mark.parametrize("factor", [0.25, 4])
def test_the_record_overrules_a_wrong_data_sheet(method, factor):
    told = forecaster(method, 1000, 0.005, expected_life_h=factor * LIFE_H).forecast
    assert told.rul.quantiles_h[0.5] == pytest.approx(1000, rel=0.1)
    assert told.prior_share < 0.1


def test_like_lives_say_more_than_a_data_sheet():
    lives = [
        EarlierLife(name=str(h), model="indicator", new_health=0, hours=(0, h / 2, 1.1 * h), loss=(0, 0.5, 1.1))
        for h in range(1900, 2101, 25)
    ]
    taught, told = quantiles("kalman", 20, lives=lives), quantiles("kalman", 20, expected_life_h=LIFE_H)
    assert taught[1] == pytest.approx(LIFE_H, rel=0.1)
    assert np.ptp(taught) < np.ptp(told) / 2


def test_a_stack_that_is_first_seen_late_has_used_part_of_its_data_sheet():
    assert quantiles("kalman", 20, from_h=1000, expected_life_h=LIFE_H)[1] == pytest.approx(1000, rel=0.15)


@filters
def test_a_data_sheet_gives_no_life_to_a_stack_past_its_limit(method):
    assert quantiles(method, 20, 0.005, limit=-1, expected_life_h=LIFE_H).tolist() == [0, 0, 0]


def test_the_published_line_takes_no_prior():
    assert quantiles("ols", 50, expected_life_h=LIFE_H).tolist() == quantiles("ols", 50).tolist()


def test_a_filter_with_a_prior_survives_a_snapshot():
    made = forecaster("particle", 20, expected_life_h=LIFE_H)
    assert revived(snapshot(made, 1), Forecaster(made.knowledge), 1).forecast_on(made.forecast) == made.forecast
