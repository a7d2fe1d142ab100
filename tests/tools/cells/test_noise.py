import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from statsmodels.tsa.arima_process import arma_acf

from edge_agent.tools.cells.noise import Noise, fit_noise

CUBIC = np.vander(np.linspace(-1, 1, 400), 4)


def simulate(phi, runs, seed=0):
    white = np.random.default_rng(seed).normal(size=(len(CUBIC) + 300, runs))
    return signal.lfilter([1], [1, *-np.array(phi)], white, axis=0)[300:]


@given(st.lists(st.floats(0.05, 0.85) | st.floats(-0.85, -0.05), min_size=1, max_size=5))
def test_the_autocorrelation_is_statsmodels(roots):
    polynomial = np.poly(roots)
    assert Noise(1.0, -polynomial[1:]).autocorrelation(30) == pytest.approx(arma_acf(polynomial, [1], 30), abs=1e-6)


@pytest.mark.parametrize("phi", [[], [0.7], [0.6, 0.25], [0.4, 0.2, 0.15, 0.1]])
def test_order_coefficients_and_variance_are_found_again_in_residuals(phi):
    noise = simulate(phi, runs=60)
    found = fit_noise(noise - CUBIC @ np.linalg.lstsq(CUBIC, noise)[0], CUBIC)
    assert found.phi == pytest.approx(phi, abs=0.025)
    assert found.variance == pytest.approx(noise.var(), rel=0.05)


def test_the_sampling_covariance_is_that_of_repeated_fits():
    noise = simulate([0.6, 0.25], runs=5000)
    expected = np.cov(np.linalg.lstsq(CUBIC, noise)[0])
    ours = Noise(noise.var(), np.array([0.6, 0.25])).sampling_covariance(CUBIC)
    assert ours == pytest.approx(expected, abs=0.05 * expected.max())


def test_residuals_that_grow_without_bound_still_give_a_stationary_process():
    found = fit_noise(1.02 ** np.arange(400.0)[:, None], CUBIC)
    assert np.abs(found.autocorrelation(400)).max() <= 1
