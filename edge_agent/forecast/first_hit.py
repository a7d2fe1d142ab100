"""When an uncertain line meets an uncertain limit, in closed form (Žnidarič et al. 2024, section 2.2).

The gap G to the limit and the rate K are jointly normal. Life T is 0 if G <= 0, G / K if both are positive, and
infinite otherwise. In the plane where (K, G) has unit covariance, each time t is a ray from the origin at the angle
atan((t - centre) / width). Densities, quantiles and the range of the mean's integral all follow from that picture.
"""

from collections.abc import Sequence
from math import asin, atan2, hypot, inf, pi, sqrt
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri, owens_t

from edge_agent.core.arrays import Array
from edge_agent.core.status import Rul

_NIL = 1e-9  # a probability, or a relative spread, too small to tell from none
_REACH = 7.0  # standard deviations, past which there is no mass worth integrating
_FLANKS = (-4.0, -2.5, 2.5, 4.0)  # guesses there bracket a quantile beside a narrow peak, which Newton would overshoot
_SIDES = np.array([-1.0, 1.0])
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(48)
_NODES, _NODE_WEIGHTS = (_NODES + 1) / 2, _NODE_WEIGHTS / 2


class FirstHit:
    """One line, from scalars, or a weighted mixture of lines, from arrays of one length."""

    def __init__(
        self,
        *,
        gap: ArrayLike,
        gap_var: ArrayLike,
        rate: ArrayLike,
        rate_var: ArrayLike,
        cov: ArrayLike,
        weights: ArrayLike = 1.0,
    ) -> None:
        # There are few lines, and floats are far quicker than tiny arrays.
        lines = [_Line.of(*moments) for moments in np.broadcast(gap, gap_var, rate, rate_var, cov)]
        self._lines = _Line(*np.array(lines).T[:, :, None])
        self._weights = np.full(len(lines), weights, dtype=float)
        self._weights /= self._weights.sum()

    def cdf(self, hours: Array) -> Array:
        """P(T <= hours): one less the bivariate-normal chance that G > 0 and G - K t > 0, by Owen's T."""
        line = self._lines
        along, across, _ = line.seen_from(hours)
        with np.errstate(divide="ignore"):
            survival = line.survival_term + 0.5 * ndtr(across) - owens_t(across, along / across)
        survival -= 0.5 * (np.signbit(across) != line.past_limit)
        chance: Array = np.minimum(np.maximum(1 - self._weights @ survival, 0.0), 1.0)
        return chance

    def pdf(self, hours: Array) -> Array:
        """The density of T between 0 and infinity: the part of eq. 14 in which the line rises to the limit."""
        density: Array = self._weights @ self._lines.density(hours)
        return density

    def landmarks_h(self, z: Array) -> Array:
        """Nearly the times at which each line's chance is that of so many standard deviations."""
        return self._lines.nearly_quantiles(z).ravel()

    def summary(self, levels: Sequence[float], horizon_h: float) -> Rul:
        guesses = self.landmarks_h(np.concatenate((ndtri(levels), _FLANKS)))
        times = np.sort(np.concatenate(([0.0, horizon_h], np.minimum(np.maximum(guesses, 0.0), horizon_h))))
        known = self.cdf(times)
        within = float(known[-1])
        quantiles = dict(zip(levels, self._quantiles(levels, times.tolist(), known.tolist()), strict=True))
        if within < _NIL:
            return Rul(horizon_h, quantiles, 0.0)
        mean = float(self._weights @ self._lines.partial_mean(horizon_h)) / within
        return Rul(min(mean, horizon_h), quantiles, within)

    def _quantiles(self, levels: Sequence[float], times: list[float], known: list[float]) -> list[float]:
        searches = [_Search(level, times, known) for level in levels]
        while pending := [search for search in searches if not search.done]:
            hours = np.array([search.hours for search in pending])
            for search, chance, density in zip(
                pending, self.cdf(hours).tolist(), self.pdf(hours).tolist(), strict=True
            ):
                search.step(chance, density)
        return [search.hours for search in searches]


class _Line(NamedTuple):
    """Floats for one line, or columns with a row per line."""

    past_limit: Any
    centre_h: Any
    width_h: Any
    x: Any  # the mean of (K, G) in the whitened plane
    y: Any
    angle: Any  # and in polar form
    radius: Any
    half_angle: Any  # of the wedge that holds all the mass
    survival_term: Any  # the part of Owen's formula that does not depend on time

    @classmethod
    def of(cls, gap: float, gap_var: float, rate: float, rate_var: float, cov: float) -> "_Line":
        # Floors keep a noiseless line, or one that ends exactly on the limit, a proper distribution.
        gap_sd = max(sqrt(max(gap_var, 0.0)), _NIL * abs(gap)) or 1e-100
        z = float(gap) / gap_sd
        if abs(z) < _NIL:
            z = -_NIL if gap_var > 0 else -1 / _NIL
        rate_sd = max(sqrt(max(rate_var, 0.0)), _NIL * abs(rate), _NIL**2 * gap_sd)
        rho = min(max(float(cov) / gap_sd / rate_sd, _NIL - 1), 1 - _NIL)
        free = sqrt(1 - rho * rho)
        x = float(rate) / rate_sd
        y = (z - rho * x) / free
        radius = hypot(x, y)
        half_angle = asin(_REACH / radius) if radius > _REACH else 2 * pi
        term = 0.5 * ndtr(z) - owens_t(z, (rho * z - x) / (z * free))
        hours = gap_sd / rate_sd
        return cls(z < 0, rho * hours, free * hours, x, y, atan2(y, x), radius, half_angle, term)

    def seen_from(self, hours: Array) -> tuple[Array, Array, Array]:
        """The mean's coordinates along and across the ray of each time, and the secant of that ray's angle."""
        tangent = (hours - self.centre_h) / self.width_h
        secant = np.hypot(1.0, tangent)
        return (self.x + self.y * tangent) / secant, (self.y - self.x * tangent) / secant, secant

    def density(self, hours: Array) -> Array:
        along, across, secant = self.seen_from(hours)
        on_ray = np.exp(-0.5 * along * along) + sqrt(2 * pi) * along * ndtr(along)
        density: Array = on_ray * np.exp(-0.5 * across * across) / (2 * pi * self.width_h * secant * secant)
        return density

    def nearly_quantiles(self, z: Array) -> Array:
        """Fieller's: exact but for the chance that a line lies past the limit and heads back."""
        return self._hours_at(self.angle + np.arcsin(z / np.maximum(self.radius, np.abs(z) + _NIL)))

    def partial_mean(self, horizon_h: float) -> Array:
        """The integral of t p(t) up to the horizon. Nodes spread in asinh suit both the peak and the 1/t² tail."""
        ends = np.minimum(np.maximum(self._hours_at(self.angle + self.half_angle * _SIDES), 0.0), horizon_h)
        ends = np.arcsinh((ends - self.centre_h) / self.width_h)
        span = ends[:, 1:] - ends[:, :1]
        nodes = ends[:, :1] + span * _NODES
        hours = self.centre_h + self.width_h * np.sinh(nodes)
        integral: Array = (hours * self.density(hours) * np.cosh(nodes) * (span * self.width_h)) @ _NODE_WEIGHTS
        return integral

    def _hours_at(self, angle: Array) -> Array:
        hours: Array = self.centre_h + self.width_h * np.tan(np.minimum(np.maximum(angle, -pi / 2), pi / 2))
        return hours


class _Search:
    """Newton's method for one quantile, kept inside a bracket. It starts from the distribution at sorted times."""

    def __init__(self, level: float, times: list[float], chances: list[float]) -> None:
        self._level, self._last_move = level, inf
        above = next((i for i, chance in enumerate(chances) if chance >= level - _NIL), len(times) - 1)
        self.hours = self._high = times[above]
        self.done = above == 0 or chances[above] <= level + _NIL
        if not self.done:
            self._low = times[above - 1]
            share = (level - chances[above - 1]) / (chances[above] - chances[above - 1])
            self.hours = self._low + share * (self._high - self._low)

    def step(self, chance: float, density: float) -> None:
        if chance < self._level:
            self._low = self.hours
        else:
            self._high = self.hours
        move = (self._level - chance) / density if density > 0 else inf
        if self._low <= self.hours + move <= self._high and abs(move) < self._last_move / 2:
            self.done = abs(self._level - chance) < 1e-5  # this last step squares the error
        else:
            move = (sqrt(self._low * self._high) or self._high / 16) - self.hours
            self.done = self._high - self._low <= _NIL * max(self._high, _NIL)
        self.hours += move
        self._last_move = abs(move)
