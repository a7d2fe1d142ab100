"""A step of 2000 particles on Cui's two-state model, ours beside ProgPy's. It needs `pip install progpy`."""

from collections.abc import Callable
from time import process_time

import numpy as np

from edge_agent.config.stack import StackSettings
from edge_agent.core.bins import Bin
from edge_agent.forecast.forecaster import Forecaster
from edge_agent.forecast.knowledge import Knowledge
from edge_agent.forecast.papers.kalman import CUI_Q_OVER_R

PARTICLES, STEPS, ROUNDS = 2000, 400, 5
RATE, NOISE = 2e-4, 0.01


def ours(readings: list[float]) -> float:
    forecast = {"method": "particle", "particles": PARTICLES}
    forecaster = Forecaster(
        Knowledge(StackSettings(model="indicator", end_of_life={"health_above": 1}, forecast=forecast))
    )
    for hours, value in enumerate(readings, 1):
        forecaster.add(last := Bin(operating_hours=hours, utc_s=None, centre_h=hours, wear=value, health=value))
    return forecaster.forecast_on(last).trend_health


def resample(weights: np.ndarray) -> np.ndarray:
    """For ProgPy, whose own choice loops in Python and would flatter us."""
    return np.searchsorted(weights.cumsum()[:-1], (np.arange(len(weights)) + np.random.random()) / len(weights))


def progpy(readings: list[float]) -> float:
    from progpy import PrognosticsModel
    from progpy.state_estimators import ParticleFilter
    from progpy.uncertain_data import MultivariateNormalDist

    class Line(PrognosticsModel):
        is_vectorized = True  # its fast path
        inputs, states, outputs, events = [], ["wear", "rate"], ["wear"], []

        def next_state(self, x, u, dt):
            return self.StateContainer(np.array([x["wear"] + dt * x["rate"], x["rate"]]))

        def output(self, x):
            return self.OutputContainer(np.array([x["wear"]]))

    model = Line(process_noise={"wear": 0.0, "rate": NOISE * CUI_Q_OVER_R**0.5})
    start = MultivariateNormalDist(model.states, np.array([0.0, RATE]), np.diag([NOISE, RATE]) ** 2)
    estimator = ParticleFilter(
        model, start, num_particles=PARTICLES, measurement_noise={"wear": NOISE}, resample_fcn=resample
    )
    for hours, reading in enumerate(readings, 1):
        estimator.estimate(hours, {}, {"wear": reading})
    return float(np.mean(estimator.particles["wear"]))


def step_us(run: Callable[[list[float]], float], readings: list[float]) -> float:
    began = process_time()
    wear = run(readings)
    spent_s = process_time() - began
    assert abs(wear - RATE * STEPS) < NOISE, f"{run.__name__} lost the trend"
    return 1e6 * spent_s / STEPS


def measure() -> tuple[float, float]:
    """Microseconds of processor time for a step, ours and ProgPy's: each the best of rounds taken in turn."""
    readings = np.random.default_rng(0).normal(RATE * np.arange(1, STEPS + 1), NOISE).tolist()
    own_us, peer_us = np.min([[step_us(run, readings) for run in (ours, progpy)] for _ in range(ROUNDS)], axis=0)
    return float(own_us), float(peer_us)


if __name__ == "__main__":
    own_us, peer_us = measure()
    print(f"A step of {PARTICLES} particles: {own_us:.0f} µs; ProgPy {peer_us:.0f} µs; ratio {own_us / peer_us:.2f}")
