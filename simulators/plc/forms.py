"""The same signals in the awkward forms that devices have: BCD, a power of ten, 64 bits, a status word, a structure."""

import struct
from collections.abc import Mapping
from math import isfinite

from simulators.plc.tags import HOURS

# Input registers, by what they hold. The flag is also coil 0 and discrete input 0.
BCD_HOURS, CURRENT, EXPONENT, SECONDS, STATUS = 10, 12, 13, 14, 18
SIGNAL_AT = {BCD_HOURS: HOURS, CURRENT: "current", SECONDS: HOURS}
RUNNING_BIT = 3
STRUCTURE = "Stack.Data"

_OTHER_BITS = 0x41
_IDLE_BELOW_A = 2.0
_NOT_IMPLEMENTED = -0x8000  # SunSpec's mark


def is_running(values: Mapping[str, float]) -> bool:
    return not values.get("current", _IDLE_BELOW_A) < _IDLE_BELOW_A


def input_registers(values: Mapping[str, float]) -> dict[int, int]:
    hours = min(max(values[HOURS], 0), 1e8 - 1) if isfinite(values[HOURS]) else 0
    status = _OTHER_BITS | is_running(values) << RUNNING_BIT
    bcd, current = int(str(int(hours)), 16), _with_exponent(values.get("current", float("nan")))
    packed = struct.pack(">IhhQH", bcd, *current, round(3600 * hours), status)
    return dict(enumerate(struct.unpack(f">{len(packed) // 2}H", packed), BCD_HOURS))


def _with_exponent(value: float) -> tuple[int, int]:
    """Four digits, so that the exponent changes as the load passes 100 A."""
    for exponent in range(-2, 10):
        if abs(digits := value / 10**exponent) < 9999.5:
            return round(digits), exponent
    return 0, _NOT_IMPLEMENTED


def member_name(signal: str) -> str:
    return signal.title().replace("_", "")
