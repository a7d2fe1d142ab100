"""The `[stacks.NAME]` tables."""

import re
from collections.abc import Collection, Iterator
from os import PathLike
from typing import Annotated, Any

from pydantic import Field, ValidationInfo, field_validator

from edge_agent.config.end_of_life import EndOfLife, misfits
from edge_agent.config.forecast import ForecastSettings
from edge_agent.config.knowledge import Note, Plan
from edge_agent.config.signals import MOST_CELLS, Signals, Target
from edge_agent.core.errors import suggest
from edge_agent.core.schema import FilePath, Flag, Mistake, Number, Positive, Raw, Table, Whole, subtable, with_keys
from edge_agent.core.signals import KINDS
from edge_agent.models import MODELS, criteria
from edge_agent.models.base import Nameplate, StackModel
from edge_agent.models.criteria import CRITERIA

INDICATOR = "indicator"
_STACK_SIGNALS = ("current", "voltage", "temperature")
_ANY_UNITS_SIGNALS = ("current", "temperature", "operating_hours", "running", "starts", "cell_voltages")
_NAMEPLATE_KEYS = ("cells", "cell_area_cm2", "rated")


@with_keys({kind.field: kind.influence.takes for kind in KINDS.values() if kind.influence})
class Rated(Table):
    current_a: Positive
    temperature_c: Number
    voltage_v: Positive | None = None  # of the whole stack when new


class Costs(Table):
    """In any one currency."""

    stack: Annotated[Positive, Field(le=1e15)]
    energy_per_kwh: Annotated[Positive, Field(le=1e15)]


class LeadTimes(Table):
    warning_h: Positive | None = None
    alarm_h: Positive | None = None

    def conflicts(self) -> Iterator[Mistake]:
        if self.warning_h and self.alarm_h and self.alarm_h > self.warning_h:
            yield ("alarm_h",), "should be shorter than warning_h: the warning comes first"


class StackSettings(Table):
    model: str
    serial: Annotated[str, Field(max_length=100)] | None = None
    source: str | None = None
    cells: Annotated[Whole, Field(ge=1, le=MOST_CELLS)] | None = None
    cell_area_cm2: Positive | None = None
    rated: Rated | None = None
    end_of_life: EndOfLife
    parameters: Annotated[Any, Field(validate_default=True)] = {}  # the model's own table
    forecast: ForecastSettings = Field(default_factory=ForecastSettings)
    lead_times: LeadTimes = Field(default_factory=LeadTimes)
    expected_life_h: Annotated[Positive, Field(le=1e9)] | None = None
    guarantee_percent_per_1000h: Annotated[Positive, Field(lt=100)] | None = None
    experience: tuple[FilePath, ...] = ()
    own_experience: Flag = True  # whether the lives that `reset` has ended count too
    plans: Annotated[dict[str, Plan], Field(max_length=20)] = {}
    events: tuple[Note, ...] = ()
    longest_upset_h: Annotated[Number, Field(ge=0)] = 720.0
    costs: Costs | None = None
    signals: Signals = Field(default_factory=Signals)
    write_back: dict[str, Target] = {}
    max_gap_h: Positive = 1.0
    idle_below_a: Positive | None = None
    frozen_after_s: Annotated[Number, Field(ge=0)] | None = None

    @classmethod
    def rules(cls, raw: Raw) -> Iterator[Mistake]:
        model, limits = model_named(raw.get("model")), subtable(raw, "end_of_life")
        if model == INDICATOR or model in MODELS:
            kind = MODELS[model].DIRECTION if model in MODELS else criteria.INDICATOR
            yield from ((("end_of_life", *key), text) for key, text in misfits(limits, kind))
        if model == INDICATOR:
            for key in raw.keys() & {"parameters", "idle_below_a", "plans", "costs", "guarantee_percent_per_1000h"}:
                yield (key,), "does not apply to an indicator; remove it"
        elif model in MODELS:
            for key in _NAMEPLATE_KEYS:
                if key not in raw:
                    yield (key,), f"is missing; a {model} stack needs it from the nameplate"
        elif "model" in raw:
            yield ("model",), f"{model!r} is not known; {suggest(model, [*MODELS, INDICATOR])}"

    @field_validator("model")
    @classmethod
    def _in_either_spelling(cls, model: str) -> str:
        return model_named(model)

    @field_validator("parameters")
    @classmethod
    def _parameters_of_the_model(cls, raw: Any, info: ValidationInfo) -> Any:
        model = MODELS.get(info.data.get("model", ""))
        return model.Parameters.model_validate(raw) if model else None

    @field_validator("experience", mode="before")
    @classmethod
    def _one_file_or_several(cls, raw: Any) -> Any:
        return [raw] if isinstance(raw, str | PathLike) else raw

    def conflicts(self) -> Iterator[Mistake]:
        if self.model == INDICATOR or not (self.rated and self.cells and self.cell_area_cm2):
            return
        if self.plans and self.forecast.method != "adaptive":
            yield ("plans",), 'only the method "adaptive" knows how wear goes with duty; choose it, or remove the plans'
        for name, plan in self.plans.items():
            if not re.fullmatch(r"[^\W_][\w-]{0,39}", name):
                yield (
                    ("plans", name),
                    "the name is part of tags and columns; use up to 40 letters, digits, - or _",
                )
            yield from ((("plans", name, *key), text) for key, text in self.mistakes_in_plan(plan))
        coldest, hottest = MODELS[self.model].RATED_RANGE_C
        if not coldest <= self.rated.temperature_c <= hottest:
            yield ("rated", "temperature_c"), f"should be from {coldest} to {hottest} degC for a {self.model} stack"
        if not 0.005 <= (density := self.rated.current_a / self.cell_area_cm2) <= 5:
            yield ("cell_area_cm2",), f"gives {density:.3g} A/cm2 at the rated current; give one cell's area in cm2"
        yield from self._mistakes_in_limits(self.rated, self.cells)

    def _mistakes_in_limits(self, rated: Rated, cells: int) -> Iterator[Mistake]:
        model, new_v = MODELS[self.model], rated.voltage_v and rated.voltage_v / cells
        (least_v, most_v), direction = model.CELL_V, model.DIRECTION
        if new_v and not least_v <= new_v <= most_v:
            yield ("rated", "voltage_v"), f"is {new_v:.3g} V per cell; give the whole stack's voltage"
            return
        for key, cell_v in self.limit_voltages().items():
            means = "is" if key == "voltage_v" else "means"
            if not least_v <= cell_v <= most_v:
                remedy = "give the whole stack's voltage" if key == "voltage_v" else "check it, and the nameplate"
                yield ("end_of_life", key), f"{means} {cell_v:.3g} V per cell; {remedy}"
            elif new_v and direction * (cell_v - new_v) <= 0:
                side = "over" if direction > 0 else "under"
                text = f"is met when new: it {means} {cells * cell_v:.4g} V, which should be {side} rated.voltage_v"
                yield ("end_of_life", key), text
            elif not new_v and (key != "voltage_v" or direction > 0) and model.is_better_than_new(cell_v):
                text = f"is met when new: it {means} {cell_v:.3g} V per cell at the rated point"
                yield ("end_of_life", key), f"{text}; check it, or give this stack's own rated.voltage_v"
        for key, value in self.end_of_life.given.items():
            if CRITERIA[key].as_run and value <= getattr(rated, key):
                yield ("end_of_life", key), f"is met when new; it should be over rated.{key}, at which a new stack runs"

    def limit_voltages(self) -> dict[str, float]:
        """A cell's voltage at the rated point, for each limit that sets one."""
        limits = self.end_of_life.given.items()
        return {key: cell_v(value, self.physics()) for key, value in limits if (cell_v := CRITERIA[key].cell_v)}

    def mistakes_in_plan(self, plan: Plan) -> Iterator[Mistake]:
        assert self.rated
        reach_k = 2 * MODELS[self.model].WARM_WITHIN_K
        if plan.temperature_c is not None and abs(plan.temperature_c - self.rated.temperature_c) > reach_k:
            yield ("temperature_c",), f"should be within {reach_k:g} K of the rated {self.rated.temperature_c:g} degC"
        if plan.current_a is not None and plan.current_a > 3 * self.rated.current_a:
            yield ("current_a",), f"should be at most three times the rated {self.rated.current_a:g} A"

    @property
    def direction(self) -> int:
        """That in which wear moves the voltage. An indicator's cells are taken for those of a fuel cell."""
        return MODELS.get(self.model, StackModel).DIRECTION

    @property
    def required_signals(self) -> tuple[str, ...]:
        return required_signals(self.model, [kind for kind, signal in self.signals if signal])

    @property
    def unused_signals(self) -> list[str]:
        """Those that are mapped and published, and have no part in the forecast."""
        used = *self.required_signals, *_ANY_UNITS_SIGNALS, *getattr(MODELS.get(self.model), "READS", ())
        return [kind for kind, signal in self.signals if signal and kind not in used]

    def as_recorded(self) -> "StackSettings":
        """The stack as files know it: without the signals that have no column."""
        kept = {kind: tuple(each for each in self.signals.of(kind) if each.column) for kind in KINDS}
        signals = {kind: some if len(some) > 1 else next(iter(some), None) for kind, some in kept.items()}
        return self.model_copy(update={"signals": self.signals.model_copy(update=signals)})

    def physics(self) -> StackModel:
        """An indicator has none."""
        assert self.rated and self.cells and self.cell_area_cm2
        nameplate = Nameplate(self.cells, self.cell_area_cm2, self.rated.current_a, self.rated.temperature_c + 273.15)
        return MODELS[self.model](nameplate, self.parameters)


def model_named(name: object) -> str:
    return str(name).replace("electrolyzer", "electrolyser")


def required_signals(model: str, mapped: Collection[str]) -> tuple[str, ...]:
    if model == INDICATOR:
        return ("health",)
    return ("power", *_STACK_SIGNALS[1:]) if "power" in mapped and "current" not in mapped else _STACK_SIGNALS
