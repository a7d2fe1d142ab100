"""Follow the real moves of noisy values, and stand exactly still through their noise."""

from dataclasses import dataclass, field
from math import copysign

_PLAY = 6.0  # times the median difference of successive values, which is about their standard deviation
_STEPS_KEPT = 100
_ONE_STEP = 0.1  # squared. So much is taken to have moved nothing else, or one step would be believed too readily


@dataclass
class Backlash:
    """Each held value is dragged along once its input is more than the play away. The play adapts to the noise.

    The other values may follow the first, as temperature follows load, and by less than their play. A filter that saw
    the cause move and not its effects would learn ever wilder slopes, so a step of the first takes them along.
    """

    least: list[float]
    most: list[float]
    held: list[float] = field(default_factory=list)
    last: list[float] = field(default_factory=list)
    play: list[float] = field(default_factory=list)
    products: list[float] = field(default_factory=list)  # of each value's move with the first's, over its recent steps

    def follow(self, values: list[float]) -> bool:
        """True if a held value moved."""
        if not self.held:
            self.held, self.last, self.play = values.copy(), values, self.most.copy()
            return True
        moved = False
        if abs(values[0] - self.held[0]) > 2 * self.play[0]:
            self._take_along(values)
        for i, value in enumerate(values):
            play = self.play[i]
            if _PLAY * abs(value - self.last[i]) > play:
                self.play[i] = min(play * 1.01, self.most[i])
            elif play > self.least[i]:
                self.play[i] = play / 1.01
            if -play <= (slack := value - self.held[i]) <= play:
                continue
            if abs(slack) > 2 * play:  # a clear step
                self.held[i], moved = value, True
            elif abs(self.last[i] - self.held[i]) > play:  # a drift, and not one stray value
                self.held[i], moved = value - copysign(play, slack), True
        self.last = values
        return moved

    def _take_along(self, values: list[float]) -> None:
        """By as much as they usually move with such a step. To take their own readings would let their noise in."""
        moves = [value - last for value, last in zip(values, self.last, strict=True)]
        before = self.products or [0.0] * len(values)
        self.products = [(1 - 1 / _STEPS_KEPT) * old + move * moves[0] for old, move in zip(before, moves, strict=True)]
        step = (values[0] - self.held[0]) / (self.products[0] + _ONE_STEP)
        self.held[1:] = [held + step * product for held, product in zip(self.held[1:], self.products[1:], strict=True)]

    def ease(self) -> None:
        """Take up half of the slack."""
        self.held = [(held + last) / 2 for held, last in zip(self.held, self.last, strict=True)]
