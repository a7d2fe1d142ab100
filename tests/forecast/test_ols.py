import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.special import expit

from edge_agent.forecast.base import Limit
from edge_agent.forecast.papers.ols import Window
from tests.forecast.methods import fed


def assert_equals_polyfit(hours, values, span_h):
    window = Window(span_h)
    for point in zip(hours.tolist(), values.tolist(), strict=True):
        window.add(*point)
    kept = hours > hours[-1] - span_h
    (slope, level), cov = np.polyfit(hours[kept] - hours[-1], values[kept], 1, cov=True)
    line = window.fit(hours[-1])
    assert len(window) == kept.sum()
    assert line[:5] == pytest.approx((level, slope, cov[1, 1], cov[0, 0], cov[0, 1]), rel=1e-7)


@given(st.integers(0, 2**32), st.floats(20, 500), st.floats(-1e4, 1e4))
def test_window_equals_polyfit_on_uneven_hours(seed, span_h, origin):
    rng = np.random.default_rng(seed)
    hours = np.cumsum(rng.uniform(0.1, 3, 300))
    assert_equals_polyfit(hours, origin + 0.01 * hours + rng.normal(0, 0.1, 300), span_h)


def test_window_keeps_its_digits_at_80000_hours():
    hours = np.arange(80_000.0)
    assert_equals_polyfit(hours, 0.3 + 2e-6 * hours + np.random.default_rng(1).normal(0, 1e-4, len(hours)), 200)


def ends_of_life(trend, noise, now_h, window_h, limit, lives=100):
    """The 5, 50 and 95 % quantiles of the end of life, a row for each of many noisy copies of `trend`."""
    rng, hours, rows = np.random.default_rng(1), np.arange(now_h + 1.0), []
    for _ in range(lives):
        wear = trend(hours) + noise(rng, len(hours))
        method = fed(hours[-window_h:], wear[-window_h:], method="ols", window_h=window_h)
        rows.append(list(method.predict(now_h, Limit(limit)).life.summary((0.05, 0.5, 0.95), 1e5).quantiles_h.values()))
    return now_h + np.array(rows)


def coverage(ends, truth):
    return np.mean((ends[:, 0] <= truth) & (truth <= ends[:, 2]))


def white(rng, n):
    return rng.normal(0, 30, n)


def arma(phi, theta, variance):
    return lambda rng, n: (
        lfilter([1, theta], [1, -phi], rng.normal(0, variance**0.5, n)) + rng.normal(0, variance**0.5, n)
    )


def test_paper_case_1_a_longer_window_is_sharper():
    by_window = [ends_of_life(lambda t: t, white, 400, window_h, 600) for window_h in (400, 200, 60)]
    widths = [np.median(ends[:, 2] - ends[:, 0]) for ends in by_window]
    assert widths == sorted(widths)
    assert all(coverage(ends, 600) >= 0.85 for ends in by_window)


def test_paper_case_2_only_a_short_window_follows_the_knee():
    def trend(t):
        return t + expit(0.03 * (t - 250)) * (2 * t - 500)

    truth = 1300 / 3
    assert np.median(ends_of_life(trend, white, 350, 100, 800)[:, 1]) == pytest.approx(truth, rel=0.02)
    assert coverage(ends_of_life(trend, white, 350, 350, 800), truth) == 0


@pytest.mark.parametrize(("phi", "theta"), [(0.9, 0), (0, 0.3), (0.9, 0.3)])
def test_paper_case_3_scatter_on_the_limit_allows_for_oscillation(phi, theta):
    ends = ends_of_life(lambda t: t, arma(phi, theta, 5), 200, 200, 250)
    assert np.median(ends[:, 1]) == pytest.approx(250, abs=2)
    assert coverage(ends, 250) >= 0.85


def test_paper_case_4_data_from_before_the_change_make_it_confidently_late():
    def trend(t):
        return np.maximum(0.02 * t, 0.03 * t - 5)

    truth, noise = 65 / 0.03, arma(0.9, 0, 0.04)
    assert np.median(ends_of_life(trend, noise, 1000, 500, 60)[:, 1]) == pytest.approx(truth, rel=0.01)
    assert np.all(ends_of_life(trend, noise, 1000, 1000, 60)[:, 0] > truth)
