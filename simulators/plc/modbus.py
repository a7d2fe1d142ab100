"""The controller's Modbus server. It answers by hand, because a well-behaved server cannot give a wrong reply."""

import asyncio
import struct
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable
from contextlib import suppress
from math import inf

import serial
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from simulators.plc import forms
from simulators.plc.controller import Controller
from simulators.plc.link import Link
from simulators.plc.tags import WRITABLE, Tag

REGISTERS = 256  # in each table
_BIT_READS = 1, 2
_READ_HOLDING, _READ_INPUT, _WRITE_ONE, _WRITE_MANY = 3, 4, 6, 16
_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS, _ILLEGAL_VALUE = 1, 2, 3
_MOST_READ, _MOST_WRITTEN = 125, 123
_FRAME_GAP_S = 0.2  # a pause this long ends an RTU frame, complete or not
_WRITABLE_REGISTERS = {address for tag in WRITABLE for address in tag.registers}


class _Rejected(Exception):
    """With its exception code, or with none for a request that gets no reply."""


class Registers:
    """Request in, reply out, both as protocol data units. An empty reply is none."""

    def __init__(self, controller: Controller, awkward: bool = False) -> None:
        self._controller, self._awkward = controller, awkward
        self._requests = 0
        self._written: dict[int, dict[int, int]] = defaultdict(lambda: dict.fromkeys(_WRITABLE_REGISTERS, 0))

    def answer(self, unit: int, request: bytes, now_s: float) -> bytes:
        self._requests += 1
        faults = self._controller.faults
        writes: list[int] = [fault.function for fault in faults("write_function")] or [_WRITE_ONE, _WRITE_MANY]
        try:
            if any(self._requests % fault.every == 0 for fault in faults("lost_reply")):
                raise _Rejected
            for fault in faults("exception"):
                if self._requests % fault.every == 0:
                    raise _Rejected(fault.code)
            if request[0] not in (_READ_HOLDING, _READ_INPUT, *writes, *(_BIT_READS if self._awkward else ())):
                raise _Rejected(_ILLEGAL_FUNCTION)
            if len(request) < 5:
                raise _Rejected(_ILLEGAL_VALUE)
            function, first, count = struct.unpack_from(">BHH", request)
            if function in _BIT_READS:
                if (first, count) != (0, 1):
                    raise _Rejected(_ILLEGAL_ADDRESS)
                return bytes([function, 1, forms.is_running(self._controller.values)])
            if function == _WRITE_ONE:
                self._write(unit, first, request[3:5])
            elif function == _WRITE_MANY:
                if not (1 <= count <= _MOST_WRITTEN and len(request) == 6 + 2 * count and request[5] == 2 * count):
                    raise _Rejected(_ILLEGAL_VALUE)
                self._write(unit, first, request[6:])
            else:
                words = self._read(unit, function == _READ_HOLDING, first, count, now_s)
                return struct.pack(f">BB{len(words)}H", function, 2 * len(words), *words)
        except _Rejected as rejected:
            return bytes([request[0] | 0x80, *rejected.args]) if rejected.args else b""
        return request[:5]

    def _read(self, unit: int, holding: bool, first: int, count: int, now_s: float) -> list[int]:
        controller = self._controller
        if not 1 <= count <= min([_MOST_READ, *(fault.most for fault in controller.faults("read_limit"))]):
            raise _Rejected(_ILLEGAL_VALUE)
        first -= sum(fault.registers for fault in controller.faults("address_shift"))
        asked = range(first, first + count)
        tags = [
            tag
            for tag in (controller.signals if holding else controller.truth)
            if tag.address < asked.stop and asked.start < tag.registers.stop
        ]
        memory = dict(self._written[unit]) if holding else {}
        in_forms = self._awkward and not holding
        mapped = memory.keys() | (forms.input_registers(controller.values).keys() if in_forms else set())
        mapped |= {address for tag in tags for address in tag.registers}
        if not -REGISTERS < asked.start < asked.stop <= REGISTERS:  # a shifted map has blank registers before it
            raise _Rejected(_ILLEGAL_ADDRESS)
        if controller.faults("no_gaps") and not mapped.issuperset(asked):
            raise _Rejected(_ILLEGAL_ADDRESS)
        if controller.faults("silent_gaps") and not mapped.issuperset(asked):
            raise _Rejected
        others = [name for address, name in forms.SIGNAL_AT.items() if in_forms and address in asked]
        controller.poll([*(tag.name for tag in tags), *others], now_s)
        memory |= forms.input_registers(controller.values) if in_forms else {}
        for tag in tags:
            memory.update(zip(tag.registers, tag.encode(controller.values[tag.name], self._order(tag)), strict=True))
        return [memory.get(address, 0) for address in (asked[:-1] if controller.faults("short_reply") else asked)]

    def _order(self, tag: Tag) -> str:
        faults = self._controller.faults("byte_order") if tag.table == "holding" else []
        return next((fault.order for fault in reversed(faults) if fault.touches(tag.name)), "ABCD")

    def _write(self, unit: int, first: int, data: bytes) -> None:
        words = dict(enumerate(struct.unpack(f">{len(data) // 2}H", data), first))
        if not words.keys() <= _WRITABLE_REGISTERS:
            raise _Rejected(_ILLEGAL_ADDRESS)
        self._written[unit].update(words)
        for tag in WRITABLE:
            self._controller.written[tag.name] = tag.decode([self._written[unit][at] for at in tag.registers])


class ModbusServer:
    def __init__(self, controller: Controller, link: Link) -> None:
        self._controller, self._link, self._registers = controller, link, Registers(controller, link.awkward)
        self._replied_s = -inf
        self._framer = (FramerSocket if link.protocol == "modbus-tcp" else FramerRTU)(DecodePDU(is_server=True))

    async def serve(self, ready: Callable[[], None]) -> None:
        await (self._serve_line(ready) if self._link.device else self._serve_tcp(ready))

    async def _serve_tcp(self, ready: Callable[[], None]) -> None:
        clients: dict[asyncio.StreamWriter, asyncio.Task[None]] = {}

        async def attend(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            try:
                with suppress(ConnectionError):
                    await self._converse(lambda: reader.read(1024), writer.write)
            finally:
                writer.close()
                del clients[writer]

        def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            if any(len(clients) >= fault.most for fault in self._controller.faults("connection_limit")):
                writer.close()
            else:
                clients[writer] = asyncio.create_task(attend(reader, writer))

        server = await asyncio.start_server(accept, self._link.host, self._link.port)
        try:
            ready()
            await asyncio.Future()
        finally:
            server.close()
            for writer, task in list(clients.items()):
                task.cancel()
                writer.close()

    async def _serve_line(self, ready: Callable[[], None]) -> None:
        with serial.Serial(self._link.device, self._link.baudrate, timeout=0) as line:

            async def receive() -> bytes:
                # Polled, because Windows cannot wait for a serial port and a socket at once.
                while not (data := line.read(1024)):  # noqa: ASYNC110
                    await asyncio.sleep(0.002)
                return bytes(data)

            ready()
            await self._converse(receive, line.write)

    async def _converse(self, receive: Callable[[], Awaitable[bytes]], send: Callable[[bytes], object]) -> None:
        pending, heard_s = b"", 0.0
        opened_s = time.perf_counter()
        while data := await receive():
            if self._controller.faults("echo"):
                send(data)
            paused = isinstance(self._framer, FramerRTU) and time.monotonic() - heard_s > _FRAME_GAP_S
            pending, heard_s = (data if paused else pending[-1024:] + data), time.monotonic()
            while (frame := self._framer.decode(pending))[0]:
                used, unit, transaction, request = frame
                pending = pending[used:]
                if request and self._listens(opened_s) and (reply := self._reply(unit, transaction, request)):
                    await asyncio.sleep(sum(fault.delay_s for fault in self._controller.faults("late_reply")))
                    self._replied_s = time.perf_counter()
                    send(reply)

    def _listens(self, opened_s: float) -> bool:
        since = {"deaf_after_connect": opened_s, "deaf_after_reply": self._replied_s}
        now_s = time.perf_counter()
        return all(now_s >= since[kind] + fault.delay_s for kind in since for fault in self._controller.faults(kind))

    def _reply(self, unit: int, transaction: int, request: bytes) -> bytes:
        faults = self._controller.faults
        if not 1 <= unit <= self._link.units or faults("silence") or any(f.unit == unit for f in faults("unit_off")):
            return b""
        if not (reply := self._registers.answer(unit, request, time.monotonic())):
            return b""
        frame = self._framer.encode(
            reply, unit + bool(faults("wrong_unit")), 0 if faults("wrong_transaction") else transaction
        )
        return frame[:-1] + bytes([frame[-1] ^ 0xFF]) if faults("bad_crc") else frame
