"""A whole life's bins in fixed memory, with spikes taken out."""

from copy import copy
from itertools import pairwise
from math import nan

import numpy as np

from edge_agent.core.arrays import Array
from edge_agent.forecast.adaptive import priors
from edge_agent.forecast.adaptive.blocks import Blocks

POINTS = 64
_GAP = 5.0  # usual steps between bins


class Digest:
    def __init__(self) -> None:
        self._recent: list[float] = []
        self._last_h = self._step_h = nan
        self._origin = 0.0  # sums count from the first value, to keep their digits
        self._blocks = Blocks(columns=3, most=8 * POINTS)  # bins, hours and wear

    @property
    def bins(self) -> int:
        return self._blocks.bins

    def copy(self) -> "Digest":
        twin = copy(self)
        twin._blocks = copy(self._blocks)
        return twin

    def add(self, hours: float, wear: float) -> None:
        step_h, self._last_h = hours - self._last_h, hours
        after_gap, self._step_h = step_h > _GAP * self._step_h, step_h  # wear may well have moved in a gap
        self._recent = [wear] if after_gap else [*self._recent[-14:], wear]
        if not self.bins:
            self._origin = wear
        self._blocks.add((1.0, hours, self._unspiked() - self._origin))

    def shift(self, bins_before: int, wear: float) -> None:
        """Add so much to every bin after the first so many."""
        blocks = self._blocks
        blocks.totals = blocks.totals + np.maximum(blocks.totals[:, :1] - bins_before, 0.0) * (0.0, 0.0, wear)
        blocks.running = [*blocks.running[:2], blocks.running[2] + wear * (self.bins - bins_before)]
        self._recent = [value + wear for value in self._recent]

    def points(self) -> tuple[Array, Array]:
        """Mean hours and wear of up to `POINTS` nearly equal parts of the life, the newest bin included."""
        edges = self._blocks.edges(POINTS)
        bins, hours, wear = (edges[1:] - edges[:-1]).T
        return hours / bins, self._origin + wear / bins

    def _unspiked(self) -> float:
        """The newest value, or the median of the last five if it is far from that. A step gets through at its third."""
        recent = self._recent
        if len(recent) < 5:
            return recent[-1]
        median = sorted(recent[-5:])[2]
        moves = sorted([abs(new - old) for old, new in pairwise(recent)])
        return median if abs(recent[-1] - median) > priors.SPIKE * moves[len(moves) // 2] else recent[-1]


def without_strays(hours: Array, wear: Array) -> Array:
    """Pull in what strays from a running median. Steps, knees and an excursion that is still going on are kept."""
    n, half = len(wear), len(wear) // 2
    line = hours * _median((wear[-half:] - wear[:half]) / (hours[-half:] - hours[:half]))
    level = wear - line
    around = np.minimum(np.abs(np.arange(n)[:, None] + np.arange(-priors.STRAY_POINTS, priors.STRAY_POINTS + 1)), n - 1)
    smooth = np.sort(level[around])[:, priors.STRAY_POINTS]
    stray = level - smooth
    most = priors.STRAY * 1.48 * max(_median(np.abs(stray)), 0.7 * _median(np.abs(level[1:] - level[:-1])))
    cleaned: Array = line + smooth + np.minimum(np.maximum(stray, -most), most)
    return cleaned


def _median(values: Array) -> float:
    ordered = np.sort(values)  # np.median takes ten times as long
    return float(ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2
