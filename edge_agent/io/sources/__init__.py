"""Private: live protocols, behind one small interface."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from importlib import import_module

from edge_agent.config.root import Config
from edge_agent.config.signals import Signal
from edge_agent.io.sources.base import Source

# Each has `make(signals, config)`. They are imported on first use, so that no library costs memory unless it is needed.
_MODULES = {
    "modbus-tcp": "modbus.unit",
    "modbus-rtu": "modbus.unit",
    "modbus-rtu-over-tcp": "modbus.unit",
    "opcua": "opcua.source",
}


def make_sources(config: Config) -> dict[str, Source]:
    """A source for each table that a stack names. It reads the channels of its stacks, in the file's order."""
    signals: dict[str, list[Signal]] = defaultdict(list)
    for stack in config.stacks.values():
        if stack.source is not None:
            signals[stack.source] += [channel.signal for channel in stack.signals.channels()]
    return sources_for(signals, config)


def sources_for(signals: Mapping[str, Sequence[Signal]], config: Config) -> dict[str, Source]:
    """The named sources of `config`, each to read the given signals. No connection is opened yet."""
    by_module: dict[str, dict[str, Sequence[Signal]]] = defaultdict(dict)
    for name, own in signals.items():
        by_module[_MODULES[config.sources[name].protocol]][name] = own
    made: dict[str, Source] = {}
    for module, named in by_module.items():
        made |= import_module(f"edge_agent.io.sources.{module}").make(named, config)
    return {name: made[name] for name in signals}
