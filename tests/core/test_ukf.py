import numpy as np
import pytest
from filterpy.kalman import JulierSigmaPoints, UnscentedKalmanFilter

from edge_agent.core.ukf import Ukf


def bend(first):
    return 0.3 * np.sin(first)


def sense(first):
    return np.exp(0.4 * first)


@pytest.mark.parametrize("states", [1, 2, 5, 12])
def test_equals_filterpy_with_all_its_sigma_points(states):
    rng = np.random.default_rng(states)
    F = 0.8 * np.eye(states) + 0.03 * rng.normal(size=(states, states))
    H, Q, R = rng.normal(size=states), np.diag(rng.uniform(0.01, 0.1, states)), 0.2
    points = JulierSigmaPoints(states, kappa=3 - states)
    peer = UnscentedKalmanFilter(
        states,
        1,
        1.0,
        hx=lambda x: np.array([H @ x + sense(x[0])]),
        fx=lambda x, dt: F @ x + bend(x[0]) * np.eye(states)[0],
        points=points,
    )
    peer.Q, peer.R = Q, np.array([[R]])
    ours = Ukf(np.zeros(states), np.eye(states))
    for z in rng.normal(1, 1, 50):
        peer.predict()
        peer.sigmas_f = points.sigma_points(peer.x, peer.P)  # drawn anew, so that the update sees Q
        peer.update(np.array([z]))
        ours.predict(F, Q, bend)
        ours.update(ours.innovation(z, H, R, sense))
        np.testing.assert_allclose(ours.x, peer.x, atol=1e-9)
        np.testing.assert_allclose(ours.P, peer.P, atol=1e-9)


def test_stays_positive_definite_with_a_sharp_sensor_and_a_direction_that_it_never_sees():
    ukf = Ukf(np.zeros(3), np.eye(3))
    F, Q, H = np.diag([0.9, 1, 1]), np.diag([1e-12, 0, 0]), np.array([0.0, 1, 1])
    for z in np.random.default_rng(1).normal(1, 1e-4, 50_000).tolist():
        ukf.predict(F, Q)
        ukf.update(ukf.innovation(z, H, 1e-8, sense))
    assert np.array_equal(ukf.P, ukf.P.T)
    assert np.linalg.eigvalsh(ukf.P).min() > 0
