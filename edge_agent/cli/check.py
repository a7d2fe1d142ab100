import sqlite3
from argparse import Namespace
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from edge_agent.cli.arguments import CONFIG, argument, command
from edge_agent.config.load import load_config, refusal, stacks_spelled_out
from edge_agent.config.root import Config
from edge_agent.config.toml import toml_key, toml_value
from edge_agent.core.errors import Refusal
from edge_agent.core.schema import Mistake
from edge_agent.forecast.adaptive import LEAST_PROGRESS
from edge_agent.forecast.knowledge import Knowledge
from edge_agent.forecast.scale import limit_of
from edge_agent.io.store.experience import knowledge_of
from edge_agent.io.store.folder import StateFolder
from edge_agent.io.store.resume import contradiction, stored_measurer, unclaimed
from edge_agent.io.store.store import Store


@command(
    CONFIG, argument("--resolved", action="store_true", help="print each stack as TOML, with all that `like` adds")
)
def check(args: Namespace) -> None:
    config = load_config(args.config)
    if args.resolved:
        print(*(_table(name, stack) for name, stack in stacks_spelled_out(args.config).items()), sep="\n\n")
        return
    known = {name: knowledge_of(stack) for name, stack in config.stacks.items()}
    if gaps := [(("stacks", name, "experience"), gap) for name, each in known.items() for gap in each.gaps]:
        raise refusal(args.config, gaps)
    store = StateFolder(config.agent.state_dir).store
    if contradictions := list(_contradictions(store, config)):
        raise refusal(args.config, contradictions)
    print(f"{args.config} is valid.")
    for name, stack in config.stacks.items():
        source = f"from source {stack.source}" if stack.source else "with no source, so for recorded files only"
        print(f"  {name}: {stack.model}, method {stack.forecast.method}, {source}")
        for text in _what_is_known(known[name]):
            print(f"    {text}")
    for text in _remarks_on(store, config):
        print(f"Note: {text.removesuffix('.')}.")
    for name, settings in config.sources.items():
        if settings.warning:
            print(f"Note: source {name}: {settings.warning}.")
    for name, first in _twins(config):
        print(f"Note: {name} reads the same values as {first}. If it is another stack, give it places of its own.")


def _contradictions(store: Store, config: Config) -> Iterator[Mistake]:
    with suppress(sqlite3.Error, OSError, Refusal, LookupError):
        for name, stack in config.stacks.items():
            if found := contradiction(store, name, store.present_life(name), stack):
                yield ("stacks", name, *found[0].split(".")), found[1]


def _remarks_on(store: Store, config: Config) -> Iterator[str]:
    try:
        with suppress(sqlite3.Error, OSError):  # damage is for `run` to mend
            yield from unclaimed(store, config.stacks)
            for name, life in dict(store.lives()).items():
                if name in config.stacks:
                    stored_measurer(store, name, life, config.stacks[name])
    except Refusal as refused:
        yield f"`run` will refuse to start: {refused}"


def _what_is_known(knowledge: Knowledge) -> Iterator[str]:
    stack, lives = knowledge.stack, knowledge.earlier.lives
    for kind in stack.unused_signals:
        instead = ", as it has the current" if kind == "power" and stack.signals.current else ""
        yield f"warning: the model {stack.model} makes no use of signals.{kind}{instead}; it is only shown"
    if stack.events and stack.forecast.method != "adaptive":
        yield "only the method adaptive makes use of events"
    if (lives or stack.expected_life_h) and stack.forecast.method in ("ols", "arma"):
        yield f"the method {stack.forecast.method} makes no use of experience or an expected life"
    elif lives:
        limit = limit_of(stack)
        if limit is None or any(max(life.loss) >= LEAST_PROGRESS * life.loss_at_limit(limit) for life in lives):
            yield f"earlier lives in its experience: {len(lives)}"
        else:
            yield f"no earlier life came {LEAST_PROGRESS:.0%} of the way to this limit, so they cannot tell its length"


def _twins(config: Config) -> Iterator[tuple[str, str]]:
    """Stacks that read what an earlier one does, as when `address_offset` was forgotten."""
    readers: dict[object, str] = {}
    for name, stack in config.stacks.items():
        signals = [signal for kind, _, signal in stack.signals.channels() if kind in stack.required_signals]
        if stack.source:
            places: object = config.sources[stack.source].device, *(signal.place for signal in signals)
        else:
            places = name if config.history.stack else tuple(signal.column for signal in signals)
        if (first := readers.setdefault(places, name)) != name:
            yield name, first


def _table(name: str, stack: dict[str, Any]) -> str:
    lines = [f"[stacks.{toml_key(name)}]"]
    for key, value in stack.items():
        if isinstance(value, dict) and value and all(isinstance(inner, dict | list) for inner in value.values()):
            lines += [f"{toml_key(key)}.{toml_key(part)} = {toml_value(inner)}" for part, inner in value.items()]
        else:
            lines.append(f"{toml_key(key)} = {toml_value(value)}")
    return "\n".join(lines)
