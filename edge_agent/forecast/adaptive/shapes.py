"""The shapes that wear takes, and how likely each is beforehand.

Time u runs from 0 to 1 over the record, and the record's own range is the unit of wear. So nothing here depends on
the indicator's unit or on the length of a life.
"""

import numpy as np

from edge_agent.core.arrays import Array
from edge_agent.forecast.adaptive import priors
from edge_agent.forecast.adaptive.digest import POINTS
from edge_agent.forecast.adaptive.evidence import Fits, Terms

STRAIGHT, KNEE, CURVE, SLOWING = KINDS = range(4)

_WEAR_IN_TIME, _WEAR_IN_ODDS, _WEAR_IN_SIZE, _HEALING_ODDS = np.array(priors.WEAR_INS).T

_KNEES = 1 - np.linspace(0.92, 0.15, 18) ** 2  # closer together where they are recent
_LATE_KNEES = _KNEES[_KNEES > 0.75]  # these add little to the record's range, however sharp they are
_ALL_KNEES = np.concatenate((_KNEES, _LATE_KNEES))
_POWERS = np.array([2.0, 3.0, 5.0])
_STEPS = 1 - (np.array([1, 2, 3, 4, 6]) - 0.5) / (POINTS - 1)  # recent ones, which may last or go back

# Each feature: its kind, its odds against none, its usual size, and the share of those odds for each variant.
_FEATURES = [
    (STRAIGHT, 1.0, 1.0, np.ones(1)),
    (KNEE, *priors.KNEE, np.gradient(_KNEES)),
    (KNEE, *priors.SHARP_LATE_KNEE, np.gradient(_LATE_KNEES)),
    (CURVE, *priors.CURVE, np.ones(len(_POWERS))),
    (STRAIGHT, *priors.LARGEST_JUMP_LASTS, np.ones(1)),
    (STRAIGHT, *priors.RECENT_STEP_LASTS, np.ones(len(_STEPS))),
    (STRAIGHT, *priors.RECENT_STEP_PASSES, np.ones(len(_STEPS))),
]
_KIND = np.concatenate([np.full(len(shares), kind) for kind, _, _, shares in _FEATURES])
_ODDS = np.concatenate([odds * shares / shares.sum() for _, odds, _, shares in _FEATURES])
_SIZE = np.concatenate([np.full(len(shares), size) for _, _, size, shares in _FEATURES])

CURVATURE = np.zeros(len(_KIND))
CURVATURE[_KIND == CURVE] = _POWERS * (_POWERS - 1)
# A change of rate is news while it lies in the newer half of the record.
RECENT_BEND = _KIND == CURVE
RECENT_BEND[_KIND == KNEE] = _ALL_KNEES >= 0.5

_NUDGE = 1e-6


def terms(u: Array, y: Array, now: float) -> tuple[Terms, Terms]:
    """The wear-ins and the features, at the record's points and now."""
    at = np.concatenate((u, (now, now + _NUDGE)))
    stepped = at > _STEPS[:, None]
    features = np.concatenate(
        (
            np.zeros((1, len(at))),
            np.maximum(at - _ALL_KNEES[:, None], 0.0),
            at ** _POWERS[:, None],
            [_largest_jump(y)],
            stepped,
            stepped,
        )
    )
    features[-len(_STEPS) :, -2:] = 0.0
    wear_ins = 1 - np.exp(-at / _WEAR_IN_TIME[:, None])
    return _terms(wear_ins, _WEAR_IN_ODDS, _WEAR_IN_SIZE), _terms(features, _ODDS, _SIZE)


def judged(fits: Fits) -> tuple[Array, Array]:
    """Each fit's probability and kind, given that wear eases off early in life and speeds up late."""
    slowing = (fits.feature < 0) & (_KIND != STRAIGHT)
    weight = fits.weight * np.where(fits.wear_in < 0, _HEALING_ODDS[:, None], 1.0)
    weight *= np.where(slowing, priors.SLOWING_ODDS, 1.0)
    return weight / weight.sum(), np.where(slowing, SLOWING, _KIND)


def _largest_jump(y: Array) -> Array:
    """A unit step there. It falls inside one point, which is therefore part of the way up."""
    across = y[2:] - y[:-2]
    before = int(np.abs(across).argmax())
    step = np.ones(len(y) + 2)
    step[: before + 1] = 0.0
    step[before + 1] = min(max((y[before + 1] - y[before]) / (across[before] or 1.0), 0.0), 1.0)
    return step


def _terms(values: Array, odds: Array, size: Array) -> Terms:
    return Terms(values[:, :-2], values[:, -2], (values[:, -1] - values[:, -2]) / _NUDGE, odds, size)
