"""The stack's own trend. It weighs many accounts of the whole record, and mixes their first-hitting times.

`shapes` says what wear may look like, and `evidence` fits each shape under each kind of noise. Here the fits are pooled
into a few lines, and each line is given the doubt that is due about the future.
"""

from math import erfc, exp, inf, log, pi, sqrt
from typing import NamedTuple

import numpy as np

from edge_agent.core.arrays import Array
from edge_agent.forecast.adaptive import priors, shapes
from edge_agent.forecast.adaptive.digest import POINTS, without_strays
from edge_agent.forecast.adaptive.evidence import WANDERS, Fits, fit
from edge_agent.forecast.base import Limit
from edge_agent.forecast.first_hit import FirstHit
from edge_agent.forecast.tabulated import log_normal_cdf

_POOLS = np.arange(2 * len(shapes.KINDS))[:, None]  # each kind of shape, under steady and under wandering noise
_LEAST_WEIGHT = 0.01
_LANDMARKS = np.array([-3.0, -1.5, 0.0, 1.5, 3.0])  # standard deviations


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
        odds = priors.HEALING_ODDS + (1 - priors.HEALING_ODDS) * erfc(-z / sqrt(2)) / 2
        pull = (1 - priors.HEALING_ODDS) * exp(-z * z / 2) / sqrt(2 * pi) / odds if self.walk_var else 0.0
        return self._replace(weight=self.weight * odds, slope=self.slope + pull * sd)

    def line(self, limit: float, *, faster: float = 1.0, rate_sd: float = 0.0, narrower: float = 1.0) -> list[float]:
        """Gap, its variance, the mean rate from now to the limit, its variance, and their covariance."""
        gap, rate, rate_var = limit - self.level, self.slope, narrower * self.slope_var
        ahead = min(max(gap, 0.0) / max(rate, sqrt(rate_var)), priors.FURTHEST)
        if self.curvature > 0 and rate > 0:
            # The chord of the parabola that reaches the limit. Half of what the curve adds is in doubt.
            chord = (rate + sqrt(rate * rate + 2 * self.curvature * rate * ahead)) / 2
            rate, rate_var = chord, rate_var + ((chord - rate) / 2) ** 2
        doubt = ahead**priors.DOUBT_POWER
        factor = faster**doubt
        rate_var += (rate * min(rate_sd * doubt, 0.4)) ** 2  # more would have wear turn back
        # The walk that is still to come blurs the gap, but cannot have closed it already.
        walk_var = min(priors.WALK_AHEAD * self.walk_var * ahead, max((gap / 2) ** 2, self.walk_var / POINTS))
        gap_var = narrower * self.level_var + walk_var
        return [gap, gap_var, factor * rate, factor**2 * rate_var, -factor * narrower * self.cov]


class TrendLife(NamedTuple):
    """Life ends when the trend meets the limit, or sooner by a knee that the record does not show yet."""

    lines: FirstHit
    knee_odds: float
    knee_log_h: float

    def cdf(self, hours: Array) -> Array:
        return self.with_knee(hours, self.lines.cdf(hours))

    def with_knee(self, hours: Array, by_lines: Array) -> Array:
        """The knee stands for the trend's own earliest lives, so it moves the early quantiles and not the median."""
        return np.maximum(by_lines, self.knee_odds * log_normal_cdf(hours, self.knee_log_h, priors.KNEE_SD))

    def landmarks_h(self) -> Array:
        return np.append(self.lines.landmarks_h(_LANDMARKS), np.exp(self.knee_log_h + priors.KNEE_SD * _LANDMARKS))


class Trend:
    def __init__(self, hours: Array, wear: Array, now_h: float, limit_wear: float) -> None:
        """`limit_wear` only tells how small a difference in wear can matter."""
        wear = wear[0] + without_strays(hours, wear - wear[0])
        span_h, origin = float(hours[-1] - hours[0]), float(wear.sum()) / len(wear)
        wear = wear - origin
        scale = max(sqrt(12 * wear.dot(wear) / len(wear)), 1e-6 * abs(limit_wear - origin), 1e-9 * abs(origin), 1e-100)
        u, now = (hours - hours[0]) / span_h, float(now_h - hours[0]) / span_h
        wear_ins, features = shapes.terms(u, wear, now)
        fits = fit(u, wear / scale, now, wear_ins, features)
        weight, kind = shapes.judged(fits)
        sums = _pooled(fits, weight, kind)

        self._span_h, self._origin, self._scale = span_h, origin, scale
        self._whole = whole = _Pool.of(*sums.sum(axis=0).tolist())
        self._pools = [_Pool.of(*row).as_wear() for row in sums.tolist() if row[0] > _LEAST_WEIGHT]
        self._wandering = wandering = float(sums[len(shapes.KINDS) :, 0].sum())
        needed = priors.SIGNIFICANT + wandering * (priors.SIGNIFICANT_IF_WANDERING - priors.SIGNIFICANT)
        changed = np.abs(fits.feature * (features.slope * shapes.RECENT_BEND)) > priors.CHANGED_BY * np.abs(fits.slope)
        self.wear, self.wear_sd = origin + scale * whole.level, scale * sqrt(whole.level_var)
        self.wear_per_h, self.wear_per_h_sd = scale * whole.slope / span_h, scale * sqrt(whole.slope_var) / span_h
        self.trending = whole.slope > needed * sqrt(whole.slope_var)
        self.nearly_trending = whole.slope > priors.NEARLY * needed * sqrt(whole.slope_var)
        self._has_bent = float(weight[changed & (fits.feature > 0)].sum())
        self.rate_change_probability = float(weight[changed].sum())

    def life(
        self, limit: Limit, knee_odds: float, steady_rate_sd: float, fresh_knee: tuple[float, float] | None
    ) -> TrendLife:
        """`fresh_knee` is the wear now and its rate, by the last few bins alone."""
        whole, span_h, target = self._whole, self._span_h, (limit.wear - self._origin) / self._scale
        total = sum(pool.weight for pool in self._pools)
        ahead = (target - whole.level) / whole.slope if whole.slope > 0 else inf  # in lengths of the record
        weights = [
            total
            * (priors.SPEED_UP_ODDS + self._wandering * (priors.SPEED_UP_ODDS_IF_WANDERING - priors.SPEED_UP_ODDS))
        ]
        lines = [whole.line(target, faster=priors.SPEED_UP, rate_sd=priors.SPEED_UP_SD)]
        if priors.FURTHEST < ahead < inf:
            weights.append(total * priors.EASE_OFF_ODDS * (1 - priors.FURTHEST / ahead))
            lines.append(whole.line(target, faster=priors.EASE_OFF, rate_sd=priors.WANDERING_RATE_SD))
        for pool in self._pools:
            weights.append(pool.weight)
            if pool.walk_var:
                lines.append(pool.line(target, rate_sd=priors.WANDERING_RATE_SD))
            else:
                lines.append(pool.line(target, rate_sd=steady_rate_sd, narrower=priors.POOLED_VARIANCE))
        if fresh_knee:
            level, slope = (fresh_knee[0] - self._origin) / self._scale, fresh_knee[1] * span_h / self._scale
            weights.append(sum(weights) * priors.FRESH_KNEE_ODDS / (1 - priors.FRESH_KNEE_ODDS))
            lines.append([target - level, whole.level_var, slope, (priors.WANDERING_RATE_SD * slope) ** 2, 0.0])
        gap, gap_var, rate, rate_var, cov = np.array(lines).T
        first_hit = FirstHit(
            gap=gap,
            gap_var=gap_var + (limit.sd / self._scale) ** 2,
            rate=rate / span_h,
            rate_var=rate_var / span_h**2,
            cov=cov / span_h,
            weights=weights,
        )
        ahead, knee_odds = max(ahead, 1e-6), knee_odds * (1 - self._has_bent / 2)  # a second knee is less likely
        knee_h = span_h * min(priors.KNEE_REACH, priors.KNEE_SHARE * ahead)
        return TrendLife(first_hit, knee_odds / (1 + (priors.KNEE_HALF / ahead) ** 2), log(knee_h))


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
