"""The same jobs, done with FilterPy and statsmodels as their manuals do them."""

import numpy as np
from filterpy.kalman import JulierSigmaPoints, UnscentedKalmanFilter
from statsmodels.tsa.arima.model import ARIMA

from edge_agent.measure.curve import OFFSET, RATE, SHAPE, STATES, TEMPERATURE, WEAR, Curve
from edge_agent.measure.together import alone
from edge_agent.measure.tracker import Tracker

PATHS = 1000


def bare_ukf(readings):
    """Two states, a level and its rate, and one measurement."""
    F = np.array([[1.0, 1.0], [0.0, 1.0]])
    ukf = UnscentedKalmanFilter(2, 1, 1.0, hx=lambda x: x[:1], fx=lambda x, dt: F @ x, points=JulierSigmaPoints(2, 1))
    ukf.Q *= 1e-6
    for reading in readings:
        ukf.predict()
        ukf.update(reading)


def stack_ukf(stack, samples, step_h):
    """The tracker's states and the stack's model, with no screening, spike test, adaptation or binning."""
    model, tracker = stack.physics(), Tracker(Curve(stack.physics()))
    alone(tracker.update(samples[0], 0.0))
    health = tracker.memory.first_health

    def fx(x, dt, warming):
        x = x.copy()
        x[TEMPERATURE] += warming(float(x[TEMPERATURE]))
        x[WEAR] += dt * x[RATE]
        return x

    def hx(x, load, H):
        return np.array([x[TEMPERATURE], model.cell_voltage(load, float(x[TEMPERATURE]), health) + H @ x])

    ukf = UnscentedKalmanFilter(STATES, 2, step_h, hx=hx, fx=fx, points=JulierSigmaPoints(STATES, 0))
    ukf.x, ukf.P = tracker.ukf.x.copy(), tracker.ukf.P + 1e-8 * np.eye(STATES)
    ukf.Q, ukf.R = np.diag([0.5, *[1e-9] * (STATES - 1)]), np.diag([0.25, 4e-6])
    H = np.zeros(STATES)
    H[WEAR], H[OFFSET], H[SHAPE] = -1.0, 1.0, 0.01
    for sample in samples:
        load, cell_v = model.load(sample.current_a), sample.voltage_v / stack.cells
        ukf.predict(warming=model.warming(load, cell_v, 3600 * step_h))
        ukf.update(np.array([sample.temperature_c + 273.15, cell_v]), load=load, H=H)


def arma_life(wear, limit, steps):
    """Quantiles of the first passage of sampled paths of a line with ARMA(2, 0) noise."""
    fitted = ARIMA(wear, order=(2, 0, 0), trend="ct").fit()
    passed = fitted.simulate(steps, repetitions=PATHS, anchor="end").reshape(steps, PATHS) >= limit
    return np.quantile(np.where(passed.any(axis=0), passed.argmax(axis=0), steps), [0.05, 0.5, 0.95])
