import numpy as np
import pytest

from edge_agent.forecast.base import Limit
from edge_agent.forecast.papers.particle_filter import Cloud
from edge_agent.forecast.papers.sampled import Sampled, first_passage
from tests.forecast.methods import fed, noisy_line, quantiles, remaining


def test_more_particles_converge_on_kalman():
    hours, wear = noisy_line(200, 1000, sd=0.02)
    exact = remaining(hours, wear, method="kalman")

    def error(particles):
        runs = [remaining(hours, wear, method="particle", particles=particles, seed=seed) for seed in range(5)]
        return np.sqrt(np.mean((np.array(runs) - exact) ** 2)) / np.ptp(exact)

    few, many = error(100), error(10_000)
    assert many < few / 4
    assert many < 0.03


def test_particles_do_not_collapse_over_a_long_life():
    hours, wear = noisy_line(5000, 10_000, sd=0.02)
    exact = remaining(hours, wear, method="kalman")
    assert remaining(hours, wear, method="particle") == pytest.approx(exact, abs=0.1 * np.ptp(exact))


@pytest.mark.parametrize(
    ("trend", "curve"),
    [
        ("exponential", lambda t: np.expm1(t / 400) / np.expm1(2)),
        ("exponential", lambda t: np.expm1(-t / 800) / np.expm1(-1)),
        ("log-linear", lambda t: 0.5 * np.log(t) / np.log(800) + 0.5 * t / 800),
    ],
    ids=["speeding up", "slowing", "wear-in"],
)
def test_a_curved_trend_finds_its_own_curve_where_a_line_fails(trend, curve):
    hours = np.arange(1.0, 401)
    wear = np.random.default_rng(0).normal(curve(hours), 0.003)
    assert remaining(hours, wear, method="particle", trend=trend)[1] == pytest.approx(400, rel=0.1)
    assert remaining(hours, wear, method="particle")[1] != pytest.approx(400, rel=0.25)


def test_a_quiet_start_does_not_fix_the_exponential_growth_for_good():
    hours = np.arange(1.0, 501)
    wobble = np.where(hours < 120, (hours / 120) ** 2, np.cos((hours - 120) / 30))
    wear = np.random.default_rng(0).normal(hours / 1000 + 0.04 * wobble, 0.001)
    low, _, high = remaining(hours, wear, method="particle", trend="exponential")
    assert low < 500 < high


def test_the_seed_chooses_the_draws():
    hours, wear = noisy_line(50, 1000)
    first, second = (fed(hours, wear, method="particle", seed=seed).predict(50.0, Limit(1.0)) for seed in (1, 2))
    assert quantiles(first)[1] != quantiles(second)[1]


def test_a_far_measurement_gives_the_exact_posterior_and_not_one_particle():
    rng = np.random.default_rng(0)
    cloud = Cloud(rng.standard_normal((1, 20_000)), rng)
    cloud.update(8.0, 1.0)
    assert cloud.moments(cloud.x[0]) == pytest.approx((4.0, 0.5), rel=0.06)


def test_first_passage_is_the_first_crossing_between_the_rows():
    paths = np.array([[0.0, 2.0, 0.0, 4.0], [0.0, 0.5, 0.5, 1.5], [3.0, 0.0, 0.0, 0.0], [0.0, 0.9, 0.9, 0.9]]).T
    assert first_passage(np.array([0.0, 10.0, 20.0, 40.0]), paths, np.ones(4)).tolist() == [5, 30, 0, np.inf]


def test_sampled_lives_count_by_their_weights():
    rul = Sampled(np.array([np.inf, 30.0, 10.0]), np.array([2.0, 6.0, 2.0])).summary([0.1, 0.5, 0.9], 100.0)
    assert (rul.mean_h, rul.probability_within_horizon) == (25, 0.8)
    assert rul.quantiles_h == {0.1: 10, 0.5: 30, 0.9: 100}
