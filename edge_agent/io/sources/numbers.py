"""Between a controller's raw numbers and ours."""

from typing import NamedTuple

import numpy as np

from edge_agent.config.signals import Target
from edge_agent.io.sources.base import Beat

NO_DATA = "holds the sentinel for no data"
NOT_FINITE = "holds no finite number"


class NumberType(NamedTuple):
    lowest: float
    highest: float
    whole: bool = True

    def fit(self, value: float, target: Target) -> float:
        """The raw number that stands for `value` at `target`, or the nearest that this type can hold."""
        if isinstance(value, Beat):
            return value % (int(self.highest) + 1 if self.whole else 2**24)  # where a float32 stops counting
        raw = min(max((value - target.offset) / target.scale, self.lowest), self.highest)
        return round(raw) if self.whole else raw


NUMBER_TYPES = {
    "bool": NumberType(0, 1),
    **{f"int{bits}": NumberType(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) for bits in (8, 16, 32, 64)},
    **{f"uint{bits}": NumberType(0, 2**bits - 1) for bits in (8, 16, 32, 64)},
    "bcd16": NumberType(0, 9999),
    "bcd32": NumberType(0, 99_999_999),
    **{
        name: NumberType(float(np.finfo(name).min), float(np.finfo(name).max), False) for name in ("float32", "float64")
    },
}


def as_stored(sentinel: float, type_name: str) -> float:
    """A float32 holds -999.9 only roughly, and manuals write an int16's -32768 as 0x8000."""
    lowest, highest, _ = NUMBER_TYPES[type_name]
    if type_name == "float32":
        return float(np.float32(min(max(sentinel, lowest), highest)))
    codes = highest - lowest + 1
    wraps = "int" in type_name and -codes // 2 <= sentinel < codes
    return (sentinel - lowest) % codes + lowest if wraps else sentinel
