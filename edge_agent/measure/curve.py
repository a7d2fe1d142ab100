"""The filter's states, and how they make up a cell's voltage:

    cell voltage = model(load, T) + offset + shape · terms(load, T) + misfit ∓ wear × gain(load, T)

The model has nameplate data only, so `offset` and `shape` make up for what it gets wrong. Every term is 0 at the rated
point and the gain is 1 there, so wear is the voltage that a fuel cell has lost at the rated point, or that an
electrolyser has gained. What is learnt about the curve moves `offset` and `shape`, not the wear that has been recorded.
`misfit` is what is still wrong at the present operating point; it is forgotten as that point moves.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from edge_agent.core.arrays import Array
from edge_agent.core.elementwise import Real, log
from edge_agent.core.signals import KINDS
from edge_agent.measure import tuning
from edge_agent.models.base import StackModel

TEMPERATURE, WEAR, RATE, MISFIT, OFFSET = range(5)
SHAPE = slice(5, None)
STATES = 13  # and two for each influence
WARMTH_TERM = SHAPE.start + 3


class Curve:
    """It holds nothing that is learnt, so like stacks share one."""

    def __init__(self, model: StackModel, influences: Iterable[str] = ()) -> None:
        """`influences` are the mapped signals that have an `Influence`."""
        self.model = model
        self.influences = {kind: influence for kind in influences if (influence := KINDS[kind].influence)}
        self.states = STATES + 2 * len(self.influences)
        self.identity = np.eye(self.states)
        walks = 60 * tuning.DRIFT_K_PER_ROOT_S, tuning.WEAR_V_PER_ROOT_H, tuning.RATE_V_PER_H_PER_ROOT_H
        self.wander_per_h = np.diag(np.pad(np.square(walks), (0, self.states - len(walks))))

    def row(self, point: Sequence[Real]) -> Array:
        """The voltage that a unit of each state adds at an operating point, which is counted from the rated one."""
        model, (share, warmer_k, fuel, air, *moves) = self.model, point
        linear_v, logarithmic_v, square_v = tuning.TERM_SIZES_V
        more, warmer_v, nil = share - 1, warmer_k * model.VOLTS_PER_K, 0.0 * share
        terms = [
            linear_v * more,
            logarithmic_v * log(share),
            square_v * more * more,
            warmer_v,
            warmer_v * more,
            warmer_v * warmer_k / model.WARM_WITHIN_K,
            tuning.FUEL_TERM_V * fuel,
            tuning.AIR_TERM_V * air,
        ]
        for influence, move in zip(self.influences.values(), moves, strict=True):
            terms += [volts := influence.volts * move, volts * more]
        gain = model.wear_gain(share * model.rated.density_a_cm2, model.nameplate.rated_k + warmer_k)
        return np.array([nil, nil + model.DIRECTION * gain, nil, nil + 1, nil + 1, *terms]).T

    def rated_v(self, health: float) -> float:
        """The model's own voltage at the rated point."""
        return float(self.model.cell_voltage(self.model.rated, self.model.nameplate.rated_k, health))
