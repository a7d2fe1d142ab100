"""From how many stacks will end to what to order, and by when."""

from typing import NamedTuple

from edge_agent.core.status import QUARTER_H, Spares


class Order(NamedTuple):
    stacks: int
    by_utc_s: float | None  # None is at once
    total: int  # with the orders before it
    covers_utc_s: float  # until when


def orders(spares: Spares, now_s: float, delivery_h: float) -> list[Order]:
    """Each arrives before the quarter in which it may be needed."""
    found: list[Order] = []
    for number, count in enumerate(spares.by_close):
        by_h, close_s = number * QUARTER_H - delivery_h, now_s + 3600 * QUARTER_H * (number + 1)
        more = max(count.at_most - (found[-1].total if found else 0), 0)
        if found and (not more or by_h <= 0):
            last = found.pop()
            found.append(Order(last.stacks + more, last.by_utc_s, last.total + more, close_s))
        elif more:
            found.append(Order(more, now_s + 3600 * by_h if by_h > 0 else None, count.at_most, close_s))
    return found
