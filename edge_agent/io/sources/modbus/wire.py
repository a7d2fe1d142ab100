"""One open socket or serial port, with one request under way at a time."""

import asyncio
import errno
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import cast

from pymodbus.transport.serialtransport import SerialTransport, create_serial_connection

from edge_agent.config.sources import ModbusRtuSource, ModbusTcpSource
from edge_agent.io.sources.modbus.framing import Request, RtuFraming, TcpFraming

_LONGEST_BACKLOG = 4096  # bytes; a frame has at most 260


class NoReply(Exception):
    """The unit did not answer, or not with anything that can be trusted."""


class Wire(asyncio.Protocol):
    def __init__(self, framing: RtuFraming | TcpFraming, listeners: Iterable[Callable[[bytes], None]]) -> None:
        """`listeners` hear all that comes, asked for or not."""
        self.is_open = True
        self._framing, self._listeners = framing, listeners
        self._transport: asyncio.WriteTransport | None = None
        self._pending: tuple[Request, asyncio.Future[bytes]] | None = None
        self._sent = self._received = b""
        self._mismatch = ""

    async def connect(self, settings: ModbusTcpSource | ModbusRtuSource, timeout_s: float) -> None:
        loop = asyncio.get_running_loop()
        if isinstance(self._framing, RtuFraming):
            self._framing.reopened()
        if isinstance(settings, ModbusTcpSource):
            async with asyncio.timeout(timeout_s):
                await loop.create_connection(lambda: self, settings.host, settings.port)
            return
        character = settings.baudrate, 8, settings.parity, settings.stop_bits
        port, _ = await create_serial_connection(loop, lambda: self, settings.port, *character)
        self.connection_made(port)  # pymodbus would do so only some rounds of the loop later
        await asyncio.sleep(0)  # in which it starts to watch the port
        # On Windows a task polls the port. It dies when the adapter is pulled, and pymodbus tells no one.
        if poll := cast(SerialTransport, port).poll_task:
            poll.add_done_callback(lambda _: self.close() if not poll.cancelled() and poll.exception() else None)

    async def exchange(self, request: Request, timeout_s: float) -> bytes:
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
            return await reply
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
        for listen in self._listeners:
            listen(data)
        if not self._pending or self._pending[1].done():
            return  # late, or never asked for
        request, future = self._pending
        self._received = (self._received + data)[-_LONGEST_BACKLOG:]
        for reply in self._framing.replies(request, self._received):
            self._mismatch = request.mismatch(reply)
            if not self._mismatch:
                future.set_result(reply)
                return
        # On RTU it may be a late reply to another request, with the right one still to come.
        if self._mismatch and isinstance(self._framing, TcpFraming):
            self._fail(NoReply(self._mismatch))

    def _time_out(self) -> None:
        heard = self._received.replace(self._sent, b"").strip(b"\0")  # an adapter's echo is no sign of the unit
        fault = "sends replies that are garbled or not for the request" if heard else "is silent"
        self._fail(NoReply(self._mismatch or fault))

    def _fail(self, error: Exception) -> None:
        if self._pending and not self._pending[1].done():
            self._pending[1].set_exception(error)


def advice(settings: ModbusTcpSource | ModbusRtuSource, error: Exception) -> str:
    """What to do about a port that does not open."""
    if isinstance(settings, ModbusTcpSource):
        return "check host and port, and that the device has Modbus turned on and a connection to spare"
    if settings.port.startswith("/dev/tty") and getattr(error, "errno", None) == errno.ENOENT:
        return "a USB adapter may be renamed when it is replugged, so use its name under /dev/serial/by-id"
    return "check port and its settings, that this user may open it, and that no other program has"
