"""How wear goes from 0 when new to 1 at the end of life."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import expm1, hypot, sqrt, tanh
from random import Random

from simulators.plants.ranges import check_ranges


@dataclass(frozen=True, kw_only=True)
class Ageing:
    """A health value that meets `limit` after `life_h` hours. A plant stretches both to its own."""

    trend: Callable[[float], float]
    limit: float
    life_h: float
    noise: float = 0.0  # white, as a standard deviation
    shock: float = 0.0  # the same of the innovations of an ARMA(1,1) oscillation
    phi: float = 0.0
    theta: float = 0.0

    def wear(self, share_of_life: float) -> float:
        return self.trend(share_of_life * self.life_h) / self.limit

    def share_at(self, wear: float) -> float:
        """The share of the life at which the trend has that wear."""
        low, high = 0.0, 100.0
        for _ in range(60):
            middle = (low + high) / 2
            low, high = (middle, high) if self.wear(middle) < wear else (low, middle)
        return high


@dataclass(frozen=True, kw_only=True)
class Knee:
    """Wear becomes `times` as fast around the share `at` of the life. The bend takes about `width` of the life."""

    at: float = 0.7
    times: float = 4.0
    width: float = 0.05

    def __post_init__(self) -> None:
        check_ranges(self, at=(0, 1), times=(1, 100), width=(0, 1))

    def bend(self, ageing: Ageing) -> Ageing:
        """That ageing, with the same life and limit."""

        def run(share: float) -> float:
            past = share - self.at + hypot(share - self.at, self.width / 2) + self.at - hypot(self.at, self.width / 2)
            return share + (self.times - 1) * past / 2

        return replace(ageing, trend=lambda hours: ageing.trend(ageing.life_h * run(hours / ageing.life_h) / run(1.0)))


class Scatter:
    """Wear's departure from its trend. It takes a new value for each hour of the ageing's own life."""

    def __init__(self, ageing: Ageing, rng: Random) -> None:
        self._ageing, self._rng = ageing, rng
        self._next_h = 0
        self._oscillation = self._shock = self._value = 0.0

    def at(self, share_of_life: float) -> float:
        ageing = self._ageing
        while self._next_h <= share_of_life * ageing.life_h + 1e-6:
            earlier, self._shock = self._shock, self._rng.gauss(0, ageing.shock)
            self._oscillation = ageing.phi * self._oscillation + ageing.theta * earlier + self._shock
            self._value = (self._oscillation + self._rng.gauss(0, ageing.noise)) / ageing.limit
            self._next_h += 1
        return self._value


def _case_2(hours: float) -> float:
    switched = (1 + tanh(0.03 * (hours - 250) / 2)) / 2  # eq. 18, in a form that cannot overflow
    return (1 - switched) * hours + switched * (3 * hours - 500)


def _case_3(phi: float, theta: float) -> Ageing:
    return Ageing(trend=lambda h: h, limit=250, life_h=250, noise=sqrt(5), shock=sqrt(5), phi=phi, theta=theta)


# The cases are those of Žnidarič et al. 2024, tables 1 to 4. docs/simulators.md lists what the paper leaves open.
AGEINGS = {
    "linear": Ageing(trend=lambda h: h, limit=4000, life_h=4000),
    "knee": Ageing(trend=lambda h: max(h, 3 * h - 4800), limit=7200, life_h=4000),
    "wear-in": Ageing(trend=lambda h: h + 1000 * expm1(-h / 200) / expm1(-20), limit=5000, life_h=4000),
    "case1": Ageing(trend=lambda h: h, limit=600, life_h=600, noise=30),
    "case2": Ageing(trend=_case_2, limit=800, life_h=433.8249, noise=30),
    "case3-ar": _case_3(0.9, 0.0),
    "case3-ma": _case_3(0.0, 0.3),
    "case3-arma": _case_3(0.9, 0.3),
    "case4": Ageing(
        trend=lambda h: max(0.02 * h, 0.03 * h - 5), limit=60, life_h=65 / 0.03, noise=0.2, shock=0.2, phi=0.9
    ),
}
