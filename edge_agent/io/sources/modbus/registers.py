"""Numbers in 16-bit registers. A single bit counts as a register that holds 0 or 1."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_agent.config.signals import Signal, Target
from edge_agent.core.arrays import Array
from edge_agent.io.sources.base import Reading
from edge_agent.io.sources.numbers import NO_DATA, NOT_FINITE, NUMBER_TYPES, as_stored

WORD = np.dtype(">u2")
LARGEST_EXPONENT = 20  # SunSpec keeps within 10, and sends -32768 for "not implemented"

_POWERS_OF_TEN = np.array([float(10**power) for power in range(LARGEST_EXPONENT + 1)])
_STORED_AS = {"bool": "uint16", "bcd16": "uint16", "bcd32": "uint32"}
_DIGITS = np.arange(8)


class Decoder:
    """Decodes all of a device's signals at once. Those that are stored alike share each array operation."""

    def __init__(self, signals: Sequence[Signal]) -> None:
        self._signals = signals
        self._scale, self._offset = np.array([(signal.scale, signal.offset) for signal in signals]).reshape(-1, 2).T
        alike = defaultdict(list)
        for channel, each in enumerate(signals):
            alike[each.raw_type, each.order, each.sentinels, each.bit, not each.exponent].append(channel)
        self._groups = [
            (np.array(channels), np.array([word_offsets(signals[channel]) for channel in channels]))
            for channels in alike.values()
        ]

    def __call__(self, words: NDArray[Any], starts: NDArray[np.intp]) -> tuple[Array, dict[int, str]]:
        """The values and the problems. `starts` says where in `words` each signal's request begins."""
        values, problems = np.empty(len(starts)), dict[int, str]()
        with np.errstate(all="ignore"):  # any bits may come
            for channels, offsets in self._groups:
                values[channels], faults = _unscaled(
                    words[starts[channels, None] + offsets], self._signals[channels[0]]
                )
                for found, text in faults:
                    for channel in channels[found].tolist():
                        problems.setdefault(channel, _worded(text, self._signals[channel]))
            values = values * self._scale + self._offset
        for channel in np.flatnonzero(~np.isfinite(values)).tolist():
            problems.setdefault(channel, f"{self._signals[channel].place} {NOT_FINITE}")
        values[list(problems)] = np.nan
        return values, problems


def word_offsets(signal: Signal) -> list[int]:
    """Where in its request a signal has its own registers, and then its exponent if it has one."""
    first = signal.request[0]
    return [address - first for address in (*signal.registers, *([signal.exponent.address] if signal.exponent else []))]


def decode(words: Sequence[int], signal: Signal) -> Reading:
    """One signal, from the words that `word_offsets` picks."""
    request = np.zeros(len(signal.request), WORD)
    request[word_offsets(signal)] = words
    values, problems = Decoder([signal])(request, np.zeros(1, np.intp))
    return Reading(values.item(), tuple(words), problems.get(0, ""))


def encode(value: float, target: Target) -> list[int]:
    kind = target.raw_type
    number = NUMBER_TYPES[kind].fit(value, target)
    stored = np.array([[int(str(number), 16) if "bcd" in kind else number]], _dtype(kind))
    return [int(word) for word in _reordered(stored.view(WORD), target.order)[0]]


def _unscaled(words: NDArray[Any], signal: Signal) -> tuple[NDArray[Any], list[tuple[NDArray[np.bool], str]]]:
    """The number in each row of `words`, stored as `signal` is, and which rows have each kind of fault."""
    kind, faults = signal.raw_type, []
    if signal.exponent:
        words, exponents = words[:, :-1], _numbers(words[:, -1:], "int16", signal.order).astype(int)
        faults.append(
            (abs(exponents) > LARGEST_EXPONENT, "{exponent}, the exponent of {}, holds no likely power of ten")
        )
    numbers = _numbers(words, kind, signal.order)
    if "bcd" in kind:  # each hexadecimal digit is a decimal one
        digits = numbers[:, None] >> 4 * _DIGITS & 0xF
        faults.append(((digits > 9).any(axis=1), "{} holds no BCD number"))
        numbers = digits @ 10**_DIGITS
    faults += [(numbers == as_stored(sentinel, kind), f"{{}} {NO_DATA}") for sentinel in signal.sentinels]
    if signal.bit is not None:
        numbers = numbers >> signal.bit & 1
    if signal.exponent:  # by division, so that 6025 hundredths are 60.25 exactly
        power = _POWERS_OF_TEN[np.minimum(abs(exponents), LARGEST_EXPONENT)]
        numbers = np.where(exponents < 0, numbers / power, numbers * power)
    return numbers, faults


def _worded(text: str, signal: Signal) -> str:
    return text.format(signal.place, exponent=signal.exponent and f"{signal.table} {signal.exponent.address}")


def _numbers(words: NDArray[Any], kind: str, order: str) -> NDArray[Any]:
    return np.ascontiguousarray(_reordered(words, order)).view(_dtype(kind))[:, 0]


def _dtype(kind: str) -> np.dtype[Any]:
    return np.dtype(_STORED_AS.get(kind, kind)).newbyteorder(">")


def _reordered(words: NDArray[Any], order: str) -> NDArray[Any]:
    """Each row from `order` to ABCD, or back."""
    words = words.byteswap() if order in ("BADC", "DCBA") else words
    return words[:, ::-1] if order in ("CDAB", "DCBA") else words
