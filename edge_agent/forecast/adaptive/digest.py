"""A whole life's bins in fixed memory, with spikes and finished upsets taken out."""

from collections import deque
from itertools import pairwise

import numpy as np

from edge_agent.arrays import Array

POINTS = 64
_BLOCKS = 8 * POINTS
_SPIKE = 5.0  # usual differences between neighbouring bins
_UPSET = 3.0  # standard deviations
_UPSET_POINTS = 7  # the longest excursion that is taken for an upset


class Digest:
    """Bins are summed into blocks. When the blocks run out they merge in pairs, and later ones are twice as long."""

    def __init__(self) -> None:
        self.bins = 0
        self._recent: deque[float] = deque(maxlen=15)
        self._origin = 0.0  # sums count from the first value, to keep their digits
        self._totals = np.zeros((_BLOCKS + 1, 3))  # bins, hours and wear, summed up to the end of each block
        self._running = [0.0, 0.0, 0.0]
        self._blocks, self._bins_per_block = 0, 1

    def add(self, hours: float, wear: float) -> None:
        self._recent.append(wear)
        if not self.bins:
            self._origin = wear
        self.bins += 1
        _, hours_sum, wear_sum = self._running
        self._running = [self.bins, hours_sum + hours, wear_sum + self._unspiked() - self._origin]
        if self.bins % self._bins_per_block == 0:
            self._blocks += 1
            self._totals[self._blocks] = self._running
            if self._blocks == _BLOCKS:
                self._blocks, self._bins_per_block = _BLOCKS // 2, 2 * self._bins_per_block
                self._totals[: self._blocks + 1] = self._totals[::2].copy()

    def points(self) -> tuple[Array, Array]:
        """Mean hours and wear of up to `POINTS` nearly equal parts of the life, the newest bin included."""
        n = min(self.bins, POINTS)
        edges = self._totals[(np.arange(n + 1) * self._blocks + n // 2) // n]
        edges[-1] = self._running
        bins, hours, wear = (edges[1:] - edges[:-1]).T
        hours, wear = hours / bins, wear / bins
        return hours, self._origin + _without_upsets(hours, wear)

    def _unspiked(self) -> float:
        """The newest value, or the median of the last five if it is far from that. A step gets through at its third."""
        recent = list(self._recent)
        if len(recent) < 5:
            return recent[-1]
        median = sorted(recent[-5:])[2]
        moves = sorted([abs(new - old) for old, new in pairwise(recent)])
        return median if abs(recent[-1] - median) > _SPIKE * moves[len(moves) // 2] else recent[-1]


def _without_upsets(hours: Array, wear: Array) -> Array:
    """Pull in what strays from a running median. Steps, knees and an excursion that is still going on are kept."""
    n, half = len(wear), len(wear) // 2
    line = hours * _median((wear[-half:] - wear[:half]) / (hours[-half:] - hours[:half]))
    level = wear - line
    around = np.minimum(np.abs(np.arange(n)[:, None] + np.arange(-_UPSET_POINTS, _UPSET_POINTS + 1)), n - 1)
    smooth = np.sort(level[around])[:, _UPSET_POINTS]
    stray = level - smooth
    most = _UPSET * 1.48 * max(_median(np.abs(stray)), 0.7 * _median(np.abs(level[1:] - level[:-1])))
    cleaned: Array = line + smooth + np.minimum(np.maximum(stray, -most), most)
    return cleaned


def _median(values: Array) -> float:
    ordered = np.sort(values)  # np.median takes ten times as long
    return float(ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2
