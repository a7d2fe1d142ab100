import numpy as np
import pytest
from filterpy.kalman import JulierSigmaPoints, KalmanFilter, UnscentedKalmanFilter
from scipy.signal import lfilter

from benchmarks.papers import cui
from benchmarks.papers.starts import Start
from edge_agent.forecast.base import Limit
from edge_agent.forecast.papers.recursive import OPENING_BINS, Noise
from tests.forecast.methods import fed, noisy_line, quantiles, remaining

SD = 0.01


class Bent:
    """Wear that grows faster than health, as a PEM cell's voltage loss does."""

    def wear_at(self, health):
        return np.expm1(health)

    def health_at(self, wear):
        return np.log1p(wear)


@pytest.fixture
def known_noise(monkeypatch):
    """FilterPy does not learn R."""
    monkeypatch.setattr(Noise, "_long_run", lambda self: SD**2)


def opening_line(hours, wear):
    (rate, level), P = np.polyfit(
        hours[:OPENING_BINS] - hours[OPENING_BINS - 1], wear[:OPENING_BINS], 1, cov="unscaled"
    )
    return np.array([level, rate]), SD**2 * P[::-1, ::-1]


def test_kalman_equals_filterpy_and_its_closed_form_equals_sampling(known_noise):
    rng = np.random.default_rng(0)
    hours = np.cumsum(rng.uniform(0.5, 3, 600))
    wear = rng.normal(hours / 5000, SD)
    peer = KalmanFilter(2, 1)
    peer.x, peer.P = opening_line(hours, wear)
    for step, z in zip(np.diff(hours)[OPENING_BINS - 1 :], wear[OPENING_BINS:], strict=True):
        peer.predict(F=np.array([[1, step], [0, 1]]), Q=np.diag([0, 1e-10 * SD**2 * step]))
        peer.update(z, R=SD**2, H=np.array([[1.0, 0.0]]))
    said = fed(hours, wear, method="kalman").predict(hours[-1], Limit(1.0))
    assert [said.wear, said.wear_per_h] == pytest.approx(peer.x, rel=1e-9)
    level, rate = rng.multivariate_normal(peer.x, peer.P, 400_000).T
    assert quantiles(said) == pytest.approx(np.quantile((1 - level) / rate, [0.05, 0.5, 0.95]), abs=1.0)


def test_ukf_equals_filterpy_through_a_bent_curve(known_noise):
    hours = np.arange(1.0, 301)
    wear = np.random.default_rng(0).normal(np.expm1(hours / 300), SD)
    points = JulierSigmaPoints(2, kappa=1)
    peer = UnscentedKalmanFilter(2, 1, 1, lambda x: np.expm1(x[:1]), lambda x, dt: [x[0] + x[1], x[1]], points)
    (level, rate), P = opening_line(hours, wear)
    slope = 1 + level
    peer.x, peer.P = np.array([np.log1p(level), rate / slope]), P / slope**2
    peer.Q, peer.R = np.diag([0, 1e-8 * (SD / slope) ** 2]), np.array([[SD**2]])
    for z in wear[OPENING_BINS:]:
        peer.predict()
        peer.update([z])
    said = fed(hours, wear, Bent(), method="ukf").predict(300.0, Limit(9.0))
    assert [said.wear, said.wear_per_h] == pytest.approx([np.expm1(peer.x[0]), np.exp(peer.x[0]) * peer.x[1]], rel=1e-6)


@pytest.mark.parametrize("method", ["ukf", "aukf", "ssue"])
def test_health_seen_through_the_curve_foretells_a_bend_that_a_line_misses(method):
    hours = np.arange(1.0, 301)
    wear = np.random.default_rng(1).normal(np.expm1(hours / 300), SD)
    assert remaining(hours, wear, np.expm1(2), Bent(), method=method)[1] == pytest.approx(300, rel=0.05)
    assert remaining(hours, wear, np.expm1(2), Bent(), method="kalman")[1] > 600


def test_aukf_follows_a_knee_sooner_than_ukf():
    hours, wear = noisy_line(700, 3000)
    wear += np.maximum(hours - 600, 0) / 1000
    fixed, adapted = (fed(hours, wear, method=name).predict(700.0, Limit(1.0)).wear_per_h for name in ("ukf", "aukf"))
    assert abs(adapted - 4 / 3000) < abs(fixed - 4 / 3000) / 2


def test_aukf_forgets_noise_that_has_died_down():
    hours = np.arange(1.0, 1501)
    wear = np.random.default_rng(0).normal(hours / 3000, np.where(hours < 500, 0.05, 0.002))
    fixed, adapted = (np.ptp(remaining(hours, wear, method=name)) for name in ("ukf", "aukf"))
    assert adapted < fixed / 3


@pytest.mark.parametrize("rho", [0.0, 0.8])
def test_the_learnt_noise_is_the_long_run_variance(rho):
    series = lfilter([1], [1, -rho], np.random.default_rng(0).normal(0, 3, 20_000))
    noise = Noise(series[:16], 14, series[:16])
    for error in series[16:]:
        noise.learn(error / noise.variance**0.5)
    assert noise.variance == pytest.approx((3 / (1 - rho)) ** 2, rel=0.1)


def test_on_cuis_stack_the_median_settles_within_an_eighth_of_the_truth():
    for method in "kalman", "particle":
        assert np.abs(cui.ours(100, method, Start()).rul_error[cui.TIMES_H > 800]).max() < 0.125
