"""The prior of the length of a life: scale-free, or from the data sheet and earlier lives. Lengths are logarithms."""

from math import hypot, log, sqrt
from typing import NamedTuple

import numpy as np
from scipy.special import beta, expit

from edge_agent.core.arrays import Array, Indices
from edge_agent.forecast.adaptive.paths import LATTICE, Paths
from edge_agent.forecast.adaptive.prior import Prior

SHEET_SCALE, SHEET_FREEDOM = 0.335, 6.0  # a data sheet is right within a factor of two, nine times in ten
_SPREAD_WORTH = 2.0  # so many lives, for which the usual spread among like stacks counts
_UNRELATED, _UNRELATED_SCALE = 0.05, 1.2  # the chance that this stack is of another kind, and the spread then
_UNLIKE_BEYOND = 2.3  # scales


class StudentT(NamedTuple):
    centre: float
    scale: float
    freedom: float

    @classmethod
    def of_lives(cls, logs: Array, sds: Array, usual_spread: float) -> "StudentT":
        """Of one more life like these. One that has not ended has a spread, and counts for less."""
        count, centre = float((usual_spread**2 / (usual_spread**2 + sds**2)).sum()), float(logs.mean())
        squares = float(((logs - centre) ** 2 + sds**2 / 2).mean()) * count + _SPREAD_WORTH * usual_spread**2
        freedom = count - 1 + _SPREAD_WORTH  # one life goes to the centre
        return cls(centre, sqrt(squares / freedom * (1 + 1 / count)), freedom)

    def shifted(self, by: float, sd: float) -> "StudentT":
        return StudentT(self.centre + by, hypot(self.scale, sd), self.freedom)

    def pooled_with(self, other: "StudentT") -> "StudentT":
        """Two independent opinions, which are the less sure the more they differ."""
        share = other.scale**2 / (self.scale**2 + other.scale**2)
        var = share * self.scale**2 + share * (1 - share) * (self.centre - other.centre) ** 2 / 2
        return StudentT(share * self.centre + (1 - share) * other.centre, sqrt(var), max(self.freedom, other.freedom))

    def pdf(self, x: Array) -> Array:
        t, nu = (x - self.centre) / self.scale, self.freedom
        return np.asarray((1 + t * t / nu) ** (-(nu + 1) / 2) / sqrt(nu) / beta(0.5, nu / 2) / self.scale)


class LengthPrior(NamedTuple):
    known: StudentT | None
    prior: Prior

    def on_lattice(self, age_h: float, paths: Paths) -> tuple[Indices, Array]:
        """The lengths that are worth trying, and their log density for each path, given that the stack still runs."""
        age, known, longer = log(max(age_h, 1e-3)), self.known, paths.longer
        ends = (max(age - 1, known.centre - 6), max(age, known.centre) + 3) if known else (age - 1, age + 5.5)
        tried = np.arange(int(ends[0] // LATTICE), int(ends[1] // LATTICE))
        lengths = LATTICE * tried[:, None] + paths.offsets
        running = np.log(1e-4 + expit((lengths - age - 0.045) / 0.018))
        if not known:
            return tried, running - self.prior.scale_free * np.maximum(lengths, age + log(self.prior.reach))
        explained = float(longer @ longer / (np.count_nonzero(longer) or 1))  # of the spread, by the paths' shifts
        left = np.where(longer, sqrt(max(1 - explained, 0.2)), 1.0)
        related = known.pdf(known.centre + (lengths - known.centre - known.scale * longer) / left) / left
        unrelated = StudentT(known.centre, _UNRELATED_SCALE, 4.0).pdf(lengths)
        return tried, running + np.log((1 - _UNRELATED) * related + _UNRELATED * unrelated)

    def judged(self, lengths: Array, weights: Array) -> tuple[float | None, float]:
        """How much of what a posterior knows of the length was known beforehand, and the chance that this was wrong."""
        if not self.known:
            return None, 0.0
        wrong = float(weights @ (abs(lengths - self.known.centre) > _UNLIKE_BEYOND * self.known.scale))
        var = float(weights @ (lengths - weights @ lengths) ** 2)
        return min(var / self.known.scale**2, 1.0) * (1 - wrong), wrong
