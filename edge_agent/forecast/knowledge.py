"""All that forecasting is told of a stack, beside its bins."""

from collections.abc import Sequence
from functools import cached_property

from edge_agent.config.knowledge import Note
from edge_agent.config.stack import StackSettings

_ONLY_FOR_MEASURING = {"source", "signals", "write_back", "max_gap_h", "idle_below_a", "frozen_after_s"}


class Knowledge:
    def __init__(self, stack: StackSettings, notes: Sequence[Note] = ()) -> None:
        self.stack = stack
        self.notes = sorted([*stack.events, *notes], key=lambda note: note.at_h)

    @cached_property
    def fingerprint(self) -> str:
        """It changes whenever a forecast might."""
        return repr([[value for key, value in self.stack if key not in _ONLY_FOR_MEASURING], self.notes])
