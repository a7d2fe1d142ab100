"""All that forecasting is told of a stack, beside its bins."""

from collections.abc import Sequence
from functools import cached_property
from hashlib import blake2s
from math import exp, log
from statistics import fmean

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
        ratios = self._spans(limit)
        return bool(ratios) and not any(1 / 3 < ratio < 3 for ratio in ratios)

    def head_start(self, limit: Limit, first_h: float) -> float:
        """The logarithm of how many times further from its limit an indicator began than these did.

        A record that begins late does not show that.
        """
        if not (ratios := [ratio for ratio in self._spans(limit) if 1 / 3 < ratio < 3]):
            return 0.0
        return -fmean(map(log, ratios)) * exp(-first_h / (0.02 * max(life.hours[-1] for life in self.lives)))

    def _spans(self, limit: Limit) -> list[float]:
        return [life.loss_at_limit(limit.wear) / limit.span for life in self.lives if life.new_health is not None]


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
