"""One open socket or serial port, with one request under way at a time."""

import asyncio
from contextlib import suppress
from typing import cast

from pymodbus.pdu import ModbusPDU

from edge_agent.io.sources.modbus.framing import RtuFraming, TcpFraming
from edge_agent.io.sources.modbus.messages import mismatch, parsed

_LONGEST_BACKLOG = 4096  # bytes; a frame has at most 260


class NoReply(Exception):
    """The unit did not answer, or not with anything that can be trusted."""


class Wire(asyncio.Protocol):
    def __init__(self, framing: RtuFraming | TcpFraming) -> None:
        self.is_open = True
        self._framing = framing
        self._transport: asyncio.WriteTransport | None = None
        self._pending: tuple[ModbusPDU, asyncio.Future[bytes]] | None = None
        self._sent = self._received = b""
        self._mismatch = ""

    async def exchange(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU:
        """The reply to `request`. Raises `NoReply`, or `ConnectionError` if the wire closes first."""
        if not (self.is_open and self._transport):
            raise ConnectionError
        loop = asyncio.get_running_loop()
        reply: asyncio.Future[bytes] = loop.create_future()
        self._pending, self._received, self._mismatch = (request, reply), b"", ""
        # The loop reads sockets before it runs timers, so a reply that came while this PC was busy is still in time.
        timer = loop.call_later(timeout_s, self._time_out)
        try:
            self._sent = self._framing.frame(request)
            self._transport.write(self._sent)
            return parsed(await reply)
        finally:
            timer.cancel()
            self._pending = None

    def close(self) -> None:
        if self._transport:
            with suppress(OSError):  # an adapter that has been pulled may refuse even this
                self._transport.abort()
        self.connection_lost(None)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.WriteTransport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self.is_open, self._transport = False, None
        self._fail(ConnectionError())

    def data_received(self, data: bytes) -> None:
        if not self._pending or self._pending[1].done():
            return  # late, or never asked for
        request, future = self._pending
        self._received = (self._received + data)[-_LONGEST_BACKLOG:]
        for reply in self._framing.replies(request, self._received):
            self._mismatch = mismatch(request, reply)
            if not self._mismatch:
                future.set_result(reply)
                return
        # On RTU it may be a late reply to another request, with the right one still to come.
        if self._mismatch and self._framing.names_its_request:
            self._fail(NoReply(self._mismatch))

    def _time_out(self) -> None:
        heard = self._received.replace(self._sent, b"").strip(b"\0")  # an adapter's echo is no sign of the unit
        fault = "sends replies that are garbled or not for the request" if heard else "is silent"
        self._fail(NoReply(self._mismatch or fault))

    def _fail(self, error: Exception) -> None:
        if self._pending and not self._pending[1].done():
            self._pending[1].set_exception(error)
