"""Which requests fetch a device's values."""

from collections.abc import Iterable
from typing import NamedTuple

from edge_agent.config.signals import Signal, addresses


class Span(NamedTuple):
    """Addresses that are read together."""

    table: str
    start: int
    stop: int

    @classmethod
    def of(cls, signal: Signal) -> "Span":
        assert signal.table
        request = signal.request
        return cls(signal.table, request[0], request[-1] + 1)

    @property
    def size(self) -> int:
        return self.stop - self.start

    def __str__(self) -> str:
        return addresses(self.table, range(self.start, self.stop))


class Block(NamedTuple):
    """One request, and the values in it."""

    whole: Span
    spans: list[Span]

    def parts(self) -> list["Block"]:
        """What to ask for when the device refuses this: the same without its gaps, or else its two halves."""
        size, half = self.whole.size, len(self.spans) // 2
        gapless = plan(self.spans, size, 0)
        return gapless if len(gapless) > 1 else plan(self.spans[:half], size, 0) + plan(self.spans[half:], size, 0)


def plan(spans: Iterable[Span], max_registers: int, max_gap: int) -> list[Block]:
    """Few requests that cover `spans`. A value is never split, as its halves could come from different scans."""
    blocks: list[Block] = []
    for span in sorted(set(spans)):
        if blocks:
            (table, start, stop), members = blocks[-1]
            if span.table == table and span.start - stop <= max_gap and span.stop - start <= max_registers:
                blocks[-1] = Block(Span(table, start, max(stop, span.stop)), [*members, span])
                continue
        blocks.append(Block(span, [span]))
    return blocks
