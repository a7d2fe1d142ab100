"""Nodes of an OPC UA server as a source."""

from collections.abc import Mapping, Sequence
from math import nan

from asyncua import ua

from edge_agent.config.root import Config
from edge_agent.config.signals import Signal, Target
from edge_agent.config.sources import OpcuaSource
from edge_agent.io.sources.base import LinkError, Reading, Source
from edge_agent.io.sources.numbers import NUMBER_TYPES, scaled
from edge_agent.io.sources.opcua.connection import Connection
from edge_agent.io.sources.opcua.members import Members
from edge_agent.io.sources.opcua.session import Session, status_of
from edge_agent.io.sources.opcua.structure import Unreadable

TYPE_NAMES = {
    ua.VariantType.Boolean: "bool",
    ua.VariantType.SByte: "int8",
    ua.VariantType.Byte: "uint8",
    ua.VariantType.Int16: "int16",
    ua.VariantType.UInt16: "uint16",
    ua.VariantType.Int32: "int32",
    ua.VariantType.UInt32: "uint32",
    ua.VariantType.Int64: "int64",
    ua.VariantType.UInt64: "uint64",
    ua.VariantType.Float: "float32",
    ua.VariantType.Double: "float64",
}
NO_NAMESPACE = "the server has no namespace with this URI"


def make(signals: Mapping[str, Sequence[Signal]], config: Config) -> dict[str, Source]:
    connections: dict[str, Connection] = {}
    sources: dict[str, Source] = {}
    for name, own in signals.items():
        settings = config.sources[name]
        assert isinstance(settings, OpcuaSource)
        sources[name] = Nodes(connections.setdefault(settings.link, connection_to(settings, config)), own)
    return sources


def connection_to(settings: OpcuaSource, config: Config) -> Connection:
    return Connection(settings, config.agent.state_dir / "pki", settings.timeout_for(config.agent.poll_interval_s))


class Nodes:
    lost_requests = 0  # a session loses none, but ends

    def __init__(self, connection: Connection, signals: Sequence[Signal]) -> None:
        self._connection, self._signals = connection, signals
        self._nodes = list(dict.fromkeys(signal.node or "" for signal in signals))  # once for all elements and members

    async def read(self) -> list[Reading]:
        async with self._connection.session() as session:
            values, members = await session.values(self._nodes), Members(session)
            return [await _reading(values.get(signal.node or ""), signal, members) for signal in self._signals]

    async def write(self, values: Sequence[tuple[Target, float]]) -> None:
        # A request for each, as a server may carry out the writes of one request in any order.
        for target, value in values:
            async with self._connection.session() as session:
                problem = await _write(session, target, value)
            if problem:
                raise LinkError(f"{self._connection.endpoint} refuses a write to {target.node}: {problem}")

    async def close(self) -> None:
        await self._connection.close()


async def _reading(data: ua.DataValue | None, signal: Signal, members: Members) -> Reading:
    if data is None:
        return Reading(nan, None, f"{signal.place} is not found: {NO_NAMESPACE}")
    status = status_of(data)
    try:
        raw, kind = await members.pick(data, signal)
    except Unreadable as error:
        raw, kind, problem = None, ua.VariantType.Null, str(error)
    else:
        problem = "holds no value" if raw is None else f"holds a {kind.name}, not a single number"
    if not status.is_good():
        return Reading(nan, raw, f"{signal.place} has the status {status.name}")
    if kind not in TYPE_NAMES or not isinstance(raw, int | float):
        return Reading(nan, raw, f"{signal.place} {problem}")
    return scaled(raw, raw, signal, TYPE_NAMES[kind])


async def _write(session: Session, target: Target, value: float) -> str:
    """Says what went wrong, if anything."""
    node_id = session.resolve(target.node or "")
    if node_id is None:
        return NO_NAMESPACE
    kind = await session.type_of(node_id)
    if isinstance(kind, ua.StatusCode):
        return str(kind.name)
    if kind not in TYPE_NAMES:
        return f"the node holds a {kind.name}, not a number"
    raw = NUMBER_TYPES[TYPE_NAMES[kind]].fit(value, target)
    status = await session.write(node_id, ua.Variant(bool(raw) if kind == ua.VariantType.Boolean else raw, kind))
    return "" if status.is_good() else status.name
