"""A linear axis with round ticks."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import ceil, floor, log10
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from edge_agent.core.arrays import Array

Range: TypeAlias = tuple[float | None, float | None]

_FINEST = 1e-9  # span, relative to the values: under it, ticks would show rounding errors
_SMALLEST, _LARGEST = 1e-290, 1e290  # they keep spans and steps finite


class Tick(NamedTuple):
    share: float  # of the way along the axis
    label: str


@dataclass(frozen=True)
class Axis:
    low: float
    high: float

    @classmethod
    def around(cls, values: Iterable[Array], fixed: Range = (None, None), margin: float = 0.0) -> Self:
        """An axis that holds the finite `values`. An end that is not `fixed` gets `margin` of the span beyond them."""
        known = np.concatenate([[], *values])
        known = known[np.isfinite(known)]
        least, most = (known.min(), known.max()) if known.size else (0.0, 1.0)
        low, high = (
            min(max(float(found if given is None else given), -_LARGEST), _LARGEST)
            for given, found in zip(fixed, (least, most), strict=True)
        )
        room = margin * (high - low)
        if high - low <= max(_FINEST * abs(low), _SMALLEST):
            low = high = high if fixed[0] is None else low
            room = 0.05 * abs(low) if abs(low) > _SMALLEST else 1.0
            fixed = (fixed[0], None)
        return cls(low - room * (fixed[0] is None), high + room * (fixed[1] is None))

    def share(self, values: ArrayLike) -> Array:
        """0 at the low end and 1 at the high end."""
        with np.errstate(over="ignore"):
            shares: Array = (np.asarray(values, dtype=float) - self.low) / (self.high - self.low)
        return shares

    def ticks(self, most: int = 6) -> list[Tick]:
        """At multiples of 1, 2 or 5 times a power of ten."""
        exponent = floor(log10((self.high - self.low) / most))
        for multiple in (1, 2, 5, 10, 20):
            step = multiple * 10.0**exponent
            counts = range(ceil(self.low / step - 1e-6), floor(self.high / step + 1e-6) + 1)
            if len(counts) <= most:
                break
        last_digit = exponent + (multiple >= 10)
        return [Tick(float(self.share(n * step)), self._label(n * step, last_digit)) for n in counts]

    def _label(self, value: float, last_digit: int) -> str:
        first_digit = floor(log10(max(abs(self.low), abs(self.high))))
        if -5 <= first_digit <= 6:
            text = f"{value:,.{max(-last_digit, 0)}f}"
        else:
            text = f"{value:.{max(first_digit - last_digit, 0)}e}" if value else "0"
        return text.replace("-", "−")
