"""How good a life's forecasts were."""

from typing import NamedTuple

import numpy as np

from edge_agent.config.forecast import STANDARD_LEVELS
from edge_agent.core.arrays import Array

ALPHA = 0.2  # of the true remaining life
HORIZON_ALPHA = 0.1  # of the whole life
CAP = 5  # times the true remaining life, or a single "never" would decide the pinball loss


class Scores(NamedTuple):
    coverage: float  # the share of 90 % intervals that held the truth
    late: float  # the share whose P05 was already too long
    pinball_loss: float  # over the true remaining life
    alpha_lambda: float
    relative_accuracy: float
    prognostic_horizon_h: float
    phm_score: float


def score(hours: Array, quantiles_h: Array, start_h: float, end_h: float) -> Scores:
    """For forecasts made at rising `hours`, each a row of P05, P50 and P95, in a life from `start_h` to `end_h`."""
    true_h, levels = end_h - hours, np.array(STANDARD_LEVELS)
    low, median, high = quantiles_h.T
    short = 1 - np.minimum(quantiles_h / true_h[:, None], CAP)
    early = 1 - median / true_h
    stays_near = np.logical_and.accumulate((np.abs(median - true_h) <= HORIZON_ALPHA * (end_h - start_h))[::-1])[::-1]
    return Scores(
        coverage=float(np.mean((low <= true_h) & (true_h <= high))),
        late=float(np.mean(low > true_h)),
        pinball_loss=float(np.mean(np.maximum(levels * short, (levels - 1) * short))),
        alpha_lambda=float(np.mean(np.abs(early) <= ALPHA)),
        relative_accuracy=float(np.mean(np.maximum(1 - np.abs(early), 0))),
        prognostic_horizon_h=float(true_h[stays_near].max(initial=0)),
        phm_score=float(np.mean(0.5 ** np.where(early > 0, early / 0.20, -early / 0.05))),
    )
