"""The whole configuration, and the rules that span its tables."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, ModelWrapValidatorHandler, ValidationError, ValidationInfo, field_validator, model_validator

from edge_agent.config.history import HistorySettings
from edge_agent.config.like import Likes
from edge_agent.config.mqtt import MqttSettings
from edge_agent.config.server import ServerSettings
from edge_agent.config.signals import TABLES, raw_signals
from edge_agent.config.sources import PROTOCOLS, ModbusSource, SourceSettings, source_conflicts
from edge_agent.config.stack import INDICATOR, StackSettings, model_named, required_signals
from edge_agent.config.web import WebSettings
from edge_agent.config.write_back import write_back_conflicts
from edge_agent.core.errors import suggest
from edge_agent.core.schema import FilePath, Mistake, Positive, Raw, Table, invalid, mistakes_in, subtable
from edge_agent.models import MODELS

LONGEST_NAME = 100


class AgentSettings(Table):
    state_dir: Annotated[FilePath, Field(validate_default=True)] = Path("state")
    poll_interval_s: Annotated[Positive, Field(ge=0.02, le=3600)] = 1.0
    max_gap_h: Positive = 1.0


class Config(Table):
    # Validated from {}, so that default paths too start at the file's folder.
    agent: AgentSettings = Field(default={}, validate_default=True)
    opcua_server: ServerSettings = Field(default={}, validate_default=True)
    web: WebSettings | None = None
    mqtt: MqttSettings | None = None
    history: HistorySettings = Field(default_factory=HistorySettings)
    sources: dict[str, SourceSettings] = {}
    stacks: dict[str, StackSettings] = {}

    @classmethod
    def rules(cls, raw: Raw) -> Iterator[Mistake]:
        stacks = subtable(raw, "stacks")
        if not stacks:
            yield ("stacks",), "there is no stack; add a [stacks.NAME] table, as `edge-agent init` prints it"
        for name in stacks:
            stack = subtable(stacks, name)
            for path, text in (*_naming(name, stacks), *_mapping(stack), *_wiring(stack, subtable(raw, "sources"))):
                yield ("stacks", name, *path), text

    @model_validator(mode="wrap")
    @classmethod
    def _with_likes_spelled_out(cls, raw: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        if not isinstance(raw, dict) or not subtable(raw, "stacks"):
            return validate(raw)
        likes = Likes(raw["stacks"])
        try:
            config = validate(raw | {"stacks": likes.stacks})
        except ValidationError as error:
            raise invalid(likes.mistakes(mistakes_in(error))) from None
        if mistakes := likes.mistakes([]):
            raise invalid(mistakes)
        return config

    @field_validator("stacks")
    @classmethod
    def _inherit_gap(cls, stacks: dict[str, StackSettings], info: ValidationInfo) -> dict[str, StackSettings]:
        shared = {"max_gap_h": info.data["agent"].max_gap_h} if "agent" in info.data else {}
        return {
            name: stack if "max_gap_h" in stack.model_fields_set else stack.model_copy(update=shared)
            for name, stack in stacks.items()
        }

    def conflicts(self) -> Iterator[Mistake]:
        yield from source_conflicts(self.sources)
        yield from write_back_conflicts(self.stacks, self.sources)
        for name, stack in self.stacks.items():
            if isinstance(source := self.sources.get(stack.source or ""), ModbusSource):
                yield from ((("stacks", name, *path), text) for path, text in _far_exponents(stack, source))
        for name in self.history.stack.names.keys() - self.stacks.keys() if self.history.stack else ():
            yield ("history", "stack", "names", name), f"there is no such stack; {suggest(name, self.stacks)}"


def _far_exponents(stack: StackSettings, source: ModbusSource) -> Iterator[Mistake]:
    longest: dict[str, int] = {}  # of the cells too, only one is told
    for kind, _, signal in stack.signals.channels():
        if signal.exponent:
            longest[kind] = max(len(signal.request), longest.get(kind, 0))
    for kind, length in longest.items():
        if length > source.max_registers:
            reason = f"with its value it spans {length} registers, and one request takes {source.max_registers}"
            yield ("signals", kind, "exponent"), f"{reason}; check the address, and the source's max_registers"


def _naming(name: str, stacks: Raw) -> Iterator[Mistake]:
    if not name.strip() or not name.isprintable() or len(name) > LONGEST_NAME:
        yield (), f"a stack's name should be 1 to {LONGEST_NAME} printable characters"
    for other in stacks:
        if name.startswith(f"{other}."):
            yield (), f"its tags would mix with those of stack {other!r}; rename one"


def _mapping(stack: Raw) -> Iterator[Mistake]:
    model, signals = model_named(stack.get("model")), subtable(stack, "signals")
    if model != INDICATOR and model not in MODELS:
        return
    for kind in required_signals(model, signals):
        if kind not in signals:
            yield ("signals", kind), f"is missing; model {model!r} needs it" + ", or power" * (kind == "current")
    if model != INDICATOR and "health" in signals:
        yield ("signals", "health"), f'model {model!r} estimates health itself; remove it, or set model = "indicator"'


def _wiring(stack: Raw, sources: Raw) -> Iterator[Mistake]:
    source = stack.get("source")
    if not isinstance(source, str):
        return
    if source not in sources:
        yield ("source",), f"there is no [sources.{source}]; {suggest(source, sources) if sources else 'add it'}"
        return
    protocol = str(subtable(sources, source).get("protocol"))
    if protocol not in PROTOCOLS:
        return
    keys = ("node",) if protocol == "opcua" else tuple(TABLES)
    for kind, signal in raw_signals(subtable(stack, "signals")):
        if signal.keys().isdisjoint(keys):
            yield ("signals", kind), f"source {source!r} speaks {protocol}, so give {' or '.join(keys)}"
