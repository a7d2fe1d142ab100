"""The default method. It weighs many accounts of the whole record, and mixes their first-hitting times.

`digest` keeps the record, `shapes` says what wear may look like, and `evidence` fits each shape under each kind of
noise. Here the fits are pooled into a few lines, and each line is given the doubt that is due about the future.
"""

from math import erfc, exp, pi, sqrt
from typing import NamedTuple

import numpy as np

from edge_agent.arrays import Array
from edge_agent.bins import Bin
from edge_agent.config.forecast import ForecastSettings
from edge_agent.forecast.adaptive import shapes
from edge_agent.forecast.adaptive.digest import POINTS, Digest
from edge_agent.forecast.adaptive.evidence import WANDERS, Fits, fit
from edge_agent.forecast.base import Limit, Prediction, WearCurve
from edge_agent.forecast.first_hit import FirstHit

_FEWEST_BINS = 20
_POOLS = np.arange(2 * len(shapes.KINDS))[:, None]  # each kind of shape, under steady and under wandering noise
_LEAST_WEIGHT = 0.01
_FURTHEST = 3.0  # lengths of the record; doubt grows, and a curve is followed, no further ahead than this

# The doubts below hold one length of the record ahead. They, too, are judged by benchmarks/calibration.py.
_DOUBT_POWER = 0.3  # how they grow with distance
_WANDERING_RATE_SD = 0.35  # a record that has wandered may go on at another rate
_WALK_AHEAD = 2.0  # and wander more than it has
_SPEED_UP, _SPEED_UP_SD = 1.4, 0.4  # any wear may speed up before the record shows it
_SPEED_UP_ODDS, _SPEED_UP_ODDS_IF_WANDERING = 0.02, 0.15
_EASE_OFF, _EASE_OFF_ODDS = 0.3, 0.5  # a record that is short beside the life ahead may be all wear-in
_HEALING_ODDS = 0.02
_POOLED_VARIANCE = 0.8  # a mean of unlike variances overstates the 90 % interval of their mixture

_SIGNIFICANT, _SIGNIFICANT_IF_WANDERING = 3.0, 1.64  # standard errors, which a random walk has widened already
_NEARLY = 0.75
_CHANGED_BY = 0.25


class _Pool(NamedTuple):
    """The mean and spread of some fits, in units of the record's length and range."""

    weight: float
    level: float
    slope: float
    level_var: float
    slope_var: float
    cov: float
    walk_var: float
    curvature: float

    @classmethod
    def of(cls, weight: float, *sums: float) -> "_Pool":
        level, slope, level_sq, slope_sq, product, walk_var, curvature = (total / weight for total in sums)
        spread = max(level_sq - level**2, 0.0), max(slope_sq - slope**2, 1e-30), product - level * slope
        return cls(weight, level, slope, *spread, walk_var, curvature)

    def as_wear(self) -> "_Pool":
        """Given that wear seldom heals. It tells only where the record leaves the direction open."""
        sd = sqrt(self.slope_var)
        z = self.slope / sd
        odds = _HEALING_ODDS + (1 - _HEALING_ODDS) * erfc(-z / sqrt(2)) / 2
        pull = (1 - _HEALING_ODDS) * exp(-z * z / 2) / sqrt(2 * pi) / odds if self.walk_var else 0.0
        return self._replace(weight=self.weight * odds, slope=self.slope + pull * sd)

    def line(self, limit: float, *, faster: float = 1.0, rate_sd: float = 0.0, narrower: float = 1.0) -> list[float]:
        """Gap, its variance, the mean rate from now to the limit, its variance, and their covariance."""
        gap, rate, rate_var = limit - self.level, self.slope, narrower * self.slope_var
        ahead = min(max(gap, 0.0) / max(rate, sqrt(rate_var)), _FURTHEST)
        if self.curvature > 0 and rate > 0:
            # The chord of the parabola that reaches the limit. Half of what the curve adds is in doubt.
            chord = (rate + sqrt(rate * rate + 2 * self.curvature * rate * ahead)) / 2
            rate, rate_var = chord, rate_var + ((chord - rate) / 2) ** 2
        doubt = ahead**_DOUBT_POWER
        factor = faster**doubt
        rate_var += (rate * min(rate_sd * doubt, 0.4)) ** 2  # more would have wear turn back
        # The walk that is still to come blurs the gap, but cannot have closed it already.
        walk_var = min(_WALK_AHEAD * self.walk_var * ahead, max((gap / 2) ** 2, self.walk_var / POINTS))
        gap_var = narrower * self.level_var + walk_var
        return [gap, gap_var, factor * rate, factor**2 * rate_var, -factor * narrower * self.cov]


class Adaptive:
    def __init__(self, settings: ForecastSettings, curve: WearCurve) -> None:
        self._digest = Digest()

    def add(self, closed: Bin, limit: Limit) -> None:
        hours, wear = closed.centre_h, closed.wear
        self._digest.add(hours, wear)

    def predict(self, now_h: float, limit: Limit) -> Prediction | None:
        if self._digest.bins < _FEWEST_BINS:
            return None
        hours, wear = self._digest.points()
        span_h, origin = float(hours[-1] - hours[0]), float(wear.sum()) / len(wear)
        wear = wear - origin
        scale = max(sqrt(12 * wear.dot(wear) / len(wear)), 1e-6 * abs(limit.wear - origin), 1e-9 * abs(origin), 1e-100)
        u, now = (hours - hours[0]) / span_h, float(now_h - hours[0]) / span_h
        wear_ins, features = shapes.terms(u, wear, now)
        fits = fit(u, wear / scale, now, wear_ins, features)
        weight, kind = shapes.judged(fits)

        sums = _pooled(fits, weight, kind)
        whole, wandering = _Pool.of(*sums.sum(axis=0).tolist()), float(sums[len(shapes.KINDS) :, 0].sum())
        target = (limit.wear - origin) / scale
        pools = [_Pool.of(*row).as_wear() for row in sums.tolist() if row[0] > _LEAST_WEIGHT]
        speed_up_odds = _SPEED_UP_ODDS + wandering * (_SPEED_UP_ODDS_IF_WANDERING - _SPEED_UP_ODDS)
        weights = [speed_up_odds * sum(pool.weight for pool in pools)]
        lines = [whole.line(target, faster=_SPEED_UP, rate_sd=_SPEED_UP_SD)]
        if whole.slope > 0 and (ahead := (target - whole.level) / whole.slope) > _FURTHEST:
            weights.append(_EASE_OFF_ODDS * (1 - _FURTHEST / ahead) * sum(pool.weight for pool in pools))
            lines.append(whole.line(target, faster=_EASE_OFF, rate_sd=_WANDERING_RATE_SD))
        for pool in pools:
            weights.append(pool.weight)
            doubts = {"rate_sd": _WANDERING_RATE_SD} if pool.walk_var else {"narrower": _POOLED_VARIANCE}
            lines.append(pool.line(target, **doubts))
        gap, gap_var, rate, rate_var, cov = np.array(lines).T
        life = FirstHit(
            gap=gap,
            gap_var=gap_var + (limit.sd / scale) ** 2,
            rate=rate / span_h,
            rate_var=rate_var / span_h**2,
            cov=cov / span_h,
            weights=weights,
        )
        needed = _SIGNIFICANT + wandering * (_SIGNIFICANT_IF_WANDERING - _SIGNIFICANT)
        changed = np.abs(fits.feature * (features.slope * shapes.RECENT_BEND)) > _CHANGED_BY * np.abs(fits.slope)
        return Prediction(
            life,
            wear=origin + scale * whole.level,
            wear_per_h=scale * whole.slope / span_h,
            trending=whole.slope > needed * sqrt(whole.slope_var),
            nearly_trending=whole.slope > _NEARLY * needed * sqrt(whole.slope_var),
            rate_change_probability=float(weight[changed].sum()),
        )


def _pooled(fits: Fits, weight: Array, kind: Array) -> Array:
    """A row of weighted sums per pool, as `_Pool.of` takes them."""
    level, slope = weight * fits.level, weight * fits.slope
    sums = np.array(
        [
            weight,
            level,
            slope,
            level * fits.level + weight * fits.level_var,
            slope * fits.slope + weight * fits.slope_var,
            level * fits.slope + weight * fits.cov,
            weight * fits.walk_var,
            weight * fits.feature * shapes.CURVATURE,
        ]
    )
    pool = kind + len(shapes.KINDS) * WANDERS
    pooled: Array = (pool.ravel() == _POOLS) @ sums.reshape(len(sums), -1).T
    return pooled
