"""What the agent asks of a live source."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from edge_agent.config.signals import Target


class Reading(NamedTuple):
    value: float  # `raw * scale + offset`, in the signal's unit; NaN if there is a problem
    raw: object = None  # as it came: a tuple of 16-bit words, or a node's value
    problem: str = ""  # a sentinel, a refused register, a status that is not Good; it names the place


class Beat(int):
    """A heartbeat to write. Other numbers saturate at the ends of their target's type; this one starts again at 0."""


class LinkError(Exception):
    """Nothing could be read or written. The message says why, and holds no secret."""


class Source(Protocol):
    """One device. It connects, times out, backs off and reconnects by itself, and raises only `LinkError`.

    The agent has at most one call under way on a source, but calls different sources at the same time.
    """

    @property
    def lost_requests(self) -> int:
        """How many have had no reply, whether or not a retry made up for them."""

    async def read(self) -> list[Reading]:
        """A reading for each signal that the source was made with, in that order. Fails at once while backing off."""

    async def write(self, values: Sequence[tuple[Target, float]]) -> None:
        """Write in the order given, and stop at the first failure."""

    async def close(self) -> None: ...
