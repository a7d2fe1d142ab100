"""The weakest cell of a running stack, and how much its cells differ."""

from collections.abc import Sequence

import numpy as np

from edge_agent.core.arrays import Array
from edge_agent.core.status import CellSpread

_SMOOTHING = 0.2  # so that noise does not pass the title of weakest cell around
_PLAUSIBLE_V = {-1: 2.0, 1: 4.0}  # either way: a starved cell reverses


class CellWatch:
    def __init__(self, direction: int = -1) -> None:
        """`direction` is that in which wear moves the voltage."""
        self._direction = direction
        self._volts: Array | None = None
        self.spread: CellSpread | None = None

    def update(self, cell_voltages_v: Sequence[float]) -> None:
        if not cell_voltages_v:
            return
        volts = np.array(cell_voltages_v)
        if not (np.all(np.abs(volts) < _PLAUSIBLE_V[self._direction]) and volts.mean() > 0.01):
            self._volts = self.spread = None  # the cell that cannot be read may be the weakest
            return
        if self._volts is not None:
            volts = self._volts + _SMOOTHING * (volts - self._volts)
        weakest = int((self._direction * volts).argmax())
        variation = float(volts.std(ddof=1) / volts.mean()) if len(volts) > 1 else 0.0
        self._volts, self.spread = volts, CellSpread(weakest + 1, float(volts[weakest]), 100 * variation)
