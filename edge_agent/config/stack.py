"""The `[stacks.NAME]` tables."""

import re
from collections.abc import Iterator
from os import PathLike
from typing import Annotated, Any

from pydantic import Field, ValidationInfo, field_validator

from edge_agent.config.forecast import ForecastSettings
from edge_agent.config.knowledge import Note, Plan
from edge_agent.config.signals import MOST_CELLS, Signal, Signals, Target
from edge_agent.core.errors import suggest
from edge_agent.core.schema import FilePath, Flag, Mistake, Number, Positive, Raw, Table, Whole, one_of, subtable
from edge_agent.models import MODELS
from edge_agent.models.base import Nameplate, StackModel

INDICATOR = "indicator"
_STACK_SIGNALS = ("current", "voltage", "temperature")
_NAMEPLATE_KEYS = ("cells", "cell_area_cm2", "rated")


class Rated(Table):
    current_a: Positive
    temperature_c: Number
    voltage_v: Positive | None = None  # of the whole stack when new


class EndOfLife(Table):
    voltage_loss_percent: Annotated[Positive, Field(lt=100)] | None = None
    voltage_v: Positive | None = None
    health_above: Number | None = None
    health_below: Number | None = None

    @classmethod
    def rules(cls, raw: Raw) -> Iterator[Mistake]:
        yield from one_of(raw, *cls.model_fields)


class LeadTimes(Table):
    warning_h: Positive | None = None
    alarm_h: Positive | None = None

    def conflicts(self) -> Iterator[Mistake]:
        if self.warning_h and self.alarm_h and self.alarm_h > self.warning_h:
            yield ("alarm_h",), "should be shorter than warning_h: the warning comes first"


class StackSettings(Table):
    model: str
    source: str | None = None
    cells: Annotated[Whole, Field(ge=1, le=MOST_CELLS)] | None = None
    cell_area_cm2: Positive | None = None
    rated: Rated | None = None
    end_of_life: EndOfLife
    parameters: Annotated[Any, Field(validate_default=True)] = {}  # the model's own table
    forecast: ForecastSettings = Field(default_factory=ForecastSettings)
    lead_times: LeadTimes = Field(default_factory=LeadTimes)
    expected_life_h: Annotated[Positive, Field(le=1e9)] | None = None
    experience: tuple[FilePath, ...] = ()
    own_experience: Flag = True  # whether the lives that `reset` has ended count too
    plans: Annotated[dict[str, Plan], Field(max_length=20)] = {}
    events: tuple[Note, ...] = ()
    longest_upset_h: Annotated[Number, Field(ge=0)] = 720.0
    signals: Signals = Field(default_factory=Signals)
    write_back: dict[str, Target] = {}
    max_gap_h: Positive = 1.0
    idle_below_a: Positive | None = None
    frozen_after_s: Annotated[Number, Field(ge=0)] | None = None

    @classmethod
    def rules(cls, raw: Raw) -> Iterator[Mistake]:
        model, limit = str(raw.get("model")), subtable(raw, "end_of_life")
        if model == INDICATOR:
            for key in raw.keys() & {"parameters", "idle_below_a", "plans"}:
                yield (key,), "does not apply to an indicator; remove it"
            for key in limit.keys() & {"voltage_v", "voltage_loss_percent"}:
                yield ("end_of_life", key), "an indicator has no voltage; give health_above or health_below"
        elif model in MODELS:
            for key in _NAMEPLATE_KEYS:
                if key not in raw:
                    yield (key,), f"is missing; a {model} stack needs it from the nameplate"
            if "health_below" in limit:
                yield ("end_of_life", "health_below"), f"a {model} stack's health value rises; give health_above"
        elif "model" in raw:
            yield ("model",), f"{model!r} is not known; {suggest(model, [*MODELS, INDICATOR])}"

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
        for table, volts in (("rated", self.rated.voltage_v), ("end_of_life", self.end_of_life.voltage_v)):
            if volts and not 0.2 <= volts / self.cells <= 1.3:
                yield (table, "voltage_v"), f"is {volts / self.cells:.3g} V per cell; give the whole stack's voltage"
        if (self.end_of_life.voltage_v or 0) >= (self.rated.voltage_v or float("inf")):
            yield ("end_of_life", "voltage_v"), "should be under rated.voltage_v"

    def mistakes_in_plan(self, plan: Plan) -> Iterator[Mistake]:
        assert self.rated
        reach_k = 2 * MODELS[self.model].WARM_WITHIN_K
        if plan.temperature_c is not None and abs(plan.temperature_c - self.rated.temperature_c) > reach_k:
            yield ("temperature_c",), f"should be within {reach_k:g} K of the rated {self.rated.temperature_c:g} degC"
        if plan.current_a is not None and plan.current_a > 3 * self.rated.current_a:
            yield ("current_a",), f"should be at most three times the rated {self.rated.current_a:g} A"

    @property
    def required_signals(self) -> tuple[str, ...]:
        return required_signals(self.model)

    def as_recorded(self) -> "StackSettings":
        """The stack as files know it: without the signals that have no column."""
        absent = {kind: None for kind, signal in self.signals if isinstance(signal, Signal) and not signal.column}
        return self.model_copy(update={"signals": self.signals.model_copy(update=absent)})

    def physics(self) -> StackModel:
        """The model of a fuel-cell stack. An indicator has none."""
        assert self.rated and self.cells and self.cell_area_cm2
        nameplate = Nameplate(self.cells, self.cell_area_cm2, self.rated.current_a, self.rated.temperature_c + 273.15)
        return MODELS[self.model](nameplate, self.parameters)


def required_signals(model: str) -> tuple[str, ...]:
    return ("health",) if model == INDICATOR else _STACK_SIGNALS
