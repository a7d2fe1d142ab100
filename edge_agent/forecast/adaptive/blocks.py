"""Running totals over a whole life, in fixed memory."""

from collections.abc import Sequence

import numpy as np

from edge_agent.core.arrays import Array


class Blocks:
    """Bins are summed into blocks. When the blocks run out they merge in pairs, and later ones are twice as long."""

    def __init__(self, columns: int, most: int) -> None:
        self.bins, self.running = 0, [0.0] * columns
        self._most, self._bins_per_block = most, 1
        self.totals: Array = np.zeros((1, columns))  # up to the end of each full block; it is replaced, never changed

    def add(self, values: Sequence[float]) -> None:
        self.bins += 1
        self.running = [total + value for total, value in zip(self.running, values, strict=True)]
        if self.bins % self._bins_per_block == 0:
            self.totals = np.concatenate((self.totals, [self.running]))
            if len(self.totals) > self._most:
                self.totals, self._bins_per_block = self.totals[::2].copy(), 2 * self._bins_per_block

    def edges(self, parts: int) -> Array:
        """The totals at the ends of at most so many nearly equal parts, from zeros to those of the newest bin."""
        blocks = len(self.totals) - 1
        parts = min(parts, blocks)
        edges: Array = self.totals[(np.arange(parts + 1) * blocks + parts // 2) // parts]
        edges[-1] = self.running
        return edges
