"""What the agent has to say. Every number here is finite; what is not known is None."""

from collections.abc import Collection, Mapping, Sequence, Set
from dataclasses import dataclass, field
from enum import IntEnum, StrEnum
from typing import Protocol

from edge_agent.config.knowledge import Note
from edge_agent.core.arrays import Array
from edge_agent.core.bins import Bin


@dataclass(frozen=True, slots=True)
class Rul:
    """Remaining useful life in operating hours."""

    mean_h: float  # given that the end comes within the horizon
    quantiles_h: Mapping[float, float]  # by level, capped at the horizon
    probability_within_horizon: float


class Life(Protocol):
    """The distribution of remaining life. It has mass at 0 (past the limit) and at infinity (heading away)."""

    def cdf(self, hours: Array) -> Array: ...

    def summary(self, levels: Sequence[float], horizon_h: float) -> Rul: ...


class State(IntEnum):
    LEARNING = 0
    NO_TREND = 1
    TRACKING = 2
    END_OF_LIFE = 3


class Input(IntEnum):
    RUNNING = 0
    IDLE = 1
    BAD_SIGNAL = 2
    NO_LINK = 3


@dataclass(frozen=True, slots=True)
class PlanForecast:
    """Remaining life, had the stack another duty from now on."""

    rul: Rul
    extrapolated: bool  # the duty lies far outside what the stack has seen


@dataclass(frozen=True, slots=True, kw_only=True)
class Forecast(Bin):
    """One closed bin, and the forecast made on it."""

    state: State = State.LEARNING
    rul: Rul | None = None
    trend_health: float | None = None  # where the trend stands now
    limit_health: float | None = None
    state_of_health_percent: float | None = None  # 100 when new, 0 at the limit
    loss_percent_per_1000h: float | None = None
    loss_uv_per_h_per_cell: float | None = None
    replacement_utc_s: float | None = None  # when the median life runs out at the recent duty
    rate_changed: bool = False
    warning: bool = False
    alarm: bool = False
    upset: bool = False
    step_seen: bool = False
    unlike_experience: bool = False
    prior_share: float | None = None  # how much of the forecast rests on experience or the data sheet, from 0 to 1
    plans: Mapping[str, PlanForecast] = field(default_factory=dict)
    limit: str | None = None  # the key of `end_of_life` that is likeliest to be met first
    swap_pays_in_h: float | None = None
    wear_cost_per_h: float | None = None

    @property
    def median_h(self) -> float | None:
        return self.rul.quantiles_h.get(0.5) if self.rul else None


@dataclass(frozen=True, slots=True)
class CauseLoss:
    """The share of the loss so far that is put down to one cause, with its 90 % interval."""

    cause: str
    percent: float
    low_percent: float
    high_percent: float
    learned: bool  # False while the weight of this cause is still mostly the prior's


@dataclass(frozen=True, slots=True)
class EarlierPath:
    """An earlier life, as the wear of the present stack would run if it lived the same."""

    name: str
    hours: Array
    wear: Array


class Wanted(StrEnum):
    """What would settle a doubt that the record cannot."""

    NEW_VOLTAGE = (
        "the loss from before the stack was first seen is a guess; give its voltage when new as rated.voltage_v"
    )
    DATA_SHEET = "the record alone says little of this life yet; give the data sheet's life as expected_life_h"
    TEMPERATURE_STEP = (
        "the stack has warmed as it aged, which hides wear by an unknown amount; a step of 15 K in its set point, "
        "for a few hours, would measure that"
    )


@dataclass(frozen=True, slots=True, kw_only=True)
class Explanation:
    """What lies behind the latest forecast. It is not stored, because it can be made again."""

    causes: Sequence[CauseLoss] = ()
    earlier_paths: Sequence[EarlierPath] = ()
    unexplained_steps_h: Sequence[float] = ()  # also the beginning of an upset that is still going on
    notes: Sequence[Note] = ()
    wanted: Sequence[Wanted] = ()
    plan_gains: Mapping[str, float] = field(default_factory=dict)  # in money


@dataclass(frozen=True, slots=True)
class CellSpread:
    weakest: int  # counted from 1
    weakest_v: float
    variation_percent: float  # standard deviation over mean


SITE = ""  # in place of a stack's name, for an event of the agent as a whole


@dataclass(frozen=True, slots=True)
class Event:
    utc_s: float | None
    kind: str  # a stable name in snake_case, as it stands in the log
    text: str
    abnormal: bool = False
    operating_hours: float | None = None
    user: str | None = None  # who caused it, if a person is known to have
    rul_p50_before_h: float | None = None
    rul_p50_after_h: float | None = None


@dataclass(slots=True, kw_only=True)  # never changed, but a frozen one would take three times as long to make
class StackStatus:
    input: Input = Input.NO_LINK
    problem: str = ""  # why the input is not `running`
    data_age_s: float = 0.0  # since the last good reading, or since the first start if there was none
    read_utc_s: float | None = None  # of the last good reading
    signals: Mapping[str, float]  # the last good value of each signal that has had one, by kind, in standard units
    polled_utc_s: float | None = None  # of the last reading, good or not
    stale: Set[str] = frozenset()  # those of them that the last reading lacked
    operating_hours: float = 0.0
    health: float | None = None
    reference_voltage_v: float | None = None
    cells: CellSpread | None = None
    forecast: Forecast | None = None  # the same object until the next bin closes
    life: Life | None = None  # the distribution behind `forecast.rul`
    explanation: Explanation | None = None
    events: Sequence[Event] = ()  # the latest few, oldest first
    notes: Sequence[Note] = ()
    catching_up: bool = False  # the past is being read from the source's history, so the forecast is behind

    @property
    def state(self) -> State:
        return self.forecast.state if self.forecast else State.LEARNING

    @property
    def rul(self) -> Rul | None:
        return self.forecast.rul if self.forecast else None

    @property
    def valid(self) -> bool:
        return self.rul is not None and self.input in (Input.RUNNING, Input.IDLE) and not self.catching_up


QUARTERS, QUARTER_H = 8, 8766 / 4


@dataclass(frozen=True, slots=True)
class Count:
    """How many stacks will end in some span of time."""

    expected: float = 0.0
    at_most: int = 0  # nine times in ten
    own_variance: float = 0.0  # from what each stack does by itself; over sites, these add up
    shared_sd: float = 0.0  # from the error that they share; over sites, these add up before they are squared


@dataclass(frozen=True, slots=True)
class Spares:
    """For each quarter of a year, counted from now."""

    within: Sequence[Count] = (Count(),) * QUARTERS
    by_close: Sequence[Count] = (Count(),) * QUARTERS  # from now until that quarter closes
    counted: int = 0
    left_out: int = 0  # the stacks of whose life nothing is known yet


@dataclass(frozen=True, slots=True, kw_only=True)
class AgentStatus:
    utc_s: float
    heartbeat: int  # fits a UInt32, like the two counts
    cycle_time_s: float
    overruns: int
    read_errors: int
    store_ok: bool
    stacks: Mapping[str, StackStatus]  # outputs look up only those that are asked for, also from their own threads
    changed: Collection[str]  # the stacks with another forecast or input than in the last status; at first, all
    spares: Spares = Spares()
    events: Sequence[Event] = ()  # the latest few of the agent as a whole
