"""All that forecasting is told of a stack, beside its bins."""

from collections.abc import Sequence
from functools import cached_property
from hashlib import blake2s
from math import exp, log

import numpy as np

from edge_agent.config.knowledge import Note, by_life
from edge_agent.config.stack import StackSettings
from edge_agent.core.arrays import Array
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
        return any(life.new_health is not None for life in self.lives) and not self._of_like_size(limit)

    def head_start(self, limit: Limit, hours: Array, wear: Array) -> float:
        """The logarithm of how many times further from its limit an indicator began than these did.

        `wear` is in spans. Readings are compared at one early hour, since a life's value when new is only inferred.
        """
        if not (lives := self._of_like_size(limit)):
            return 0.0
        at_h, usual_h = np.median([(life.hours[1], life.hours[-1]) for life in lives], axis=0)
        theirs = np.median([life.loss_at_limit(limit.wear) - np.interp(at_h, life.hours, life.loss) for life in lives])
        ratio = limit.span * (1 - np.interp(at_h, hours, wear)) / max(theirs, 1e-9 * limit.span)
        shown = exp(-max(hours[0] - at_h, 0.0) / (0.02 * usual_h))  # a record that begins late does not show it
        return shown * log(np.clip(ratio, 1 / 3, 3))

    def _of_like_size(self, limit: Limit) -> list[EarlierLife]:
        indicators = (life for life in self.lives if life.new_health is not None)
        return [life for life in indicators if 1 / 3 < life.loss_at_limit(limit.wear) / limit.span < 3]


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
