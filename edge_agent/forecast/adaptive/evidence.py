"""Weigh every account of a record: each shape of trend, under each kind of noise.

The record is `a + b·u + c·wear_in(u) + d·feature(u) + noise`, for u from 0 to 1. The noise is white, plus a part that
fades (AR(1)), plus a random walk, in a grid of proportions. The cosine transform makes all three nearly independent
from one frequency to the next, so some 2000 Bayesian regressions take a few array operations together.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from edge_agent.core.arrays import Array
from edge_agent.forecast.adaptive import priors

WANDERS = np.repeat([False, True], [len(priors.STEADY_NOISES), len(priors.WANDERING_NOISES)])[:, None, None]


class Terms(NamedTuple):
    """Alternative terms of a trend, one of which is in it. A term of zeros stands for none."""

    values: Array  # a row per term, a column per point
    now: Array  # its value now
    slope: Array  # and its slope
    prior: Array  # its probability
    size: Array  # the standard deviation of its coefficient


class Fits(NamedTuple):
    """Arrays by noise, wear-in and feature."""

    weight: Array
    level: Array  # now, counted from the record's mean
    level_var: Array
    slope: Array
    slope_var: Array
    cov: Array  # of level and slope
    wear_in: Array  # its coefficient, before the feature's is known
    feature: Array  # its coefficient
    walk_var: Array  # that the random walk gains as u grows by 1


class _Noise(NamedTuple):
    """A row per kind of noise, a column per frequency. Variances are in units of the white noise's."""

    cosines: Array
    precision: Array
    log_prior: Array  # with the determinant
    walk_now: Array  # turns residuals into where the walk stands now
    level_var: Array
    walk_var: Array


@cache
def cosine_basis(n: int) -> Array:
    """A row for each frequency but 0, so that the record's mean drops out."""
    basis: Array = np.sqrt(2 / n) * np.cos(np.pi * np.arange(1, n)[:, None] / n * (np.arange(n) + 0.5))
    return basis


@cache
def _noise(n: int) -> _Noise:
    angle, cosines = np.pi * np.arange(1, n) / n, cosine_basis(n)
    memory, share, step, prior = np.array([*priors.STEADY_NOISES, *priors.WANDERING_NOISES]).T[:, :, None]
    passing = 1 + share * (1 - memory**2) / (1 - 2 * memory * np.cos(angle) + memory**2)
    walk = step / (2 - 2 * np.cos(angle))
    precision, end = 1 / (passing + walk), cosines[:, -1]
    mean_var = (1 + share * (1 + memory) / (1 - memory)) / n
    level_var = mean_var + (walk * passing * precision * end**2).sum(axis=1, keepdims=True)
    log_prior = np.log(prior) + 0.5 * np.log(precision).sum(axis=1, keepdims=True)
    return _Noise(
        cosines, precision, log_prior[..., None], walk * precision * end, level_var[..., None], n * step[..., None]
    )


def fit(u: Array, y: Array, now: float, wear_ins: Terms, features: Terms) -> Fits:
    """Least squares by elimination: take the line out of every other column, then the wear-in, then the feature."""
    n, noise = len(u), _noise(len(u))
    columns = np.concatenate(([u, y], wear_ins.values, features.values))
    spectra = columns.dot(noise.cosines.T)
    wear_in, feature = slice(2, 2 + len(wear_ins.prior)), slice(2 + len(wear_ins.prior), None)
    # The weighted products of the first few columns with all, and of each with itself.
    products = (noise.precision[:, None] * spectra[: wear_in.stop]) @ spectra.T
    squares = noise.precision.dot((spectra * spectra).T)
    # What a unit of each column adds to the level now, and to the slope. The record's own column counts negatively.
    lift = np.concatenate(([now, 0.0], wear_ins.now, features.now)) - columns.sum(axis=1) / n
    lift = lift - noise.walk_now.dot(spectra.T)
    tilt = np.concatenate(([1.0, 0.0], wear_ins.slope, features.slope))

    with_line, line_var, line_lift = products[:, 0], 1 / products[:, :1, :1], lift[:, :1, None]
    on_line = with_line * line_var[:, 0]
    products = products[:, 1:] - with_line[:, 1 : wear_in.stop, None] * on_line[:, None]
    squares, lift, tilt = squares - with_line * on_line, lift - on_line * line_lift[:, 0], tilt - on_line
    about_line = np.maximum(squares[:, 1, None, None], 1e-13)
    rough_var = about_line / n  # the priors are absolute, and the regression wants them in units of the noise

    w_prior = rough_var / wear_ins.size[:, None] ** 2
    w_var = 1 / (squares[:, wear_in, None] + w_prior)
    w_y, w_f = products[:, 0, wear_in, None], products[:, 1:, feature]
    w_lift, w_tilt, w, on_w = lift[:, wear_in, None], tilt[:, wear_in, None], w_y * w_var, w_f * w_var

    f_prior = rough_var / features.size**2
    f_var = 1 / (np.maximum(squares[:, None, feature] - w_f * on_w, 0.0) + f_prior)
    f_y = products[:, :1, feature] - w_f * w
    f_lift, f_tilt, f = lift[:, None, feature] - on_w * w_lift, tilt[:, None, feature] - on_w * w_tilt, f_y * f_var

    left = np.maximum(about_line - w * w_y - f * f_y, 1e-6 * about_line)
    variance = left / (n - 4)  # of a Student's t with n - 2 degrees of freedom
    log_fit = noise.log_prior - (n - 2) / 2 * np.log(left)
    occam = np.sqrt(f_var * f_prior * (w_var * w_prior * line_var))
    return Fits(
        weight=np.exp(log_fit - log_fit.max()) * occam * (wear_ins.prior[:, None] * features.prior),
        level=w * w_lift - lift[:, 1, None, None] + f * f_lift,
        level_var=variance * (noise.level_var + line_var * line_lift**2 + w_var * w_lift**2 + f_var * f_lift**2),
        slope=w * w_tilt - tilt[:, 1, None, None] + f * f_tilt,
        slope_var=variance * (line_var + w_var * w_tilt**2 + f_var * f_tilt**2),
        cov=variance * (line_var * line_lift + w_var * w_lift * w_tilt + f_var * f_lift * f_tilt),
        wear_in=w,
        feature=f,
        walk_var=variance * noise.walk_var,
    )
