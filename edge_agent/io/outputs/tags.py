"""Every output value, as one row.

From a row follow the OPC UA tag, the MQTT metric, the JSON key, the Prometheus metric, the CSV column and the line in
the manual. To publish a new field of `Forecast`, add a row to `FORECAST_TAGS`.
"""

from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass, replace
from datetime import UTC, datetime, timedelta
from enum import Enum, IntEnum, auto
from functools import cache
from math import isfinite
from operator import attrgetter
from typing import Any, Literal, TypeAlias

from edge_agent import __version__
from edge_agent.config.forecast import quantile_name
from edge_agent.config.root import Config
from edge_agent.config.signals import Channel
from edge_agent.config.stack import INDICATOR, StackSettings
from edge_agent.core.signals import KINDS
from edge_agent.core.status import QUARTERS, Forecast, Input, StackStatus, State
from edge_agent.models import MODELS
from edge_agent.models.base import StackModel

NAMESPACE, NAMESPACE_INDEX = "urn:fuelcell-edge-agent", 2
AGENT, STACKS, SPARES, LIFETIME = "Agent", "Stacks", "Spares", "Lifetime"
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

DataType = Literal["Double", "Boolean", "Int32", "UInt32", "String", "DateTime"]
Span: TypeAlias = tuple[float, float]


class Basis(Enum):
    """What a tag's value rests on. That decides its time stamp, and whether it can go stale."""

    CYCLE = auto()  # the agent knows it first hand, so it is always Good
    READING = auto()
    FORECAST = auto()


class Quality(Enum):
    GOOD = auto()
    BAD_SIGNAL = auto()  # the value is the last good one, as also with no link
    NO_LINK = auto()
    UNKNOWN = auto()  # there is no value

    @classmethod
    def of(cls, stack: StackStatus) -> "Quality":
        return _STALE.get(stack.input, cls.GOOD)


_STALE = {Input.BAD_SIGNAL: Quality.BAD_SIGNAL, Input.NO_LINK: Quality.NO_LINK}


@dataclass(frozen=True, eq=False)
class Tag:
    name: str  # on OPC UA and MQTT, under its stack or under Agent; empty for a value that is on neither
    key: str  # in the JSON; empty for a value that is not there
    data_type: DataType  # a DateTime is in seconds since 1970
    description: str = ""
    unit: str = ""
    _: KW_ONLY
    span: Span | None = None  # for the scale of a gauge; a value may lie outside it
    states: type[IntEnum] | None = None
    # Where it comes from: `owner` picks a part of the StackStatus or AgentStatus, and `get` the value from that part.
    owner: Callable[[Any], Any] = lambda status: status
    get: Callable[[Any], Any] | None = None  # by default, the attribute named `key`
    basis: Basis = Basis.CYCLE
    history: bool = False  # clients can read its past from the stored bins
    signal: str = ""  # the kind of signal that it shows, if it shows one
    applies: Callable[[StackSettings], object] = lambda stack: True  # whether a stack has the tag
    scale: Callable[[StackSettings], tuple[str, Span | None]] | None = None  # unit and span, where stacks differ
    # None is a name that follows from `key`, and an empty one leaves the value out.
    column: str | None = None
    metric: str | None = None
    labels: tuple[tuple[str, str], ...] = ()  # that set it apart from the other series of its metric
    help: str = ""  # for such a metric as a whole

    @property
    def state_names(self) -> list[str]:
        return [state.name.lower() for state in self.states or ()]

    def value(self, owner: Any) -> Any:
        """None if it is not known."""
        return None if owner is None else self.get(owner) if self.get else getattr(owner, self.key)

    def read(self, status: Any) -> tuple[Any, Quality]:
        value = self.value(self.owner(status))
        if value is None or (isinstance(value, float) and not isfinite(value)):
            return None, Quality.UNKNOWN
        if self.basis is Basis.CYCLE:
            return value, Quality.GOOD
        if self.signal and status.stale and status.input is not Input.NO_LINK:  # the other channels are still read
            return value, Quality.BAD_SIGNAL if self.signal in status.stale else Quality.GOOD
        return value, Quality.of(status)


def _all_with(*tags: Tag, **shared: Any) -> tuple[Tag, ...]:
    return tuple(replace(tag, **shared) for tag in tags)


def _from_forecast(*tags: Tag, while_learning: bool = False) -> tuple[Tag, ...]:
    def owner(now: StackStatus) -> Forecast | None:
        return now.forecast if while_learning or now.rul else None

    return tuple(replace(tag, owner=owner, basis=Basis.FORECAST, history=tag.data_type == "Double") for tag in tags)


def _has_cells(stack: StackSettings) -> bool:
    return stack.model != INDICATOR


def _highest_cell_v(stack: StackSettings) -> float:
    return MODELS.get(stack.model, StackModel).CELL_V[1]


def _health_scale(stack: StackSettings) -> tuple[str, Span | None]:
    signal = stack.signals.health
    return (signal.unit or "", signal.range) if signal else (MODELS[stack.model].HEALTH_UNIT, None)


def _life_left_percent(forecast: Any) -> float:
    left_h: float = forecast.rul.quantiles_h[0.5]
    return left_h and 100 * left_h / (left_h + max(float(forecast.operating_hours), 0.0))


# fmt: off
AGENT_OWN_TAGS = (
    Tag("Heartbeat", "heartbeat", "UInt32", "Rises with each cycle, also when every source is down",
        metric="cycles_total"),
    Tag("CycleTime", "cycle_time_s", "Double", "How long the last cycle took", "s"),
    Tag("Overruns", "overruns", "UInt32", "Cycles since the start that took longer than the poll interval",
        metric="overruns_total"),
    Tag("ReadErrors", "read_errors", "UInt32", "Failed reads since the start", metric="read_errors_total"),
    Tag("StoreOk", "store_ok", "Boolean", "False while results cannot be saved to disk"),
    Tag("Version", "version", "String", "The agent's release", get=lambda _: __version__, metric=""),
)
COUNT_TAGS = (  # of each quarter: `spares_tags` says which
    Tag("Expected", "expected", "Double", "Stacks that will end {}, on average", metric="spares_expected"),
    Tag("AtMost", "at_most", "UInt32", "Stacks that will end {}: no more than this, nine times in ten",
        metric="spares_at_most"),
    Tag("", "", "Double", "Variance of how many stacks will end {}, from what each does by itself",
        get=attrgetter("own_variance"), metric="spares_own_variance"),
    Tag("", "", "Double", "Standard deviation of how many stacks will end {}, from the error that they share",
        get=attrgetter("shared_sd"), metric="spares_shared_deviation"),
)
COUNTED_TAGS = _all_with(
    Tag("", "counted", "UInt32", "Stacks that are counted, as they have a forecast", metric="spares_stacks_counted"),
    Tag(f"{SPARES}.LeftOut", "left_out", "UInt32", "Stacks that are not counted, as they have no forecast",
        metric="spares_stacks_left_out"),
    owner=attrgetter("spares"),
)
STACK_TAGS = (
    Tag("RUL.Valid", "valid", "Boolean", "A forecast exists, and Input is running or idle"),
    Tag("State", "state", "Int32", "What the forecast rests on", states=State),
    Tag("Input", "input", "Int32", "What the stack's signals show", states=Input),
    Tag("Problem", "problem", "String", "Why Input is not running; empty when it is", metric=""),
    Tag("DataAge", "data_age_s", "Double", "Time since the last good reading", "s"),
    Tag("OperatingHours", "operating_hours", "Double", "Operating hours of this life", "h",
        basis=Basis.READING, metric="operating_seconds"),
    Tag("Health", "health", "Double", "The health value", basis=Basis.READING, history=True, scale=_health_scale),
    Tag("ReferenceVoltage", "reference_voltage_v", "Double",
        "Stack voltage that today's health would give at the rated point", "V",
        basis=Basis.READING, history=True, applies=_has_cells, scale=lambda own: ("V", _usual_span(own, "voltage"))),
)
FORECAST_TAGS = (
    *_from_forecast(
        Tag("", "trend_health", "Double", "Where the trend stands now, as a health value", column="", metric=""),
        Tag("", "limit_health", "Double", "Where life ends, as a health value", column="", metric=""),
        Tag("StateOfHealth", "state_of_health_percent", "Double", "100 when new, 0 at the end-of-life limit", "%",
            span=(0.0, 100.0), help="1 when new, 0 at the end-of-life limit"),
        Tag(LIFETIME, "", "Double", "Median remaining life, as a share of itself and the hours run", "%",
            span=(0.0, 100.0), get=_life_left_percent),
        Tag("LossRate", "loss_percent_per_1000h", "Double", "Rate of wear, as a share of the value when new",
            "%/1000 h", metric=""),
        Tag("LossRatePerCell", "loss_uv_per_h_per_cell", "Double", "Wear of a cell's voltage at the rated point",
            "µV/h", applies=_has_cells, metric=""),
        Tag("ReplacementDate", "replacement_time", "DateTime", "When the median life runs out at the recent duty",
            get=attrgetter("replacement_utc_s"), column="replacement_date", metric="replacement_timestamp_seconds"),
        Tag("RateChanged", "rate_changed", "Boolean", "The rate of wear has recently changed"),
    ),
    *_from_forecast(
        Tag("Warning", "warning", "Boolean", "The end may well come within the warning lead time, or Alarm is set"),
        Tag("Alarm", "alarm", "Boolean", "The end may well come within the alarm lead time, or has come"),
        Tag("Upset", "upset", "Boolean", "The stack has fallen far faster than wear does, and may come back"),
        Tag("StepSeen", "step_seen", "Boolean", "There is a lasting step that no event explains"),
        Tag("UnlikeExperience", "unlike_experience", "Boolean",
            "The stack's own record contradicts its experience or expected life"),
        Tag("", "prior_share", "Double", "How much of the forecast rests on experience or the data sheet, from 0 to 1",
            metric="prior_share_ratio"),
        while_learning=True,
    ),
    *_from_forecast(
        Tag("RUL.Limit", "limit", "String", "The key of end_of_life that is likeliest to be met first", metric=""),
        Tag("SwapPaysIn", "swap_pays_in_h", "Double", "Hours until a new stack lowers the mean cost of an hour", "h",
            applies=attrgetter("costs")),
        Tag("WearCost", "wear_cost_per_h", "Double", "What wear costs in energy in an operating hour, in money",
            applies=attrgetter("costs"), metric="wear_cost_per_hour"),
    ),
)
CELL_TAGS = _all_with(
    Tag("Cells.Weakest", "weakest", "Int32", "The cell with the worst voltage under load, counted from 1", metric=""),
    Tag("Cells.WeakestVoltage", "weakest_v", "Double", "The weakest cell's voltage when last under load", "V",
        scale=lambda stack: ("V", (0.0, _highest_cell_v(stack))), metric="weakest_cell_volts"),
    Tag("Cells.Variation", "variation_percent", "Double", "Standard deviation of cell voltages over their mean", "%",
        metric="cell_variation_ratio"),
    owner=attrgetter("cells"), basis=Basis.READING, applies=lambda stack: stack.signals.cell_voltages,
)
# fmt: on


def _signal_tag(kind: str, text: str, metric: str = "") -> Tag:
    name, description = f"Signals.{kind.title().replace('_', '')}", f"{text}: the last good reading"
    tag = Tag(name, "", "Double", description, basis=Basis.READING, signal=kind, metric=metric)
    return replace(tag, get=lambda now: now.signals.get(kind))


SIGNAL_TAGS = {kind: _signal_tag(kind, row.text, row.metric) for kind, row in KINDS.items() if row.text}


@cache
def rul_tags(*levels: float) -> tuple[Tag, ...]:
    """Their owner is a forecast, or a plan's."""

    def hours(name: str, text: str, get: Callable[[Any], Any], **more: Any) -> Tag:
        tag = Tag(f"RUL.{name}", f"rul_{name.lower()}_h", "Double", text, "h", get=get, **more)
        return replace(tag, scale=lambda stack: ("h", (0.0, stack.forecast.horizon_h)))

    def quantile(level: float) -> Tag:
        return hours(
            quantile_name(level),
            f"Remaining life: the end comes sooner with a chance of {100 * level:g} %",
            lambda own: own.rul and own.rul.quantiles_h.get(level),
            metric="rul_seconds",
            labels=(("level", f"{level:g}"),),  # `quantile` is kept for summaries
            help="Quantile of the remaining life, capped at the horizon",
        )

    text = "Mean remaining life, if the end comes within the horizon"
    mean = hours("Mean", text, lambda own: own.rul and own.rul.mean_h)
    chance = Tag(
        "RUL.ProbabilityWithinHorizon",
        "probability_within_horizon",
        "Double",
        "Chance that the end comes within the horizon",
        span=(0.0, 1.0),
        get=lambda own: own.rul and own.rul.probability_within_horizon,
        metric="within_horizon_ratio",
    )
    return _from_forecast(mean, *map(quantile, sorted(levels)), chance)


@cache
def plan_tags(plan: str, *levels: float) -> tuple[Tag, ...]:
    def owner(now: StackStatus) -> Any:
        return now.forecast.plans.get(plan) if now.forecast and now.rul else None

    text = "The plan lies far outside what the stack has seen"
    flag = Tag("Extrapolated", "extrapolated", "Boolean", text, basis=Basis.FORECAST, metric="plan_extrapolated")
    lives = (
        replace(
            tag,
            description=f"{tag.description}, under this plan",
            metric=f"plan_{tag.metric}" if tag.labels else "",  # only the quantiles
            help=f"{tag.help}, under a plan",
        )
        for tag in rul_tags(*levels)
    )
    return tuple(
        replace(tag, name=f"Plans.{plan}.{tag.name}", owner=owner, labels=(*tag.labels, ("plan", plan)))
        for tag in (*lives, flag)
    )


def spares_tags(quarter: int, span: str) -> Iterator[Tag]:
    prefix, when = ("", "in") if span == "within" else ("Total", "by the close of")
    for tag in COUNT_TAGS:
        yield replace(
            tag,
            name=tag.name and f"{SPARES}.Q{quarter}.{prefix}{tag.name}",
            description=tag.description.format(f"{when} quarter {quarter} from now"),
            owner=lambda now: getattr(now.spares, span)[quarter - 1],
            labels=(("quarter", str(quarter)), ("span", span)),
            help=tag.description.format("within a quarter or by its close"),
        )


SPANS = ("within", "by_close")
SPARES_TAGS = (*(tag for n in range(QUARTERS) for span in SPANS for tag in spares_tags(n + 1, span)), *COUNTED_TAGS)
AGENT_TAGS = tuple(tag for tag in (*AGENT_OWN_TAGS, *SPARES_TAGS) if tag.name)


def stack_tags(stack: StackSettings) -> tuple[Tag, ...]:
    """Those that the stack has on OPC UA and MQTT, with its own units and spans."""
    levels = stack.forecast.quantiles
    plans = (tag for plan in stack.plans for tag in plan_tags(plan, *levels))
    channels = {channel.kind: channel for channel in stack.signals.channels() if channel.kind in SIGNAL_TAGS}
    signals = (_signal_of(stack, channel) for channel in channels.values())
    return tuple(
        _scaled(tag, *tag.scale(stack)) if tag.scale else tag
        for tag in (*rul_tags(*levels), *STACK_TAGS, *FORECAST_TAGS, *plans, *signals, *CELL_TAGS)
        if tag.name and tag.applies(stack)
    )


def tags_by_stack(config: Config) -> dict[str, tuple[Tag, ...]]:
    """Like stacks share one tuple, so that a large site costs little memory."""
    shared: dict[tuple[Tag, ...], tuple[Tag, ...]] = {}
    return {name: shared.setdefault(tags := stack_tags(stack), tags) for name, stack in config.stacks.items()}


def all_tags(config: Config) -> Iterator[tuple[str, str | None, Tag]]:
    """Each tag with its NodeId's string, and the name of its stack if it has one."""
    for name, tags in tags_by_stack(config).items():
        yield from ((f"{stack_path(name)}.{tag.name}", name, tag) for tag in tags)
    yield from ((f"{AGENT}.{tag.name}", None, tag) for tag in AGENT_TAGS)


def stack_path(stack: str) -> str:
    return f"{STACKS}.{stack}"


def status_at(stored: Forecast) -> StackStatus:
    """The stack as it stood when the bin closed, for its tags to be read from."""
    measured = {key: getattr(stored, key) for key in ("operating_hours", "health", "reference_voltage_v")}
    return StackStatus(input=Input.RUNNING, signals={}, forecast=stored, **measured)


def as_datetime(utc_s: float) -> Any:
    return EPOCH + timedelta(seconds=utc_s)  # fromtimestamp refuses some years on Windows


def iso_time(utc_s: float, timespec: str = "seconds") -> str:
    return str(as_datetime(utc_s).isoformat(timespec=timespec)).replace("+00:00", "Z")


@cache
def _scaled(tag: Tag, unit: str, span: Span | None) -> Tag:
    return replace(tag, unit=unit, span=span)


def _signal_of(stack: StackSettings, channel: Channel) -> Tag:
    given, (factor, shift) = channel.signal.range, channel.conversion
    span = (given[0] * factor + shift, given[1] * factor + shift) if given else _usual_span(stack, channel.kind)
    return _scaled(SIGNAL_TAGS[channel.kind], channel.standard_unit, span)


def _usual_span(stack: StackSettings, kind: str) -> Span | None:
    if stack.model == INDICATOR or not (stack.rated and stack.cells):
        return None
    temperatures = (0.0, float(MODELS[stack.model].RATED_RANGE_C[1]))
    return {
        "current": (0.0, 2 * stack.rated.current_a),
        "voltage": (0.0, round(_highest_cell_v(stack) * stack.cells, 1)),
        "temperature": temperatures,
        "inlet_temperature": temperatures,
    }.get(kind)
