"""What every forecast method takes and gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import nan
from typing import NamedTuple, Protocol

from edge_agent.core.bins import Bin
from edge_agent.core.status import Explanation, Life
from edge_agent.forecast.tabulated import Tabulated


class Limit(NamedTuple):
    """The wear at which life ends. It is uncertain while the stack has not run near its rated point."""

    wear: float
    sd: float = 0.0
    new_wear: float = nan  # the wear of the stack when it was new, or else when it was first seen
    new_value: float = nan  # what a loss is a share of: a cell's voltage then, or an indicator's way to the limit
    new_known: bool = False  # `new_wear` is from the nameplate
    loss_share: float = 0.0  # of `new_value`, if that is how the limit is set
    key: str = ""  # of `end_of_life`; empty for a limit that only gives wear its unit

    @property
    def span(self) -> float:
        """The unit of wear: the way from new to the limit. It is positive even if the life began past its limit."""
        return abs(self.wear - self.new_wear) or abs(self.wear) or 1.0


class WearCurve(Protocol):
    """Between wear and the model's own health, for methods that observe health through the model's voltage."""

    def wear_at(self, health: float) -> float: ...

    def health_at(self, wear: float) -> float: ...


class Planned(NamedTuple):
    life: Tabulated
    extrapolated: bool


@dataclass(frozen=True, slots=True)
class Prediction:
    life: Life
    wear: float  # the trend's value now
    wear_per_h: float  # and its slope; NaN while there is no trend to take it from
    trending: bool  # the evidence shows wear heading for the limit
    nearly_trending: bool = False  # it would not show that, but is enough to go on believing it
    rate_change_probability: float = 0.0  # that the rate has recently changed; 0 from a method that cannot tell
    prior_share: float | None = None  # None without experience or an expected life

    # Only the default method gives these.
    limit: Limit | None = None  # as the record suggests it, where the value when new is not known
    bend: float = 0.0  # ∫ t d(wear) over the life so far, less what a straight line at today's rate gives
    calm_life: Tabulated | None = None  # if an upset clears. State and flags go by this
    upset: bool = False
    step_seen: bool = False
    unlike_probability: float = 0.0
    plans: Mapping[str, Planned] = field(default_factory=dict)
    explanation: Explanation | None = None

    binding: "Prediction | None" = None  # of several limits, that of the one which is likeliest to be met first

    @property
    def share_left(self) -> float:
        """Of the way from new to the limit."""
        assert self.limit
        span = self.limit.wear - self.limit.new_wear
        return (self.limit.wear - self.wear) / span if span > 0 else 0.0


class Method(Protocol):
    """It keeps a life's bins in fixed memory. `add` is quick and repeatable, and `predict` leaves them be."""

    def add(self, closed: Bin, limit: Limit) -> None:
        """Take one bin, with the limit as known then. Centres rise strictly, but not evenly."""

    def predict(self, now_h: float, limit: Limit) -> Prediction | None:
        """Life counted from `now_h`, which is at or just after the last bin. None while there are too few bins."""
