"""The baseline of Žnidarič et al. 2024, section 4.3: a line plus ARMA noise, and sampled paths to the limit.

As there, the fitted parameters are taken as certain, and life ends when the series meets the limit, noise and all.
"""

import warnings
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from edge_agent.core.arrays import Array
from edge_agent.core.bins import Bin
from edge_agent.core.errors import Refusal
from edge_agent.forecast.base import Limit, Prediction, WearCurve
from edge_agent.forecast.knowledge import Knowledge
from edge_agent.forecast.papers.recursive import is_rising, opening_fit
from edge_agent.forecast.papers.sampled import Sampled, draw_limits, first_passage

ORDERS = ((1, 0), (0, 1), (2, 0), (1, 1), (2, 1))  # beside white noise
_FEWEST_BINS, _MOST_POINTS = 20, 1000
_PATHS, _PATH_STEPS = 1000, 1500
_REACH = 5.0  # standard deviations, past which noise does not carry a path to the limit


class Fit(NamedTuple):
    """Time is in steps of the series, from its last point. The polynomials are as `lfilter` takes them."""

    level: float
    slope: float
    slope_var: float
    ar: Array
    ma: Array
    shock_sd: float


class Arma:
    def __init__(self, knowledge: Knowledge, curve: WearCurve) -> None:
        if not find_spec("statsmodels"):
            raise Refusal('the method arma needs statsmodels: pip install "fuelcell-edge-agent[offline]"')
        self._settings = knowledge.stack.forecast
        self._bins: list[tuple[float, float]] = []

    def add(self, closed: Bin, limit: Limit) -> None:
        hours, wear = closed.centre_h, closed.wear
        self._bins.append((hours, wear))

    def predict(self, now_h: float, limit: Limit) -> Prediction | None:
        if len(self._bins) < _FEWEST_BINS:
            return None
        hours, wear = np.array(self._bins).T
        even_h, step_h = np.linspace(hours[0], hours[-1], min(len(hours), _MOST_POINTS), retstep=True)
        series, now = np.interp(even_h, hours, wear), (now_h - hours[-1]) / step_h
        model, rng = fit(series), np.random.default_rng(self._settings.seed)
        lives = _lives(model, series, limit, now + self._settings.horizon_h / step_h, rng)
        life = Sampled(np.maximum(lives - now, 0.0) * step_h)
        trending = is_rising(model.slope, model.slope_var)
        return Prediction(life, float(model.level + model.slope * now), float(model.slope / step_h), trending)


def fit(series: Array) -> Fit:
    """The order has the least AIC on the residuals of a plain line. Then line and noise are fitted together."""
    from statsmodels.tsa.arima.model import ARIMA

    n = len(series)
    steps = np.arange(1.0 - n, 1.0)
    (level, slope), P, noise = opening_fit(series, steps)
    sd = noise.variance**0.5
    white = Fit(level, slope, P[1, 1], np.ones(1), np.ones(1), sd)
    if noise.variance == noise.least:
        return white
    residuals = (series - level - slope * steps) / sd  # of unit size, which is what the optimiser expects
    with warnings.catch_warnings(action="ignore"):  # an order that fails to converge loses on its AIC
        fits = [
            ARIMA(residuals, order=(p, 0, q), trend="n", concentrate_scale=True).fit(cov_type="none") for p, q in ORDERS
        ]
        best = min(fits, key=lambda candidate: np.nan_to_num(candidate.aic, nan=np.inf))
        if not best.aic < n * (np.log(2 * np.pi * np.mean(residuals**2)) + 1) + 2:
            return white
        whole = ARIMA(residuals, steps / n, order=best.model.order, trend="c", concentrate_scale=True)
        found = whole.fit(start_params=np.r_[0, 0, best.params])
    return Fit(
        level + sd * found.params[0],
        slope + sd * found.params[1] / n,
        (sd * found.bse[1] / n) ** 2,
        found.polynomial_ar,
        found.polynomial_ma,
        sd * found.scale**0.5,
    )


def _lives(model: Fit, series: Array, limit: Limit, horizon: float, rng: np.random.Generator) -> Array:
    """In steps. Noise is drawn only from where it can first matter; after the last draw a path follows the line."""
    residuals = series - model.level - model.slope * np.arange(1.0 - len(series), 1.0)
    past_shocks = np.concatenate((lfilter(model.ar, model.ma, residuals), np.zeros(_PATH_STEPS)))
    noise = lfilter(model.ma, model.ar, rng.normal(0, model.shock_sd, (_PATHS, _PATH_STEPS))).T
    noise += lfilter(model.ma, model.ar, past_shocks)[-_PATH_STEPS:, None]
    limits = draw_limits(limit, _PATHS, rng)
    clear = limit.wear - model.level - _REACH * limit.sd - max(noise.max(), 0.0)
    first = min(max(clear / model.slope, 0.0), horizon) if model.slope > 0 else 0.0
    steps = np.concatenate(([0.0], first + np.arange(1.0, _PATH_STEPS + 1), [horizon + _PATH_STEPS + 1]))
    noise = np.vstack((np.full(_PATHS, residuals[-1]), noise, np.zeros(_PATHS)))
    return first_passage(steps, model.level + model.slope * steps[:, None] + noise, limits)
