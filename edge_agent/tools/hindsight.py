"""When a finished record met its limit."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

_CLEAR_BINS = 3  # by which the bins past the limit must outnumber the others, from the end of life on


def end_of_life_h(centres_h: Sequence[float], past_limit: ArrayLike) -> float | None:
    """The time that best parts the bins short of the limit from those past it, so no spike or recovery sets it."""
    lead = np.cumsum(np.where(past_limit, 1, -1)[::-1])[::-1]
    if lead.max(initial=0) < _CLEAR_BINS:
        return None
    first_past = int(lead.argmax())
    return (centres_h[max(first_past - 1, 0)] + centres_h[first_past]) / 2
