"""One step of the filter, as a pure function: predict, measure the temperature, and measure the voltage.

It takes one stack's floats, or arrays whose first axis is the stack.
"""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from edge_agent.core.arrays import Array
from edge_agent.core.elementwise import Real, entry, inner, where
from edge_agent.core.ukf import Innovation, Ukf
from edge_agent.measure import tuning
from edge_agent.measure.curve import MISFIT, RATE, TEMPERATURE, WEAR, Curve
from edge_agent.models.base import Load


class Given(NamedTuple):
    x: Array
    P: Array
    H: Array  # at the held operating point
    Q_per_h: Array
    load: Load
    point: Sequence[Real]  # as measured
    kelvin: Real
    cell_v: Real
    step_h: Real
    health: Real  # the model's, at no wear
    misfit_kept: Real
    misfit_var: Real  # that this step adds
    R: Real
    # The gate. A voltage is left out if its innovation's variance, or its square over that, is more than these.
    most_S: Real
    most_surprise: Real


class Stepped(NamedTuple):
    x: Array
    P: Array
    y: Real  # the voltage's innovation
    S: Real


def step(curve: Curve, given: Given) -> Stepped:
    ukf = Ukf(given.x, given.P)
    _predict(curve, given, ukf)
    _measure_temperature(given.kelvin, entry(given.x, TEMPERATURE), ukf)
    return measure_voltage(curve, given, ukf)


def _predict(curve: Curve, given: Given, ukf: Ukf) -> None:
    F, Q = np.empty_like(given.P), (given.step_h * given.Q_per_h.T).T
    F[...] = curve.identity
    F[..., WEAR, RATE], F[..., MISFIT, MISFIT] = given.step_h, given.misfit_kept
    Q[..., MISFIT, MISFIT] = given.misfit_var
    ukf.predict(F, Q, curve.model.warming(given.load, given.cell_v, 3600 * given.step_h))


def _measure_temperature(kelvin: Real, before_k: Real, ukf: Ukf) -> None:
    predicted_k = entry(ukf.x, TEMPERATURE)
    surprise_k = kelvin - predicted_k
    # Heat capacity and air flow are guesses, so the change that the energy balance predicts may be wholly wrong.
    doubt = (predicted_k - before_k) ** 2 + 1e-4
    # Believe the thermometer; the voltage will show if it was a spike.
    doubt += 100 * surprise_k**2 * (abs(surprise_k) > 3 * tuning.THERMOMETER_K)
    ukf.P.T[TEMPERATURE, TEMPERATURE] += doubt
    Pxz = ukf.P[..., TEMPERATURE]
    ukf.update(Innovation(surprise_k, entry(Pxz, TEMPERATURE) + tuning.THERMOMETER_K**2, Pxz))


def measure_voltage(curve: Curve, given: Given, ukf: Ukf) -> Stepped:
    # Predict for the measured point, though the gains are those of the held one.
    at_held_v = given.cell_v - inner(curve.row(given.point) - given.H, ukf.x)
    load, health, voltage = given.load, given.health, curve.model.cell_voltage
    y, S, Pxz = ukf.innovation(at_held_v, given.H, given.R, lambda kelvin: voltage(load, kelvin, health))
    ukf.update(Innovation(y, where((given.most_S < S) | (y * y / S > given.most_surprise), inf, S), Pxz))
    return Stepped(ukf.x, ukf.P, y, S)
