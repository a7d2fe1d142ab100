"""A serial bus, or the connection to a device or gateway. Its units take turns."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress
from time import perf_counter  # on Windows the loop's own clock ticks every 16 ms, too seldom for a gap between frames

from edge_agent.config.sources import ModbusRtuSource, ModbusTcpSource
from edge_agent.io.sources.base import LinkError
from edge_agent.io.sources.link import FIRST_WAIT_S, Backoff, cause
from edge_agent.io.sources.modbus.framing import READ_FUNCTIONS, Request, RtuFraming, TcpFraming, rtu_frames
from edge_agent.io.sources.modbus.wire import NoReply, Wire, advice

_BITS_PER_CHARACTER = 11
_LONGEST_EXCHANGE = 264  # characters, there and back
_RETRY_SHARE = 0.2  # of the line's time, the most that dead units take from live ones
_PATIENCE = 3  # time-outs in a row that a request waits through for its turn, and that a serial port stays open for
_ONE_CONNECTION = "if it serves one master at a time, set keep_connection = false here and have the others do likewise"

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # it would log every garbled frame


class NoConnection(LinkError):
    """The port did not open, or was closed from the other end."""


class Line:
    def __init__(self, sources: Sequence[ModbusTcpSource | ModbusRtuSource]) -> None:
        self._settings = settings = sources[0]
        self.is_rtu = settings.protocol != "modbus-tcp"
        self.answering: set[object] = set()  # the units whose last poll succeeded
        self._framing = RtuFraming() if self.is_rtu else TcpFraming()
        self._character_s = _BITS_PER_CHARACTER / settings.baudrate if isinstance(settings, ModbusRtuSource) else 0.0
        self._between_frames_s = max(3.5 * self._character_s, 0.00175) if self.is_rtu else 0.0
        # The most demanding of its units decides.
        self._connect_delay_s = max(source.connect_delay_s for source in sources)
        self._keeps_connection = all(source.keep_connection for source in sources)
        self._wire: Wire | None = None
        self._listeners: set[Callable[[bytes], None]] = set()
        self._users = 0
        self._backoff = Backoff()
        self._turn = asyncio.Lock()
        self._last_heard_s = -float("inf")
        self._quiet_until_s = 0.0  # after connecting, or while the reply to a cancelled request may be on the bus
        self._retrying = asyncio.Lock()
        self._to_retry: dict[object, None] = {}  # in the order of their turns
        self._next_retry_s = 0.0
        self._timeouts = 0
        self._timeouts_at_last_reply = 0

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Around a poll's reads, and around its writes."""
        self._users += 1
        try:
            yield
        finally:
            self._users -= 1
            if not self._keeps_connection:  # in the loop's next round, by when the poll's writes have begun
                asyncio.get_running_loop().call_soon(self._close_if_unused)

    async def ask(self, request: Request, timeout_s: float, gap_s: float) -> bytes:
        """Raises `NoReply` if the unit is at fault, and `LinkError` if the line is."""
        timeouts_before = self._timeouts
        async with self._turn:
            # Or the last of a hundred units on a silent line would learn of it after a hundred time-outs.
            if self._timeouts - max(timeouts_before, self._timeouts_at_last_reply) >= _PATIENCE:
                raise LinkError(f"{self._settings.place}: one unit after another is silent")
            try:
                reply = await self._exchange(request, timeout_s, gap_s)
            except NoReply:
                self._timeouts += 1
                # After a pulled cable a socket stays open for ever, and so may the port of a replugged adapter.
                if not self._character_s or (self._timeouts - self._timeouts_at_last_reply) % _PATIENCE == 0:
                    self.close()
                raise
            self._timeouts_at_last_reply = self._timeouts
            return reply

    async def drain(self, unit: int, owed: int, quiet_s: float) -> None:
        """Waits until an RTU unit has sent the replies that it owes, or none for `quiet_s`. Other units go on."""
        heard: asyncio.Queue[bytes] = asyncio.Queue()
        received = b""
        self._listeners.add(heard.put_nowait)
        try:
            async with asyncio.timeout(quiet_s) as quiet:
                while owed > 0:
                    received = received[-_LONGEST_EXCHANGE:] + await heard.get()
                    if found := list(rtu_frames(received, unit, READ_FUNCTIONS.values())):
                        start, frame = found[-1]
                        owed, received = owed - len(found), received[start + len(frame) :]
                        quiet.reschedule(asyncio.get_running_loop().time() + quiet_s)
        except TimeoutError:
            pass  # the rest are lost
        finally:
            self._listeners.remove(heard.put_nowait)

    @asynccontextmanager
    async def retry_turn(self, unit: object, failure: str) -> AsyncIterator[None]:
        """Units that have failed try again in rotation, and leave most of the line's time to those that answer.

        Until it is `unit`'s turn, this repeats its `failure`.
        """
        self._to_retry.setdefault(unit)
        async with self._retrying:
            started_s = perf_counter()
            if started_s < self._next_retry_s or next(iter(self._to_retry)) is not unit:
                raise LinkError(failure)
            del self._to_retry[unit]
            try:
                yield
            except NoReply:
                spent_s = perf_counter() - started_s
                self._next_retry_s = started_s + (spent_s / _RETRY_SHARE if self.answering else spent_s + FIRST_WAIT_S)
                raise

    def close(self) -> None:
        if self._wire:
            self._wire.close()
        self._wire = None

    def _close_if_unused(self) -> None:
        if not self._users:
            self.close()

    async def _exchange(self, request: Request, timeout_s: float, gap_s: float) -> bytes:
        if self._wire and self._wire.is_open:
            with suppress(ConnectionError):  # devices hang up on idle connections, so try a new one before giving up
                return await self._send(self._wire, request, timeout_s, gap_s)
        if self._backoff.is_waiting:
            raise NoConnection(self._backoff.reason)
        self._wire = await self._open(timeout_s)
        try:
            return await self._send(self._wire, request, timeout_s, gap_s)
        except ConnectionError:
            reason = "the port was lost" if self._character_s else f"the connection was closed; {_ONE_CONNECTION}"
            raise self._no_connection(reason) from None

    async def _send(self, wire: Wire, request: Request, timeout_s: float, gap_s: float) -> bytes:
        ready_s = max(self._quiet_until_s, self._last_heard_s + max(gap_s, self._between_frames_s))
        while (left_s := ready_s - perf_counter()) > 0:  # noqa: ASYNC110 (a sleep may end early by this clock)
            await asyncio.sleep(left_s)
        try:
            reply = await wire.exchange(request, timeout_s + _LONGEST_EXCHANGE * self._character_s)
        except asyncio.CancelledError:
            if self.is_rtu or gap_s:
                self._quiet_until_s = perf_counter() + timeout_s
            raise
        finally:
            self._last_heard_s = perf_counter()
        self._backoff.succeeded()
        return reply

    async def _open(self, timeout_s: float) -> Wire:
        wire = Wire(self._framing, self._listeners)
        try:
            await wire.connect(self._settings, timeout_s)
        except Exception as error:  # pyserial also raises ValueError and termios.error
            wire.close()
            raise self._no_connection(f"{cause(error)}; {advice(self._settings, error)}") from None
        except asyncio.CancelledError:
            wire.close()
            raise
        self._quiet_until_s = max(self._quiet_until_s, perf_counter() + self._connect_delay_s)
        return wire

    def _no_connection(self, reason: str) -> NoConnection:
        return NoConnection(str(self._backoff.failed(f"{self._settings.place}: {reason}")))
