"""Numbers in 16-bit registers and single bits."""

import struct
from collections.abc import Sequence
from math import nan

from edge_agent.config.signals import Signal, Target
from edge_agent.io.sources.base import Reading
from edge_agent.io.sources.numbers import NUMBER_TYPES, scaled

LARGEST_EXPONENT = 20  # SunSpec keeps within 10, and sends -32768 for "not implemented"

_FORMATS = {
    "int16": ">h",
    "int32": ">i",
    "int64": ">q",
    "float32": ">f",
    "float64": ">d",
    "uint16": ">H",
    "uint32": ">I",
    "uint64": ">Q",
    "bcd16": ">H",
    "bcd32": ">I",
    "bool": ">H",
}


def decode(words: Sequence[int], signal: Signal) -> Reading:
    """`words` are the value's own registers, and then its exponent's if it has one."""
    raw, kind, exponent = tuple(words), signal.raw_type, 0
    if signal.exponent:
        exponent, words = int(_unpacked(words[-1:], "int16", signal.order)), words[:-1]
        if abs(exponent) > LARGEST_EXPONENT:
            where = f"{signal.table} {signal.exponent.address}"
            return Reading(nan, raw, f"{where}, the exponent of {signal.place}, holds no likely power of ten")
    number = _unpacked(words, kind, signal.order)
    if kind.startswith("bcd"):  # each hexadecimal digit is a decimal one
        if not (digits := f"{number:x}").isdecimal():
            return Reading(nan, raw, f"{signal.place} holds no BCD number")
        number = int(digits)
    return scaled(number, raw, signal, kind, exponent)


def encode(value: float, target: Target) -> list[int]:
    number = NUMBER_TYPES[target.raw_type].fit(value, target)
    packed = struct.pack(_FORMATS[target.raw_type], int(str(number), 16) if "bcd" in target.raw_type else number)
    return list(_reorder(struct.unpack(f">{len(packed) // 2}H", packed), target.order))


def _unpacked(words: Sequence[int], kind: str, order: str) -> float:
    number: float = struct.unpack(_FORMATS[kind], struct.pack(f">{len(words)}H", *_reorder(words, order)))[0]
    return number


def _reorder(words: Sequence[int], order: str) -> Sequence[int]:
    """From `order` to ABCD, or back."""
    if order in ("BADC", "DCBA"):
        words = [word >> 8 | (word & 0xFF) << 8 for word in words]
    return words[::-1] if order in ("CDAB", "DCBA") else words
