"""Open the socket or the serial port of a line."""

import asyncio
import errno
from typing import cast

from pymodbus.transport.serialtransport import SerialTransport, create_serial_connection

from edge_agent.config.sources import ModbusRtuSource, ModbusTcpSource
from edge_agent.io.sources.modbus.wire import Wire

ONE_CONNECTION = "if it serves one master at a time, set keep_connection = false here and have the others do likewise"


async def connect(wire: Wire, settings: ModbusTcpSource | ModbusRtuSource, timeout_s: float) -> None:
    loop = asyncio.get_running_loop()
    if isinstance(settings, ModbusTcpSource):
        async with asyncio.timeout(timeout_s):
            await loop.create_connection(lambda: wire, settings.host, settings.port)
        return
    framing = settings.baudrate, 8, settings.parity, settings.stop_bits
    port, _ = await create_serial_connection(loop, lambda: wire, settings.port, *framing)
    wire.connection_made(port)  # pymodbus would do so only some rounds of the loop later
    await asyncio.sleep(0)  # in which it starts to watch the port

    def close_with_the_poll(poll: asyncio.Task[None]) -> None:
        if not poll.cancelled() and poll.exception():
            wire.close()

    # On Windows a task polls the port. It dies when the adapter is pulled, and pymodbus tells no one.
    if poll := cast(SerialTransport, port).poll_task:
        poll.add_done_callback(close_with_the_poll)


def advice(settings: ModbusTcpSource | ModbusRtuSource, error: Exception) -> str:
    """What to do about a port that does not open."""
    if isinstance(settings, ModbusTcpSource):
        return "check host and port, and that the device has Modbus turned on and a connection to spare"
    if settings.port.startswith("/dev/tty") and getattr(error, "errno", None) == errno.ENOENT:
        return "a USB adapter may be renamed when it is replugged, so use its name under /dev/serial/by-id"
    return "check port and its settings, that this user may open it, and that no other program has"
