"""Experience: what earlier lives have taught, as `learn` writes it. This is a stored format, with a version."""

from collections.abc import Iterator, Sequence
from hashlib import blake2s
from itertools import pairwise
from typing import Annotated, Literal

from pydantic import Field

from edge_agent.config.stack import INDICATOR, StackSettings
from edge_agent.core.bins import Bin
from edge_agent.core.schema import Mistake, Number, Positive, Table, Text

FORMAT = "fuelcell-edge-agent experience"
VERSION = 1
MOST_LIVES = 2000
_LONGER = 1.02  # a note may move the last point of a path a little

_Moderate = Annotated[Number, Field(ge=-1e30, le=1e30)]
_Hours = Annotated[Number, Field(ge=0, le=1e10)]
_Rate = Annotated[Number, Field(ge=0, le=1e4)]
CauseName = Literal["load", "temperature", "starts", "load_changes", "idling"]


class Duty(Table):
    """How a stack is run, on average. Load and temperature count from its rated point, so any size can be compared."""

    load: Annotated[Number, Field(ge=0, le=5)] = 1.0  # as a share of the rated current
    load_sd: Annotated[Number, Field(ge=0, le=5)] = 0.0
    warmer_k: Annotated[Number, Field(ge=-400, le=400)] = 0.0
    starts_per_h: _Rate = 0.0
    load_changes_per_h: _Rate = 0.0
    idling_share: _Rate = 0.0


class Weight(Table):
    """What one life's record made of a cause, in the terms of forecast/causes.py."""

    value: Annotated[Number, Field(ge=-20, le=20)]
    sd: Annotated[Positive, Field(ge=1e-9, le=20)]


class EarlierLife(Table):
    name: Text
    mark: Text | None = None  # its `Fingerprint`, by which the same life is known again
    model: Text
    unit: str | None = None  # an indicator's
    falls: bool = False  # an indicator's health, with age
    new_health: _Moderate | None = None  # an indicator's
    # The smoothed path, with steps, upsets, seasons and swings of duty taken out. A fuel cell's loss is a share of its
    # voltage when new; an indicator's is in its own unit.
    hours: Annotated[tuple[_Hours, ...], Field(min_length=3, max_length=200)]
    loss: tuple[_Moderate, ...]
    duty: Duty | None = None
    causes: dict[CauseName, Weight] = {}

    def __hash__(self) -> int:
        return hash((self.name, self.hours[-1], self.loss[-1]))

    def conflicts(self) -> Iterator[Mistake]:
        if len(self.loss) != len(self.hours):
            yield ("loss",), "should have a value for each of `hours`"
        if any(later <= earlier for earlier, later in pairwise(self.hours)):
            yield ("hours",), "should rise"
        if self.model == INDICATOR and self.new_health is None:
            yield ("new_health",), "is missing"

    def is_same_as(self, other: "EarlierLife") -> bool:
        """One may be longer than the other. Early releases kept the first digest alone, and none without dates."""
        if not (self.mark or other.mark):
            return self == other
        if not (self.mark and other.mark):
            is_namesake = (self.name, self.model) == (other.name, other.model)
            return is_namesake and 1 / _LONGER < self.hours[-1] / other.hours[-1] < _LONGER
        ours, theirs = self.mark.split("."), other.mark.split(".")
        shared = min(len(ours), len(theirs))
        return ours[shared - 1] == theirs[shared - 1]

    def misfit(self, stack: StackSettings) -> str:
        """Why this life says nothing of that stack; empty if it does."""
        if self.model != stack.model:
            return f"its model is {self.model}, and not {stack.model}"
        if self.model != INDICATOR:
            return ""
        unit, below, above = health_unit(stack), stack.end_of_life.health_below, stack.end_of_life.health_above
        if self.falls != (below is not None):
            return (
                f"its health {'falls' if self.falls else 'rises'} with age, and this stack's limit is on the other side"
            )
        if self.unit and unit and self.unit != unit:
            return f"its health is in {self.unit}, and not in {unit}"
        if not self.loss_at_limit(-below if below is not None else above or 0.0) > 0:
            return f"its health was {self.new_health:.4g} when new, which is past this stack's limit"
        return ""

    def loss_at_limit(self, limit: float) -> float:
        """`limit` is a fuel cell's as a share of its voltage when new, or an indicator's as wear."""
        return limit if self.new_health is None else limit - (-self.new_health if self.falls else self.new_health)


class Experience(Table):
    format: Literal["fuelcell-edge-agent experience"]
    version: Literal[1]
    lives: Annotated[tuple[EarlierLife, ...], Field(min_length=1, max_length=MOST_LIVES)]


class Fingerprint:
    """A life's identity: a digest of its first bin, and one of all its bins up to the 2nd, the 4th, the 8th and so on.

    It follows from the measurements alone, so it outlasts a note, a new name and the way through an export.
    """

    def __init__(self) -> None:
        self._digests: list[str] = []
        self._bins, self._total = 0, 0.0

    def add(self, closed: Bin) -> None:
        self._bins, self._total = self._bins + 1, self._total + closed.health
        if self._bins == 1:  # to digits that an export keeps
            self._digests.append(
                _digest(f"{closed.operating_hours:.6g} {closed.health:.7g} {round(closed.utc_s or 0)}", 6)
            )
        elif self._bins.bit_count() == 1:
            self._digests.append(_digest(f"{closed.operating_hours:.6g} {self._total:.6g}", 3))

    @property
    def mark(self) -> str:
        return ".".join(self._digests)


def distinct(lives: Sequence[EarlierLife]) -> dict[int, int]:
    """For the place of each life, that of the one which counts in its stead: the longest, or else the last given."""
    counts_as: dict[int, int] = {}
    kept: list[int] = []
    for place in reversed(range(len(lives))):
        same = next((other for other in kept if lives[other].is_same_as(lives[place])), None)
        if same is not None and lives[place].hours[-1] <= _LONGER * lives[same].hours[-1]:
            counts_as[place] = same
        else:
            counts_as = {each: place if other == same else other for each, other in counts_as.items()} | {place: place}
            kept = [place, *(other for other in kept if other != same)]
    return counts_as


def _digest(text: str, size: int) -> str:
    return blake2s(text.encode(), digest_size=size).hexdigest()


def health_unit(stack: StackSettings) -> str | None:
    return stack.signals.health.unit if stack.signals.health else None
