"""What a user may tell of a stack beside its nameplate: plans for its duty, and what has happened to it."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from math import inf
from typing import Annotated, Literal

from pydantic import Field

from edge_agent.core.schema import Mistake, Number, Positive, Raw, Table

NoteKind = Literal["sensor", "repair", "upset", "swap"]
NOTE_KINDS = ("sensor", "repair", "upset")  # of what happens within a life; a swap begins another
LONGEST_NOTE = 500

_FromZero = Annotated[Number, Field(ge=0, le=1e9)]


class Plan(Table):
    """A duty from now on. What is left out stays as it has been."""

    current_a: Positive | None = None
    temperature_c: Number | None = None
    starts_per_1000h: Annotated[Number, Field(ge=0, le=1e4)] | None = None
    load_changes_per_h: Annotated[Number, Field(ge=0, le=3600)] | None = None
    idling_percent: Annotated[Number, Field(ge=0, le=100)] | None = None


class Note(Table):
    """An event that the user knows of, from the `events` key or from `edge-agent note`."""

    kind: NoteKind
    at_h: _FromZero
    until_h: _FromZero | None = None
    text: Annotated[str, Field(max_length=LONGEST_NOTE)] = ""

    def happened(self, number_format: str = ".0f") -> str:
        at, until = (format(hours or 0.0, number_format) for hours in (self.at_h, self.until_h))
        return f"{self.kind} at {at} h" if self.until_h is None else f"{self.kind} from {at} to {until} h"

    @property
    def told(self) -> str:
        return self.happened() + (f", {self.text!r}" if self.text else "")

    def shifted(self, hours: float) -> "Note":
        """In a life that began so much earlier."""
        until_h = self.until_h and round(self.until_h + hours, 3)
        return self.model_copy(update={"at_h": max(round(self.at_h + hours, 3), 0.0), "until_h": until_h})

    @classmethod
    def rules(cls, raw: Raw) -> Iterator[Mistake]:
        if raw.get("kind") == "upset" and raw.get("until_h") is None:
            yield ("until_h",), "is missing; give the operating hours at which the upset was over, or will be"
        if raw.get("kind") in ("sensor", "repair", "swap") and raw.get("until_h") is not None:
            yield ("until_h",), "applies to an upset alone; remove it"

    def conflicts(self) -> Iterator[Mistake]:
        if self.until_h is not None and self.until_h <= self.at_h:
            yield ("until_h",), f"should be later than the upset's beginning at {self.at_h:g} h"


def by_life(events: Sequence[Note]) -> list[tuple[float, tuple[Note, ...]]]:
    """The lives that a record's swaps part: where each begins, and its events by its own hours."""
    begins_h = sorted({0.0, *(event.at_h for event in events if event.kind == "swap")})
    return [
        (begin_h, tuple(e.shifted(-begin_h) for e in events if e.kind != "swap" and begin_h <= e.at_h < end_h))
        for begin_h, end_h in pairwise([*begins_h, inf])
    ]
