"""An unscented Kalman filter for models that are nonlinear in their first state alone.

    x' = F x + f(x₀) e₀ + w,   w ~ N(0, Q)
    z  = H x + h(x₀) + v,      v ~ N(0, R), a scalar

Julier's sigma points (n + κ = 3) come from the lower Cholesky factor of P, and only its first column moves x₀. So
three calls of f or h give exactly what all 2n + 1 points would, with no factorisation. What the line through the three
leaves over enters as extra noise, which is never negative, so P stays positive definite.
"""

from collections.abc import Callable
from math import sqrt
from typing import NamedTuple

from edge_agent.core.arrays import Array


class Innovation(NamedTuple):
    """A measurement held against the prediction. A caller may look at it and decline to use it."""

    y: float
    S: float  # its variance
    Pxz: Array


class Ukf:
    def __init__(self, x: Array, P: Array) -> None:
        self.x, self.P = x, P

    def predict(self, F: Array, Q: Array, f: Callable[[float], float] | None = None) -> None:
        x = F.dot(self.x)
        leftover = 0.0
        if f:
            mean, slope, leftover = self._unscented(f)
            x[0] += mean
            F = F.copy()
            F[0, 0] += slope
        P = F.dot(self.P).dot(F.T)
        P += Q
        P[0, 0] += leftover
        self.x, self.P = x, 0.5 * (P + P.T)

    def innovation(self, z: float, H: Array, R: float, h: Callable[[float], float] | None = None) -> Innovation:
        y = z - float(H.dot(self.x))
        if h:
            mean, slope, leftover = self._unscented(h)
            y, R, H = y - mean, R + leftover, H.copy()
            H[0] += slope
        Pxz = self.P.dot(H)
        return Innovation(y, float(H.dot(Pxz)) + R, Pxz)

    def update(self, innovation: Innovation) -> None:
        y, S, Pxz = innovation
        self.x = self.x + Pxz * (y / S)
        root = Pxz / sqrt(S)  # an outer product of one vector with itself is symmetric to the last bit
        self.P = self.P - root[:, None] * root

    def _unscented(self, function: Callable[[float], float]) -> tuple[float, float, float]:
        """The mean of function(x₀), its regression on x₀, and the variance that this line leaves."""
        centre, spread = self.x.item(0), sqrt(3 * self.P.item(0))
        low, middle, high = function(centre - spread), function(centre), function(centre + spread)
        bend = (low - 2 * middle + high) / 6
        return middle + bend, (high - low) / (2 * spread), 2 * bend * bend
