"""Nodes of an OPC UA server as a source."""

import asyncio
from collections.abc import Callable, Sequence
from functools import partial
from math import isfinite
from time import monotonic

import numpy as np
import structlog
from asyncua import ua

from edge_agent.config.signals import Signal, Target
from edge_agent.io.sources.base import History, LinkError, Readings
from edge_agent.io.sources.numbers import NO_DATA, NOT_FINITE, NUMBER_TYPES, as_stored
from edge_agent.io.sources.opcua.connection import Connection
from edge_agent.io.sources.opcua.members import Members
from edge_agent.io.sources.opcua.session import Session, content, status_of
from edge_agent.io.sources.opcua.structure import Unreadable

TYPE_NAMES = {ua.VariantType[name]: name.lower() for bits in (16, 32, 64) for name in (f"Int{bits}", f"UInt{bits}")} | {
    ua.VariantType.Boolean: "bool",
    ua.VariantType.SByte: "int8",
    ua.VariantType.Byte: "uint8",
    ua.VariantType.Float: "float32",
    ua.VariantType.Double: "float64",
}
NO_NAMESPACE = "the server has no namespace with this URI"
STILL_S = 5.0  # unless `subscribe` says otherwise, a node that has not changed for so long gets monitored
_FIRST_SAMPLE_S = 0.25


class Nodes:
    history: History | None = None
    lost_requests = 0  # a session loses none, but ends

    def __init__(
        self, connection: Connection, signals: Sequence[Signal], subscribe: bool | None, poll_s: float
    ) -> None:
        self._connection, self._signals, self._subscribe = connection, signals, subscribe
        self._poll_s = poll_s
        self._nodes = list(dict.fromkeys(signal.node or "" for signal in signals))  # once for all elements and members
        self._to_monitor = set(self._nodes if subscribe else ())
        self._last_change: dict[str, tuple[object, float]] = {}  # of each node: to what, and when

    async def read(self) -> Readings:
        values, problems, raw = np.full(len(self._signals), np.nan), {}, dict[int, object]()
        async with self._connection.session() as session:
            found, members = await self._fresh_values(session), Members(session)
            for channel, signal in enumerate(self._signals):
                try:
                    if not (data := found.get(node := signal.node or "")):
                        raise Unreadable(f"is not found: {NO_NAMESPACE}")
                    if self._subscribe and (answer := session.monitored.get(node)) and not answer.is_good():
                        raise Unreadable(f"cannot be monitored, as subscribe asks: {answer.name}")
                    values[channel] = await read_signal(members, data, signal, partial(raw.__setitem__, channel))
                except Unreadable as error:
                    problems[channel] = f"{signal.place} {error}"
        return Readings(values, problems, raw.get)

    async def write(self, values: Sequence[tuple[Target, float]]) -> None:
        # A request for each, as a server may carry out the writes of one request in any order.
        for target, value in values:
            async with self._connection.session() as session:
                problem = await _write(session, target, value)
            if problem:
                raise LinkError(f"{self._connection.endpoint} refuses a write to {target.node}: {problem}")

    async def close(self) -> None:
        await self._connection.close()

    async def _fresh_values(self, session: Session) -> dict[str, ua.DataValue]:
        """A SCADA's server may refresh a node only while it is monitored, and give the old value as Good meanwhile."""
        found, now_s = await session.values(self._nodes), monotonic()
        for node, data in found.items() if self._subscribe is None else ():
            last = self._last_change.get(node)
            if not last or last[0] != content(data):
                self._last_change[node] = content(data), now_s
            elif now_s - last[1] >= STILL_S:
                self._to_monitor.add(node)
        readable = (node for node in self._to_monitor.difference(session.monitored) if node in found)
        if new := [node for node in readable if status_of(found[node]).name != "BadNodeIdUnknown"]:
            await session.monitor(new, self._poll_s)
            if refused := next((node for node in new if not session.monitored[node].is_good()), None):
                detail = f"{session.monitored[refused].name}, as for {refused}; such values may be stale"
                structlog.get_logger().warning("nodes_not_monitored", endpoint=self._connection.endpoint, detail=detail)
            await asyncio.sleep(min(_FIRST_SAMPLE_S, self._poll_s / 2))
            return await session.values(self._nodes)
        return found


async def read_signal(
    members: Members, data: ua.DataValue, signal: Signal, show_raw: Callable[[object], None] = lambda raw: None
) -> float:
    try:
        raw, kind = await members.pick(data, signal)
        show_raw(raw)
    finally:  # a status explains more than whatever else is wrong
        _require_good(data)
    return _scaled(raw, kind, signal)


def _require_good(data: ua.DataValue) -> None:
    if not (status := status_of(data)).is_good():
        raise Unreadable(f"has the status {status.name}")


def _scaled(number: object, kind: ua.VariantType, signal: Signal) -> float:
    if kind not in TYPE_NAMES or not isinstance(number, int | float):
        raise Unreadable("holds no value" if number is None else f"holds a {kind.name}, not a single number")
    if any(number == as_stored(sentinel, TYPE_NAMES[kind]) for sentinel in signal.sentinels):
        raise Unreadable(NO_DATA)
    if signal.bit is not None:
        lowest, highest, whole = NUMBER_TYPES[TYPE_NAMES[kind]]
        if not whole or 2**signal.bit > highest - lowest:
            raise Unreadable(f"is beyond the bits of its type, {TYPE_NAMES[kind]}")
        number = int(number) >> signal.bit & 1
    if not isfinite(value := number * signal.scale + signal.offset):
        raise Unreadable(NOT_FINITE)
    return value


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
