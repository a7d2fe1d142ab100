"""All that forecasting is told of a stack, beside its bins."""

from collections.abc import Sequence
from functools import cached_property
from hashlib import blake2s

from edge_agent.config.knowledge import Note, by_life
from edge_agent.config.stack import StackSettings
from edge_agent.forecast.base import Limit
from edge_agent.forecast.experience import EarlierLife

_NOT_FOR_FORECASTING = {"source", "signals", "write_back", "max_gap_h", "idle_below_a", "frozen_after_s", "experience"}
_NOT_FOR_FORECASTING |= {"serial", "guarantee_percent_per_1000h"}


class EarlierLives:
    """Those that suit a stack. Like stacks share one of these, and with it all that is worked out from it."""

    def __init__(self, lives: Sequence[EarlierLife] = ()) -> None:
        self.lives = tuple(lives)
        self.fingerprint = blake2s("".join(life.model_dump_json() for life in lives).encode()).hexdigest()

    def are_of_another_size(self, limit: Limit) -> bool:
        """An indicator's loss is in its own unit, so it says nothing of one that starts far nearer its limit."""
        sizes = [life.loss_at_limit(limit.wear) / limit.span for life in self.lives if life.new_health is not None]
        return bool(sizes) and not any(1 / 3 < size < 3 for size in sizes)


NO_LIVES = EarlierLives()


class Knowledge:
    def __init__(
        self,
        stack: StackSettings,
        notes: Sequence[Note] = (),
        earlier: EarlierLives = NO_LIVES,
        gaps: Sequence[str] = (),
    ) -> None:
        self.stack, self.earlier = stack, earlier
        self.notes = sorted(dict.fromkeys([*by_life(stack.events)[-1][1], *notes]), key=lambda note: note.at_h)
        self.gaps = gaps  # what should have been known and could not be read, for the user to hear of

    @cached_property
    def fingerprint(self) -> str:
        """It changes whenever a forecast might."""
        settings = [value for key, value in self.stack if key not in _NOT_FOR_FORECASTING]
        return repr([settings, self.notes, self.earlier.fingerprint])
