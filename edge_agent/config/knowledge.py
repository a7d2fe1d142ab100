"""What a user may tell of a stack beside its nameplate: plans for its duty, and what has happened to it."""

from collections.abc import Iterator
from typing import Annotated, Literal, get_args

from pydantic import Field

from edge_agent.core.schema import Mistake, Number, Positive, Raw, Table

NoteKind = Literal["sensor", "repair", "upset"]
NOTE_KINDS: tuple[str, ...] = get_args(NoteKind)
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

    @classmethod
    def rules(cls, raw: Raw) -> Iterator[Mistake]:
        if raw.get("kind") == "upset" and raw.get("until_h") is None:
            yield ("until_h",), "is missing; give the operating hours at which the upset was over, or will be"
        if raw.get("kind") in ("sensor", "repair") and raw.get("until_h") is not None:
            yield ("until_h",), "applies to an upset alone; remove it"

    def conflicts(self) -> Iterator[Mistake]:
        if self.until_h is not None and self.until_h <= self.at_h:
            yield ("until_h",), f"should be later than the upset's beginning at {self.at_h:g} h"
