"""Keep a fault that lasts, or comes and goes, to a few lines of log."""

from math import inf

_FREE_LINES = 6
_FIRST_PAUSE_S, _LONGEST_PAUSE_S, _CALM_S = 60.0, 7 * 86400.0, 86400.0


class Throttle:
    """The first few lines pass. After them the pause between lines grows fourfold each time, until a calm day."""

    def __init__(self) -> None:
        self._lines, self._next_s, self._asked_s = 0, -inf, -inf

    def allows(self, now_s: float) -> bool:
        if now_s - self._asked_s > _CALM_S:
            self._lines, self._next_s = 0, -inf
        self._asked_s = now_s
        if now_s < self._next_s:
            return False
        self._lines += 1
        if self._lines >= _FREE_LINES:
            self._next_s = now_s + min(_FIRST_PAUSE_S * 4 ** min(self._lines - _FREE_LINES, 10), _LONGEST_PAUSE_S)
        return True


class Condition:
    """Something that is in order or has a problem. Whatever is held back, the log ends up telling how it stands."""

    def __init__(self, told: str | None = "") -> None:
        self.told, self._throttle = told, Throttle()

    def is_news(self, problem: str, now_s: float) -> bool:
        if problem == self.told or not self._throttle.allows(now_s):
            return False
        self.told = problem
        return True
