"""Find the cells that leave the band which the other cells predict (section 4.1).

One healthy cell in twenty is on the bad side of a 90 % band at any time, so that band would name some in every large
stack. The band is widened here until a whole healthy stack, over its whole record, seldom has a cell named.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from edge_agent.core.arrays import Array
from edge_agent.tools.cells.model import TAIL, CellModel, Limit

FALSE_ALARMS = 0.05  # per stack
_STRETCHES = 20
_LOOKS = 14  # a cell's 40 tests move together, and on simulated stacks count as about so many independent ones


class Departure(NamedTuple):
    cell: int
    since_h: float
    by: float  # its largest lead over the others' mean


def departures(model: CellModel, limit: Limit) -> list[Departure]:
    """The worst first. A cell that is named no longer widens the band for the rest."""
    starts_h, level = _stretches(model, limit)
    # A cell that started high can wear much faster than the rest before its level shows it, so its change counts too.
    wear = np.stack([level, level - level[0]])
    found, cells, least_spread = [], list(range(model.cells)), _least_spread(model)
    while len(cells) >= 3:
        gap, score = _against_the_others(wear[..., cells], least_spread)
        outside = score > stats.t.isf(FALSE_ALARMS / (len(cells) * _LOOKS), len(cells) - 2)
        if not outside.any():
            break
        worst = int(score.max(axis=(0, 1)).argmax())
        since_h = starts_h[outside[..., worst].any(axis=0).argmax()]
        by = gap[..., worst][outside[..., worst]].max()
        found.append(Departure(cells.pop(worst), since_h, float(by)))
    return found


def suspect(model: CellModel, limit: Limit) -> int | None:
    """The cell that ends furthest outside the paper's plain 90 % band, if any does."""
    _, score = _against_the_others(_stretches(model, limit)[1][-1], _least_spread(model))
    return int(score.argmax()) if score.max() > stats.t.isf(TAIL, model.cells - 2) else None


def _stretches(model: CellModel, limit: Limit) -> tuple[list[float], Array]:
    """When each stretch of the record starts, and each cell's mean in it, signed so that more is worse."""
    stretches = np.array_split(np.arange(len(model.hours)), min(_STRETCHES, len(model.hours)))
    level = np.array([model.values[rows].mean(axis=0) for rows in stretches])
    return [float(model.hours[rows[0]]) for rows in stretches], limit.sign * level


def _least_spread(model: CellModel) -> float:
    """Cells that agree to within their noise, or to the last digit, do so by luck."""
    own = model.residuals - np.median(model.residuals, axis=1, keepdims=True)  # medians, for one cell may be dead
    return max(float(np.median(own.std(axis=0))), 1e-9 * float(np.abs(model.values).max()), 1e-100)


def _against_the_others(wear: Array, least_spread: float) -> tuple[Array, Array]:
    """Each cell's lead over the mean of the others, and the same as Student's t for one more cell of their kind."""
    n = wear.shape[-1]
    centred = wear - wear.mean(axis=-1, keepdims=True)
    gap = centred * n / (n - 1)
    variance = (np.sum(centred**2, axis=-1, keepdims=True) - gap * centred) / (n - 2)
    return gap, gap / np.sqrt(np.maximum(variance, least_spread**2) * n / (n - 1))
