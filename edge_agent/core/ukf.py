"""An unscented Kalman filter for models that are nonlinear in their first state alone.

    x' = F x + f(x₀) e₀ + w,   w ~ N(0, Q)
    z  = H x + h(x₀) + v,      v ~ N(0, R), a scalar

Julier's sigma points (n + κ = 3) come from the lower Cholesky factor of P, and only its first column moves x₀. So
three calls of f or h give exactly what all 2n + 1 points would, with no factorisation. What the line through the three
leaves over enters as extra noise, which is never negative, so P stays positive definite.

To step many filters at once, give every array a first axis with a place for each.
"""

from collections.abc import Callable
from typing import NamedTuple

from edge_agent.core.arrays import Array
from edge_agent.core.elementwise import Real, applied, entry, inner, outer, sqrt, transformed


class Innovation(NamedTuple):
    """A measurement held against the prediction. A caller may look at it and decline to use it."""

    y: Real
    S: Real  # its variance
    Pxz: Array


class Ukf:
    """Each method replaces `x` and `P`, and changes no array that it was given."""

    def __init__(self, x: Array, P: Array) -> None:
        self.x, self.P = x, P

    def predict(self, F: Array, Q: Array, f: Callable[[Real], Real] | None = None) -> None:
        x = applied(F, self.x)
        leftover = 0.0
        if f:
            mean, slope, leftover = self._unscented(f)
            x.T[0] += mean
            F = F.copy()
            F.T[0, 0] += slope
        P = transformed(F, self.P)
        P += Q
        P.T[0, 0] += leftover
        self.x, self.P = x, 0.5 * (P + P.mT)

    def innovation(self, z: Real, H: Array, R: Real, h: Callable[[Real], Real] | None = None) -> Innovation:
        y = z - inner(H, self.x)
        if h:
            mean, slope, leftover = self._unscented(h)
            y, R, H = y - mean, R + leftover, H.copy()
            H.T[0] += slope
        Pxz = applied(self.P, H)
        return Innovation(y, inner(H, Pxz) + R, Pxz)

    def update(self, innovation: Innovation) -> None:
        y, S, Pxz = innovation
        self.x, self.P = self.x + (Pxz.T * (y / S)).T, self.P - outer((Pxz.T / sqrt(S)).T)

    def _unscented(self, function: Callable[[Real], Real]) -> tuple[Real, Real, Real]:
        """The mean of function(x₀), its regression on x₀, and the variance that this line leaves."""
        centre, spread = entry(self.x, 0), sqrt(3 * entry(self.P[..., 0], 0))
        low, middle, high = function(centre - spread), function(centre), function(centre + spread)
        bend = (low - 2 * middle + high) / 6
        return middle + bend, (high - low) / (2 * spread), 2 * bend * bend
