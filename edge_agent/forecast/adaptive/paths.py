"""Paths of wear from new (0) to the limit (1), against age as a share of the life."""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from edge_agent.core.arrays import Array, Indices
from edge_agent.forecast.adaptive.prior import Prior

_STEP, _ROWS_PER_LENGTH = 0.04, 5  # of the table, whose step is in the logarithm of age
LATTICE = _ROWS_PER_LENGTH * _STEP  # between the lengths of life that are tried, in their logarithm
_LOG_AGES = np.arange(-275, 36) * _STEP
AGES = np.exp(_LOG_AGES)
_APART = 1e3  # more than any path's range
_COURSES = {"steady": 32, "slowing": 16, "bend": 40, "knee": 160, "runaway": 96}  # so many paths of each
_BLENDS = 512  # of earlier lives


class Paths:
    """A table of paths, each with a prior weight. Stretching a path to another length of life only shifts its rows."""

    def __init__(self, wear: Array, weights: Array, speeds_up: Array, longer: Array) -> None:
        """`wear` has a row for each path, at `AGES`. `longer` is by how many scales its life outlasts the usual one."""
        self.log_weights, self.speeds_up, self.longer = np.log(weights / weights.sum()), speeds_up, longer
        # Each path's lattice is offset from the others', so that together they leave no length of life untried.
        self.offsets = LATTICE * _spread(len(wear), 1)[0]
        shifted = [np.interp(_LOG_AGES - by, _LOG_AGES, row) for by, row in zip(self.offsets, wear, strict=True)]
        self._table = np.ascontiguousarray(np.transpose(shifted))
        # All paths in a row, each made to rise, so that one search inverts them all.
        rising = np.minimum.accumulate(self._table[::-1])[::-1].T + 1e-9 * _LOG_AGES
        self._rising = (rising + _APART * np.arange(len(wear))[:, None]).ravel()

    def on_lattice(self, hours: Array, lengths: Indices) -> Array:
        """The wear of every path at each of these lengths of life in turn, with a row for each of `hours`."""
        row, fraction = np.divmod(_row_of(hours), 1)
        rows = row.astype(int)[:, None] - _ROWS_PER_LENGTH * lengths
        wear: Array = self._table.take(rows, axis=0, mode="clip")
        wear += fraction[:, None, None] * (self._table.take(rows + 1, axis=0, mode="clip") - wear)
        return wear.reshape(len(hours), -1)

    def at(self, hours: Array, pairs: Indices) -> Array:
        """The wear of pairs of a length and a path, with a row for each of `hours`."""
        lengths, paths = pairs
        place = np.clip(_row_of(hours)[:, None] - _ROWS_PER_LENGTH * lengths, 0, len(AGES) - 1.000001)
        before = self._table.take(cells := place.astype(int) * len(self.offsets) + paths)
        return np.asarray(before + (place - np.floor(place)) * (self._table.take(cells + len(self.offsets)) - before))

    def hours_at(self, wear: Array, pairs: Indices) -> Array:
        """When such pairs reach `wear` for good."""
        (lengths, paths), first = pairs, pairs[1] * len(AGES)
        wanted = np.clip(wear + _APART * paths, self._rising[first], self._rising[first + len(AGES) - 1])
        after = np.maximum(self._rising.searchsorted(wanted), first + 1)
        place = after - (self._rising[after] - wanted) / (self._rising[after] - self._rising[after - 1] + 1e-300)
        return np.asarray(np.exp(_LOG_AGES[0] + _STEP * (place - first) + LATTICE * lengths))


def paths_for(prior: Prior, earlier: Sequence[tuple[Array, float]] = ()) -> Paths:
    """The usual paths, and blends of earlier lives. Each of those is a path, and by how much it was `longer`."""
    rows = []
    for course, count in _COURSES.items():
        paths, wears_in = _usual(course, count)
        odds = getattr(prior, course, 1.0) * np.where(wears_in, prior.wear_in / wears_in.sum(), 1 / (~wears_in).sum())
        rows += [(*each, course not in ("steady", "slowing"), 0.0) for each in zip(paths, odds, strict=True)]
    if earlier:
        weight = sum(row[1] for row in rows) * prior.kinship * len(earlier) / _BLENDS
        rows += [(path, weight, False, longer) for path, longer in _blends(*map(np.array, zip(*earlier, strict=True)))]
    return Paths(*map(np.array, zip(*rows, strict=True)))


@cache
def _usual(course: str, count: int) -> tuple[list[Array], NDArray[np.bool_]]:
    """Paths that take one course, and whether each begins with wear-in."""
    age = np.minimum(AGES, 1.0)
    early, share, shape, settling, sharpness = _spread(count, 5)[:, :, None]
    wear = age + np.interp(shape, [0, 0.25, 0.75, 1], [0.25, 0, 0, -0.25]) * age * (1 - age)  # straight, or nearly
    if course == "slowing":
        wear = age ** (0.45 + 0.45 * shape)
    elif course == "bend":  # in mid-life, and often gentle
        wear = age + (0.1 + 0.6 * share) * (_hinge(age, 0.3 + 0.55 * shape, 0.015 * 6**sharpness) - age)
    elif course == "knee":  # late and sharp, so that it shows when little time is left
        wear = age + (0.08 + 0.85 * share) * (_hinge(age, 0.2 + 0.79 * shape**0.15, 0.011 * 3**sharpness) - age)
    elif course == "runaway":
        growth = np.exp(np.interp(shape, [0, 0.15, 0.85, 1], np.log([1.5, 2.7, 9, 18])))
        wear = age + (0.2 + 0.8 * share**0.4) * (_unit(np.exp(growth * age)) - age)
    # A third of the paths have no wear-in. Of the others, one in four gains at first.
    wear_in = np.interp(early, [1 / 3, 0.5, 0.85, 1], [-0.35, 0.0, 0.3, 0.6], left=0.0)
    wear += wear_in * (_unit(-np.exp(-age / (0.01 * 30**settling**0.8))) - wear)
    return [_carried_on(row) for row in wear], wear_in[:, 0] != 0


def _blends(paths: Array, longer: Array) -> Iterator[tuple[Array, float]]:
    """A smoothed bootstrap: each is most of one life and a little of all, and is then bent in time and in height."""
    lives, age = len(paths), np.minimum(AGES, 1.0)
    for n, draw in enumerate(np.random.RandomState(0).normal(size=(_BLENDS // 2, lives + 4))):  # a frozen stream
        for size, normals in (draw[0], draw[1:]), (draw[0], -draw[1:]):
            sooner, steeper, straighter = np.exp(size / 2) * normals[:3] * [0.025, 0.0075, 0.06]
            shares = 0.9 * np.eye(lives)[n % lives] + np.exp(size / 5) * normals[3:] / 3 / max(lives - 1, 1) ** 0.5
            path = _carried_on(paths.mean(axis=0) + (shares := shares - shares.mean()) @ paths)
            bent = np.interp(AGES + sooner * np.sin(np.pi * age) + steeper * np.sin(2 * np.pi * age), AGES, path)
            yield bent + straighter * (AGES - bent), float(shares @ longer)


def _carried_on(path: Array) -> Array:
    """Past the limit, a path keeps the rate of its last twentieth."""
    rate = max((1 - np.interp(0.95, AGES, path)) / 0.05, 0.2)
    return np.where(AGES < 1, path, 1 + rate * (AGES - 1))


def _row_of(hours: Array) -> Array:
    return np.asarray((np.log(np.maximum(hours, 1e-30)) - _LOG_AGES[0]) / _STEP)


def _spread(count: int, dimensions: int) -> Array:
    """Points that fill the unit cube evenly, a row for each dimension: a Kronecker sequence. It needs no seed."""
    ratio = 2.0
    for _ in range(30):  # the golden ratio, and its kin in more dimensions
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    return np.asarray((0.5 + np.outer(ratio ** -np.arange(1, dimensions + 1), np.arange(count))) % 1)


def _hinge(age: Array, at: Array, width: Array) -> Array:
    return _unit(np.logaddexp(0, (age - at) / width))


def _unit(curves: Array) -> Array:
    return np.asarray((curves - curves[:, :1]) / (curves[:, -1:] - curves[:, :1]))
