"""Between a controller's raw numbers and ours."""

import struct
from math import isfinite, nan
from typing import NamedTuple

from edge_agent.config.signals import Signal, Target
from edge_agent.io.sources.base import Beat, Reading

NO_DATA = "holds the sentinel for no data"

_LARGEST_FLOAT32 = 3.4028234663852886e38
_LARGEST_FLOAT64 = 1.7976931348623157e308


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
    "float32": NumberType(-_LARGEST_FLOAT32, _LARGEST_FLOAT32, whole=False),
    "float64": NumberType(-_LARGEST_FLOAT64, _LARGEST_FLOAT64, whole=False),
}


def scaled(number: float, raw: object, signal: Signal, type_name: str, exponent: int = 0) -> Reading:
    """The reading for a number that came as a `type_name`, and with that power of ten."""
    if any(number == _as_stored(sentinel, type_name) for sentinel in signal.sentinels):
        return Reading(nan, raw, f"{signal.place} {NO_DATA}")
    if signal.bit is not None:
        lowest, highest, whole = NUMBER_TYPES[type_name]
        if not whole or 2**signal.bit > highest - lowest:
            return Reading(nan, raw, f"{signal.place} is beyond the bits of its type, {type_name}")
        number = int(number) >> signal.bit & 1
    if exponent:  # by division, so that 6025 hundredths are 60.25 exactly
        number = number * 10**exponent if exponent > 0 else number / 10**-exponent
    value = number * signal.scale + signal.offset
    return Reading(value, raw) if isfinite(value) else Reading(nan, raw, f"{signal.place} holds no finite number")


def _as_stored(sentinel: float, type_name: str) -> float:
    """A float32 holds -999.9 only roughly, and manuals write an int16's -32768 as 0x8000."""
    lowest, highest, _ = NUMBER_TYPES[type_name]
    if type_name == "float32":
        return float(struct.unpack("f", struct.pack("f", min(max(sentinel, lowest), highest)))[0])
    codes = highest - lowest + 1
    wraps = "int" in type_name and -codes // 2 <= sentinel < codes
    return (sentinel - lowest) % codes + lowest if wraps else sentinel
