"""When a finished record met its limit."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

_CLEAR_BINS = 3


def end_of_life_h(centres_h: Sequence[float], beyond_limit: ArrayLike) -> float | None:
    """The time that best parts the bins short of the limit from those past it, so no spike or recovery sets it."""
    beyond = np.asarray(beyond_limit, float)
    lead = np.cumsum(np.where(beyond >= 0, 1, -1)[::-1])[::-1]
    if lead.max(initial=0) < 1:
        return None
    if not (first := int(lead.argmax())):
        return centres_h[0]
    # A test is often stopped at the limit. Then a bin or two past it will do, if they came at the pace of those before.
    *before, last = np.abs(np.diff(beyond[max(first - 6, 0) : first + 1]))
    if lead[first] < _CLEAR_BINS and last > 4 * max(before, default=0.0):
        return None
    return float(np.interp(0.0, beyond[first - 1 : first + 1], centres_h[first - 1 : first + 1]))
