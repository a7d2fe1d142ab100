"""The past of some nodes from the server's own history (OPC 10000-11), as rows like those of a poll."""

import time
from collections import deque
from collections.abc import AsyncGenerator, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from math import inf, nan
from typing import Any

from asyncua import ua
from asyncua.ua.ua_binary import struct_from_binary
from asyncua.ua.uaerrors import UaStatusCodeError

from edge_agent.config.signals import Signal
from edge_agent.io.sources.base import NoHistory
from edge_agent.io.sources.opcua.connection import Connection
from edge_agent.io.sources.opcua.members import Members
from edge_agent.io.sources.opcua.session import Session
from edge_agent.io.sources.opcua.source import NO_NAMESPACE, read_signal
from edge_agent.io.sources.opcua.structure import Unreadable

PAGE = 500  # values. Decoding more at once would hold up a poll
_PAGE_WITHIN_S = 60.0  # a history is slower than a poll
_SAME_ROW_S = 0.5  # a controller stamps the values of one scan a little apart
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_SERVER_TIME = ua.NodeId(ua.Int32(ua.ObjectIds.Server_ServerStatus_CurrentTime))


class ServerHistory:
    def __init__(self, connection: Connection, days: float) -> None:
        self._connection, self._reach_s = connection, 86400 * days

    async def rows(
        self, signals: Sequence[Signal], after_s: float | None, until_s: float
    ) -> AsyncGenerator[tuple[float, list[float]], None]:
        """Each node has times of its own, and its value stands until its next. Memory holds a page of each."""
        async with self._connection.session() as session:
            clock = await session.attribute(_SERVER_TIME)
        lead_s = _seconds(clock) - time.time() if isinstance(clock, datetime) else 0.0
        lead_s = lead_s if abs(lead_s) > 1 else 0.0  # less may be the reply's own delay
        after_s = max(after_s or -inf, until_s - self._reach_s) + lead_s
        pasts = [_Past(self._connection, signal, after_s, until_s + lead_s) for signal in signals]
        values = [nan] * len(signals)
        while (row_s := min(nexts := [await past.next_s() for past in pasts])) < inf:
            # A row takes one value of each node that has news, and ends where any of them has further news.
            fresh = [at for at, next_s in enumerate(nexts) if next_s <= row_s + _SAME_ROW_S]
            end_s = min([inf, *(pasts[at].page[1][0] for at in fresh if len(pasts[at].page) > 1)])
            for at in fresh:
                if nexts[at] < end_s:
                    stamp_s, values[at] = pasts[at].page.popleft()
                    row_s = max(row_s, stamp_s)
            if row_s > after_s + 1e-5:  # an earlier value only tells how the node stood at the beginning
                yield row_s - lead_s, values.copy()


class _Past:
    """One signal's. Each page is asked for by its time, so that a server keeps nothing for the agent in between."""

    def __init__(self, connection: Connection, signal: Signal, after_s: float, until_s: float) -> None:
        self._connection, self._signal, self._from_s, self._until_s = connection, signal, after_s, until_s
        self._last_s, self._has_more = -inf, after_s < until_s
        self.page: deque[tuple[float, float]] = deque()

    async def next_s(self) -> float:
        """The time of its next value. The one after it is at hand too, if there is one."""
        while self._has_more and len(self.page) < 2:
            async with self._connection.session() as session:
                problem = await self._turn_page(session)
            if problem:  # raised outside the session, which the polls share
                raise NoHistory(f"{self._connection.endpoint} gives no history of {self._signal.node}: {problem}")
        return self.page[0][0] if self.page else inf

    async def _turn_page(self, session: Session) -> str:
        if (node := session.resolve(self._signal.node or "")) is None:
            return NO_NAMESPACE
        start, end = (_EPOCH + timedelta(seconds=s) for s in (max(self._from_s, self._last_s), self._until_s))
        details = ua.ReadRawModifiedDetails(False, start, end, PAGE, ReturnBounds=self._last_s == -inf)
        members, point, before_s = Members(session), None, self._last_s
        try:
            while True:
                result = await _read(session, details, node, point)
                if result.StatusCode.name in ("BadNoData", "BadNoDataAvailable"):
                    break
                if result.StatusCode.is_bad():
                    return str(result.StatusCode.name)
                for data in getattr(result.HistoryData, "DataValues", None) or ():
                    stamp = data.SourceTimestamp or data.ServerTimestamp
                    is_bound = data.StatusCode and data.StatusCode.name == "BadBoundNotFound"
                    if stamp and not is_bound and self._last_s < _seconds(stamp) <= self._until_s:
                        self._last_s = _seconds(stamp)
                        self.page.append((self._last_s, await self._number(members, data)))
                # A server that searches in slices of time may give pages with nothing new.
                if not (point := result.ContinuationPoint) or self._last_s > max(before_s, self._from_s):
                    break
        except UaStatusCodeError as error:
            return str(ua.StatusCode(error.code).name)
        if point:
            with suppress(UaStatusCodeError):
                await _read(session, details, node, point, release=True)
        self._has_more = before_s < self._last_s < self._until_s
        return ""

    async def _number(self, members: Members, data: ua.DataValue) -> float:
        try:
            return await read_signal(members, data, self._signal)
        except Unreadable:
            return nan


async def _read(session: Session, details: Any, node: ua.NodeId, point: bytes | None, release: bool = False) -> Any:
    """Not by the library's call, which allows only as long as for a poll."""
    wanted = ua.HistoryReadValueId(node, ContinuationPoint=point)
    asked = ua.HistoryReadParameters(details, ua.TimestampsToReturn.Source, release, [wanted])
    protocol: Any = session.client.uaclient.protocol
    reply = await protocol.send_request(ua.HistoryReadRequest(Parameters=asked), _PAGE_WITHIN_S)
    results = struct_from_binary(ua.HistoryReadResponse, reply).Results
    return results[0] if results else ua.HistoryReadResult()


def _seconds(stamp: datetime) -> float:
    return (stamp.replace(tzinfo=stamp.tzinfo or UTC) - _EPOCH).total_seconds()
