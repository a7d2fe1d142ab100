"""A Modbus device written from the specification, without pymodbus, that misbehaves on request."""

import asyncio
import os
import struct
import time
from collections import defaultdict
from contextlib import contextmanager, suppress

TABLES = {1: "coil", 2: "discrete", 3: "holding", 4: "input", 5: "coil", 6: "holding", 16: "holding"}


def crc(data):
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ (0xA001 if value & 1 else 0)
    return value.to_bytes(2, "little")


def words(form, value, order="ABCD"):
    data = struct.pack(f">{form}", value)
    pairs = [data[start : start + 2] for start in range(0, len(data), 2)]
    if order[0] in "CD":
        pairs.reverse()
    return [int.from_bytes(pair, "big" if order[0] in "AC" else "little") for pair in pairs]


class Device:
    """Units on one line. It refuses unmapped addresses, and units without registers are silent."""

    def __init__(self, protocol="modbus-tcp"):
        self.protocol = protocol
        self.units = defaultdict(lambda: {table: {} for table in TABLES.values()})
        self.most_registers = 125
        self.requests = []  # unit, function, address, count
        self.tamper_body = lambda body: body
        self.tamper_frame = lambda frame: frame
        self.functions = set(TABLES)
        self.echo = lambda request: b""  # what the adapter hands back before any reply
        self.ignores = lambda function, address, count: False
        self.deaf_after_connecting_s = self.deaf_after_replying_s = 0
        self.most_connections = 100
        self.connections = 0
        self._connected_s = self._replied_s = 0
        self._writers = set()

    def put(self, address, values, table="holding", unit=1):
        self.units[unit][table].update(enumerate(values, address))

    def source(self, name="plc", unit=1, extra=""):
        where = f"port = '{self.port}'\nparity = 'N'" if self.protocol == "modbus-rtu" else f"port = {self.port}"
        host = "" if self.protocol == "modbus-rtu" else "host = '127.0.0.1'"
        return f"[sources.{name}]\nprotocol = '{self.protocol}'\n{host}\n{where}\nunit_id = {unit}\n{extra}\n"

    async def start(self, port):
        """`port` is a number, or for a serial line the path of a link to make."""
        self.port = port
        if self.protocol != "modbus-rtu":
            self._server = await asyncio.start_server(self._serve, "127.0.0.1", port)
            self.port = self._server.sockets[0].getsockname()[1]
            return
        self._terminal = master, slave = os.openpty()
        port.symlink_to(os.ttyname(slave))
        asyncio.get_running_loop().add_reader(master, lambda: self.send(self._reply(os.read(master, 300))))

    def stop(self):
        if self.protocol != "modbus-rtu":
            self._server.close()
            self.hang_up()
        elif self.port.is_symlink():
            asyncio.get_running_loop().remove_reader(self._terminal[0])
            self.port.unlink()
            for end in self._terminal:
                os.close(end)

    @contextmanager
    def replugged_unseen(self):
        """The old terminal stays open and reports nothing, as the handle of a pulled adapter may."""
        old = self._terminal
        asyncio.get_running_loop().remove_reader(old[0])
        self.port.unlink()
        yield
        for end in old:
            os.close(end)

    def hang_up(self):
        for writer in self._writers:
            writer.close()

    @property
    def open_connections(self):
        return len(self._writers)

    def send(self, data):
        if self.protocol == "modbus-rtu":
            os.write(self._terminal[0], data)
        for writer in self._writers:
            writer.write(data)

    async def _serve(self, reader, writer):
        if len(self._writers) == self.most_connections:
            writer.close()
            return
        self.connections, self._connected_s = self.connections + 1, time.perf_counter()
        self._writers.add(writer)
        with suppress(ConnectionError):
            while request := await reader.read(300):
                writer.write(self._reply(request))
        self._writers.discard(writer)
        writer.close()

    def _reply(self, request):
        is_tcp = self.protocol == "modbus-tcp"
        assert is_tcp or crc(request[:-2]) == request[-2:]
        unit, *body = request[6:] if is_tcp else request[:-2]
        function, address, count = struct.unpack(">BHH", bytes(body[:5]))
        self.requests.append((unit, function, address, count))
        listens_s = max(self._connected_s + self.deaf_after_connecting_s, self._replied_s + self.deaf_after_replying_s)
        if unit not in self.units or self.ignores(function, address, count) or time.perf_counter() < listens_s:
            return self.echo(request)
        self._replied_s = time.perf_counter()
        body = bytes([unit]) + self.tamper_body(self._answer(unit, function, address, count, bytes(body)))
        frame = request[:4] + len(body).to_bytes(2) + body if is_tcp else body + crc(body)
        return self.echo(request) + self.tamper_frame(frame)

    def _answer(self, unit, function, address, count, body):
        if function not in self.functions:
            return bytes([function | 0x80, 1])
        written = {5: [count == 0xFF00], 6: [count]}.get(function)
        table, asked = self.units[unit][TABLES[function]], range(address, address + (1 if written else count))
        if len(asked) > self.most_registers:
            return bytes([function | 0x80, 3])
        if not all(register in table for register in asked):
            return bytes([function | 0x80, 2])
        if function > 4:
            table.update(zip(asked, written or struct.unpack(f">{count}H", body[6:]), strict=True))
            return body[:5]
        if function > 2:
            return struct.pack(f">BB{count}H", function, 2 * count, *(table[register] for register in asked))
        bits = sum(table[at] << place for place, at in enumerate(asked)).to_bytes((count + 7) // 8, "little")
        return bytes([function, len(bits)]) + bits
