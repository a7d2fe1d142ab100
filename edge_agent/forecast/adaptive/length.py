"""The prior of the length of a life: scale-free, or from the data sheet and earlier lives. Lengths are logarithms."""

from math import lgamma, log, pi, sqrt
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from edge_agent.core.arrays import Array

_SHEET_SCALE, _SHEET_FREEDOM = 0.335, 6.0  # right within a factor of two, nine times in ten
_SPREAD_WORTH = 2.0  # so many lives, for which the usual spread among like stacks counts
_UNRELATED, _UNRELATED_SCALE = 0.05, 1.2  # the chance that this stack is of another kind, and the spread then
_UNLIKE_BEYOND = 2.3  # scales


class StudentT(NamedTuple):
    centre: float
    scale: float
    freedom: float

    @classmethod
    def of_data_sheet(cls, life_h: float) -> "StudentT":
        return cls(log(life_h), _SHEET_SCALE, _SHEET_FREEDOM)

    @classmethod
    def of_lives(cls, logs: Array, sds: Array, usual_spread: float) -> "StudentT":
        """Of one more life like these. One that has not ended has a spread, and counts for less."""
        worth = usual_spread**2 / (usual_spread**2 + sds**2)
        count, centre = float(worth.sum()), float(logs.mean())
        squares = float(((logs - centre) ** 2 + sds**2 / 2).mean()) * count + _SPREAD_WORTH * usual_spread**2
        freedom = count + _SPREAD_WORTH
        return cls(centre, sqrt(squares / freedom * (1 + 1 / count)), freedom + 1)

    def __and__(self, other: "StudentT") -> "StudentT":
        """Two independent opinions."""
        share = other.scale**2 / (self.scale**2 + other.scale**2)
        centre = share * self.centre + (1 - share) * other.centre
        var = share * self.scale**2 + share * (1 - share) * (self.centre - other.centre) ** 2 / 2
        return StudentT(centre, sqrt(var), max(self.freedom, other.freedom))

    def pdf(self, x: Array) -> Array:
        nu = self.freedom
        height = np.exp(lgamma((nu + 1) / 2) - lgamma(nu / 2)) / sqrt(nu * pi) / self.scale
        density: Array = height * (1 + ((x - self.centre) / self.scale) ** 2 / nu) ** (-(nu + 1) / 2)
        return density


class LengthPrior(NamedTuple):
    known: StudentT | None
    scale_free: float

    def bounds(self, age_h: float) -> tuple[float, float]:
        """Of the lengths that are worth trying."""
        age = log(max(age_h, 1e-3))
        if not self.known:
            return age - 1.0, age + 5.5
        return max(age - 1.0, self.known.centre - 6.0) if age > self.known.centre - 6 else self.known.centre - 6.0, max(
            age, self.known.centre
        ) + 3.0

    def log_density(self, lengths: Array, first_seen_h: float) -> Array:
        """Given that the stack was still running when it was first seen."""
        running: Array = np.log(0.0001 + expit((lengths - log(max(first_seen_h, 1e-9))) / 0.03 - 3))
        if not self.known:
            return running - self.scale_free * lengths
        unrelated = StudentT(self.known.centre, _UNRELATED_SCALE, 4.0)
        return running + np.log((1 - _UNRELATED) * self.known.pdf(lengths) + _UNRELATED * unrelated.pdf(lengths))

    def contradicted(self, lengths: Array, weights: Array) -> float:
        """The posterior's chance that the life is far from what was expected."""
        return (
            float(weights @ (abs(lengths - self.known.centre) > _UNLIKE_BEYOND * self.known.scale))
            if self.known
            else 0.0
        )

    def share(self, lengths: Array, weights: Array) -> float | None:
        """How much of what is known of the length was known beforehand."""
        if not self.known:
            return None
        var = float(weights @ (lengths - weights @ lengths) ** 2)
        return min(var / self.known.scale**2, 1.0) * (1 - self.contradicted(lengths, weights))
