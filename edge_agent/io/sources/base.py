"""What the agent asks of a live source."""

from collections.abc import AsyncGenerator, Callable, Sequence
from typing import NamedTuple, Protocol

from edge_agent.config.signals import Signal, Target
from edge_agent.core.arrays import Array


class Reading(NamedTuple):
    """One channel of `Readings`."""

    value: float
    raw: object = None
    problem: str = ""


class Readings(NamedTuple):
    """One poll of a source. Its channels are the signals that it was made with, in that order."""

    values: Array  # `raw * scale + offset`, in each signal's unit; NaN where there is a problem
    problems: dict[int, str]  # by channel: a sentinel, a refused register, a status that is not Good, with the place
    raw: Callable[[int], object] = lambda channel: None  # as it came: a tuple of 16-bit words, or a node's value

    def by_channel(self) -> list[Reading]:
        return [Reading(float(value), self.raw(at), self.problems.get(at, "")) for at, value in enumerate(self.values)]


class Beat(int):
    """A heartbeat to write. Other numbers saturate at the ends of their target's type; this one starts again at 0."""


class LinkError(Exception):
    """Nothing could be read or written. The message says why, and holds no secret."""


class NoHistory(Exception):
    """The device answers, but will not give a signal's past."""


class History(Protocol):
    def rows(
        self, signals: Sequence[Signal], after_s: float | None, until_s: float
    ) -> AsyncGenerator[tuple[float, list[float]], None]:
        """Each past moment at which a signal was recorded, by this PC's clock, with the values as a poll gives them."""


class Source(Protocol):
    """One device. It connects, times out, backs off and reconnects by itself, and raises only `LinkError`.

    The agent has at most one call under way on a source, but calls different sources at the same time.
    """

    @property
    def history(self) -> History | None:
        """If the past is to be read from it. That may be done beside the other calls."""

    @property
    def lost_requests(self) -> int:
        """How many have had no reply, whether or not a retry made up for them."""

    async def read(self) -> Readings:
        """Fails at once while backing off."""

    async def write(self, values: Sequence[tuple[Target, float]]) -> None:
        """Write in the order given, and stop at the first failure."""

    async def close(self) -> None: ...
