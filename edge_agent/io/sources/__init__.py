"""Private: live protocols, behind one small interface."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from edge_agent.config.root import Config
from edge_agent.config.signals import Signal
from edge_agent.config.sources import OpcuaSource
from edge_agent.io.sources.base import Source


def make_sources(config: Config) -> dict[str, Source]:
    """A source for each table that a stack names. It reads the channels of its stacks, in the file's order."""
    signals: dict[str, list[Signal]] = defaultdict(list)
    for stack in config.stacks.values():
        if stack.source is not None:
            signals[stack.source] += [channel.signal for channel in stack.signals.channels()]
    return sources_for(signals, config)


def sources_for(signals: Mapping[str, Sequence[Signal]], config: Config) -> dict[str, Source]:
    """The named sources of `config`, each to read the given signals. No connection is opened yet."""
    by_link: dict[str, dict[str, Any]] = defaultdict(dict)
    for name in signals:
        by_link[config.sources[name].link][name] = config.sources[name]
    made: dict[str, Source] = {}
    poll_s = config.agent.poll_interval_s
    for sharers in by_link.values():
        # Imported on first use, so that no library costs memory unless it is needed.
        if isinstance(first := next(iter(sharers.values())), OpcuaSource):
            from edge_agent.io.sources.opcua.connection import Connection
            from edge_agent.io.sources.opcua.history import ServerHistory
            from edge_agent.io.sources.opcua.source import Nodes

            connection = Connection(first, config.agent)
            for name, own in sharers.items():
                made[name] = nodes = Nodes(connection, signals[name], own.subscribe, poll_s)
                nodes.history = ServerHistory(connection, own.history_days) if own.history else None
        else:
            from edge_agent.io.sources.modbus.line import Line
            from edge_agent.io.sources.modbus.unit import Unit

            line = Line(list(sharers.values()))
            made |= {name: Unit(line, own, signals[name], own.timeout_for(poll_s)) for name, own in sharers.items()}
    return {name: made[name] for name in signals}
