"""Where measuring and forecasting meet."""

from typing import NamedTuple, Protocol


class Limit(NamedTuple):
    """The wear at which life ends. It is uncertain while the stack has not run near its rated point."""

    wear: float
    sd: float = 0.0


class WearCurve(Protocol):
    """Between wear and the model's own health, for methods that observe health through the model's voltage."""

    def wear_at(self, health: float) -> float: ...

    def health_at(self, wear: float) -> float: ...
