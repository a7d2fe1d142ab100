"""Every published tag: its name, type, unit and meaning, and where its value comes from."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import Enum, IntEnum, auto
from functools import partial
from math import isfinite
from operator import attrgetter
from typing import Any, Literal, TypeAlias

from edge_agent.config.forecast import quantile_name
from edge_agent.config.root import Config
from edge_agent.config.signals import Channel
from edge_agent.config.stack import INDICATOR, StackSettings
from edge_agent.core.status import QUARTERS, Forecast, Input, StackStatus, State
from edge_agent.models import MODELS

NAMESPACE = "urn:fuelcell-edge-agent"
NAMESPACE_INDEX = 2
AGENT = "Agent"
STACKS = "Stacks"
LIFETIME = "Lifetime"
SPARES = "Spares"

_HIGHEST_CELL_V = 1.3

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


_BY_INPUT = {Input.BAD_SIGNAL: Quality.BAD_SIGNAL, Input.NO_LINK: Quality.NO_LINK}


def input_quality(stack: StackStatus) -> Quality:
    return _BY_INPUT.get(stack.input, Quality.GOOD)


@dataclass(frozen=True, slots=True)
class Tag:
    name: str  # under its stack, or under Agent
    data_type: DataType
    description: str
    # Of a StackStatus or the AgentStatus. It is None if unknown, and a date is in seconds since 1970.
    value: Callable[[Any], Any] = field(compare=False)
    basis: Basis = Basis.CYCLE
    unit: str = ""
    span: Span | None = None  # for the scale of a gauge; a value may lie outside it
    states: type[IntEnum] | None = None
    recorded: Callable[[Forecast], Any] | None = field(default=None, compare=False)  # its value in a stored bin
    signal: str = ""  # the kind of signal that it shows, if it shows one

    @property
    def state_names(self) -> list[str]:
        return [state.name.lower() for state in self.states or ()]

    def read(self, status: Any) -> tuple[Any, Quality]:
        value = self.value(status)
        if value is None or (isinstance(value, float) and not isfinite(value)):
            return None, Quality.UNKNOWN
        if self.basis is Basis.CYCLE:
            return value, Quality.GOOD
        if self.signal and status.stale and status.input is not Input.NO_LINK:  # the other channels are still read
            return value, Quality.BAD_SIGNAL if self.signal in status.stale else Quality.GOOD
        return value, input_quality(status)


def _own(name: str, type: DataType, field: str, description: str, **more: Any) -> Tag:
    return Tag(name, type, description, attrgetter(field), **more)


def _spares(number: int) -> Iterator[Tag]:
    def tag(name: str, type: DataType, span: str, field: str, text: str) -> Tag:
        return Tag(
            f"{SPARES}.Q{number}.{name}", type, text, lambda now: getattr(getattr(now.spares, span)[number - 1], field)
        )

    for prefix, span, when in ("", "within", "in"), ("Total", "by_close", "by the close of"):
        text = f"Stacks that will end {when} quarter {number} from now"
        yield tag(f"{prefix}Expected", "Double", span, "expected", f"{text}, on average")
        yield tag(f"{prefix}AtMost", "UInt32", span, "at_most", f"{text}: no more than this, nine times in ten")


AGENT_TAGS = (
    _own("Heartbeat", "UInt32", "heartbeat", "Rises with each cycle, also when every source is down"),
    _own("CycleTime", "Double", "cycle_time_s", "How long the last cycle took", unit="s"),
    _own("Overruns", "UInt32", "overruns", "Cycles since the start that took longer than the poll interval"),
    _own("ReadErrors", "UInt32", "read_errors", "Failed reads since the start"),
    _own("StoreOk", "Boolean", "store_ok", "False while results cannot be saved to disk"),
    *(tag for number in range(1, QUARTERS + 1) for tag in _spares(number)),
    _own(f"{SPARES}.LeftOut", "UInt32", "spares.left_out", "Stacks that are not counted, as they have no forecast"),
)

_FLAGS = (
    ("Upset", "upset", "The stack has fallen far faster than wear does, and may come back"),
    ("StepSeen", "step_seen", "There is a lasting step that no event explains"),
    ("UnlikeExperience", "unlike_experience", "The stack's own record contradicts its experience or expected life"),
)

_SIGNALS = {
    "current": "Stack current",
    "voltage": "Stack voltage",
    "temperature": "Stack temperature",
    "inlet_temperature": "Inlet temperature",
    "fuel_flow": "Fuel flow",
    "air_flow": "Air flow",
    "operating_hours": "The controller's hour counter",
    "health": "The health indicator",
}


def stack_path(stack: str) -> str:
    return f"{STACKS}.{stack}"


def all_tags(config: Config) -> Iterator[tuple[str, str | None, Tag]]:
    """Each tag with its NodeId's string, and the name of its stack if it has one."""
    for name, tags in tags_by_stack(config).items():
        for tag in tags:
            yield f"{stack_path(name)}.{tag.name}", name, tag
    for tag in AGENT_TAGS:
        yield f"{AGENT}.{tag.name}", None, tag


def tags_by_stack(config: Config) -> dict[str, tuple[Tag, ...]]:
    """Like stacks share one tuple, so that a large site costs little memory."""
    shared: dict[tuple[Tag, ...], tuple[Tag, ...]] = {}
    return {name: shared.setdefault(tags := stack_tags(stack), tags) for name, stack in config.stacks.items()}


def stack_tags(stack: StackSettings) -> tuple[Tag, ...]:
    return (
        *_remaining_life(stack),
        _own("State", "Int32", "state", "What the forecast rests on", states=State),
        _own("Input", "Int32", "input", "What the stack's signals show", states=Input),
        _own("Problem", "String", "problem", "Why Input is not running; empty when it is"),
        _own("DataAge", "Double", "data_age_s", "Time since the last good reading", unit="s"),
        *_condition(stack),
        *_outlook(stack),
        *(tag for plan in stack.plans for tag in _plan(stack, plan)),
        *(_signal(stack, channel) for channel in stack.signals.channels() if channel.kind in _SIGNALS),
        *(_CELL_TAGS if stack.signals.cell_voltages else ()),
    )


def _forecast(name: str, type: DataType, get: Callable[[Any], Any], description: str, **more: Any) -> Tag:
    """A tag that `get` takes from a forecast with a remaining life."""

    def recorded(forecast: Forecast | None) -> Any:
        return get(forecast) if forecast and forecast.rul else None

    history = recorded if type == "Double" else None
    return Tag(name, type, description, lambda now: recorded(now.forecast), Basis.FORECAST, recorded=history, **more)


def _rul_fields(stack: StackSettings) -> Iterator[tuple[str, Callable[[Any], Any], str, dict[str, Any]]]:
    """Name, value, description and scale. The value is taken from a forecast or from a plan's."""
    hours = {"unit": "h", "span": (0.0, stack.forecast.horizon_h)}
    yield "RUL.Mean", attrgetter("rul.mean_h"), "Mean remaining life, if the end comes within the horizon", hours
    for level in sorted(stack.forecast.quantiles):
        text = f"Remaining life: the end comes sooner with a chance of {100 * level:g} %"
        yield f"RUL.{quantile_name(level)}", partial(_quantile_h, level), text, hours
    text, chance = "Chance that the end comes within the horizon", attrgetter("rul.probability_within_horizon")
    yield "RUL.ProbabilityWithinHorizon", chance, text, {"span": (0.0, 1.0)}


def _quantile_h(level: float, forecast: Any) -> Any:
    return forecast.rul.quantiles_h.get(level)


def _remaining_life(stack: StackSettings) -> Iterator[Tag]:
    for name, get, text, more in _rul_fields(stack):
        yield _forecast(name, "Double", get, text, **more)
    yield _own("RUL.Valid", "Boolean", "valid", "A forecast exists, and Input is running or idle")


def _condition(stack: StackSettings) -> Iterator[Tag]:
    def estimate(name: str, field: str, text: str, unit: str, span: Span | None) -> Tag:
        return Tag(name, "Double", text, attrgetter(field), Basis.READING, unit, span, recorded=attrgetter(field))

    text = "Operating hours of this life"
    yield _own("OperatingHours", "Double", "operating_hours", text, basis=Basis.READING, unit="h")
    if signal := stack.signals.health:
        yield estimate("Health", "health", "The health value", signal.unit or "", signal.range)
    else:
        yield estimate("Health", "health", "The health value", MODELS[stack.model].HEALTH_UNIT, None)
        text = "Stack voltage that today's health would give at the rated point"
        yield estimate("ReferenceVoltage", "reference_voltage_v", text, "V", _usual_span(stack, "voltage"))


def _outlook(stack: StackSettings) -> Iterator[Tag]:
    def tag(name: str, type: DataType, field: str, description: str, **more: Any) -> Tag:
        return _forecast(name, type, attrgetter(field), description, **more)

    text = "100 when new, 0 at the end-of-life limit"
    yield tag("StateOfHealth", "Double", "state_of_health_percent", text, unit="%", span=(0.0, 100.0))
    text = "Median remaining life, as a share of itself and the hours run"
    yield _forecast(LIFETIME, "Double", _life_left_percent, text, unit="%", span=(0.0, 100.0))
    text = "Rate of wear, as a share of the value when new"
    yield tag("LossRate", "Double", "loss_percent_per_1000h", text, unit="%/1000 h")
    if stack.model != INDICATOR:
        text = "Voltage that a cell loses at the rated point"
        yield tag("LossRatePerCell", "Double", "loss_uv_per_h_per_cell", text, unit="µV/h")
    yield tag("ReplacementDate", "DateTime", "replacement_utc_s", "When the median life runs out at the recent duty")
    yield tag("RateChanged", "Boolean", "rate_changed", "The rate of wear has recently changed")
    yield tag("Warning", "Boolean", "warning", "P05 is under the warning lead time, or Alarm is set")
    yield tag("Alarm", "Boolean", "alarm", "P05 is under the alarm lead time; with none set, life has ended")
    for name, flag, text in _FLAGS:  # an upset can come before the first remaining life
        yield Tag(name, "Boolean", text, partial(_flag, flag), Basis.FORECAST)


def _flag(name: str, now: StackStatus) -> bool | None:
    return getattr(now.forecast, name, None)


def _plan(stack: StackSettings, plan: str) -> Iterator[Tag]:
    def tag(name: str, type: DataType, get: Callable[[Any], Any], text: str, **more: Any) -> Tag:
        return _forecast(
            f"Plans.{plan}.{name}", type, lambda f: get(f.plans[plan]) if plan in f.plans else None, text, **more
        )

    for name, get, text, more in _rul_fields(stack):
        yield tag(name, "Double", get, f"{text}, under this plan", **more)
    yield tag(
        "Extrapolated", "Boolean", attrgetter("extrapolated"), "The plan lies far outside what the stack has seen"
    )


def _life_left_percent(forecast: Any) -> float:
    left_h: float = forecast.rul.quantiles_h[0.5]
    return left_h and 100 * left_h / (left_h + max(float(forecast.operating_hours), 0.0))


def _signal(stack: StackSettings, channel: Channel) -> Tag:
    kind, given, (factor, shift) = channel.kind, channel.signal.range, channel.conversion
    return Tag(
        f"Signals.{kind.title().replace('_', '')}",
        "Double",
        f"{_SIGNALS[kind]}: the last good reading",
        lambda now: now.signals.get(kind),
        Basis.READING,
        channel.standard_unit,
        (given[0] * factor + shift, given[1] * factor + shift) if given else _usual_span(stack, kind),
        signal=kind,
    )


def _usual_span(stack: StackSettings, kind: str) -> Span | None:
    if stack.model == INDICATOR or not (stack.rated and stack.cells):
        return None
    temperatures = (0.0, float(MODELS[stack.model].RATED_RANGE_C[1]))
    return {
        "current": (0.0, 2 * stack.rated.current_a),
        "voltage": (0.0, round(_HIGHEST_CELL_V * stack.cells, 1)),
        "temperature": temperatures,
        "inlet_temperature": temperatures,
    }.get(kind)


def _cell(name: str, type: DataType, field: str, description: str, **more: Any) -> Tag:
    return Tag(f"Cells.{name}", type, description, lambda now: getattr(now.cells, field, None), Basis.READING, **more)


_CELL_TAGS = (
    _cell("Weakest", "Int32", "weakest", "The cell with the lowest voltage under load, counted from 1"),
    _cell(
        "WeakestVoltage",
        "Double",
        "weakest_v",
        "The weakest cell's voltage when last under load",
        unit="V",
        span=(0.0, _HIGHEST_CELL_V),
    ),
    _cell("Variation", "Double", "variation_percent", "Standard deviation of cell voltages over their mean", unit="%"),
)
