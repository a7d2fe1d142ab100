"""Several limits, of which the first ends the life."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edge_agent.core.status import Life
from edge_agent.forecast.base import Prediction
from edge_agent.forecast.tabulated import Tabulated

_LEVELS = 0.001, 0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99, 0.999
_FURTHEST_H = 1e7


def first_met(own: Prediction, others: Sequence[Prediction]) -> Prediction:
    """`own` is of the stack's wear, and gives all but the life. Each prediction has its `limit`.

    A further limit counts once something heads for it: a temperature that is held steady ends no life.
    """
    counted = [own] if own.limit and own.limit.key else []
    counted += [each for each in others if each.nearly_trending or each.trending or each.share_left <= 0]
    if not (counted := counted or [*others]) or (len(counted) == 1 and counted[0] is own):
        return own
    nearest = min(counted, key=lambda each: _quantiles_h(each.life)[_LEVELS.index(0.5)])
    return replace(
        own,
        life=_soonest([each.life for each in counted]),
        calm_life=_soonest([each.calm_life or each.life for each in counted]) if own.upset else None,
        trending=any(each.trending for each in counted),
        nearly_trending=any(each.nearly_trending for each in counted),
        plans={
            name: plan._replace(life=_soonest([each.plans.get(name, each).life for each in counted]))
            for name, plan in own.plans.items()
        },
        binding=nearest,
    )


def _soonest(lives: Sequence[Life]) -> Tabulated:
    """One wear drives them all, so the chance that any has ended is the largest, and not that of independent ends."""
    landmarks_h = np.concatenate([_quantiles_h(life) for life in lives])
    return Tabulated.of(lambda hours: np.max([life.cdf(hours) for life in lives], axis=0), landmarks_h)


def _quantiles_h(life: Life) -> list[float]:
    return [*life.summary(_LEVELS, _FURTHEST_H).quantiles_h.values()]
