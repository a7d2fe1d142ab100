import numpy as np
import pytest

from benchmarks.papers.records import falling_indicator
from edge_agent.tools.compare.backtest import Trial
from edge_agent.tools.compare.entrants import named

HOURS = np.arange(400.0)
HEALTH = np.random.default_rng(0).normal(1 - HOURS / 300, 0.002)


@pytest.mark.parametrize("method", ["adaptive", "ols:50", "kalman", "particle:log-linear", "aukf", "ssue"])
def test_no_forecast_depends_on_what_came_after_it(method):
    trials = [
        Trial("A", falling_indicator(HOURS, health, 0.0), end_h=300)
        for health in (HEALTH, np.where(HOURS > 160, 3 * HEALTH, HEALTH))
    ]
    plain, altered = (trial.run(*named(method)).quantiles_h for trial in trials)
    assert np.all(plain == altered, axis=1).tolist() == (trials[0].hours <= 160).tolist()


@pytest.mark.parametrize(
    ("spell", "change"), [(slice(0), 0), (slice(100, 120), -1), (slice(340, 355), 1)], ids=["plain", "dip", "recovery"]
)
def test_neither_a_dip_nor_a_recovery_moves_the_end_of_life(spell, change):
    health = HEALTH.copy()
    health[spell] += change
    assert falling_indicator(HOURS, health, 0.0).end_of_life_h() == pytest.approx(300, abs=2)


def test_a_last_reading_past_the_limit_is_no_end_of_life():
    assert falling_indicator(HOURS, np.where(HOURS < 398, HEALTH, -9), -5.0).end_of_life_h() is None
