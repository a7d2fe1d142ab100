"""The two simulated plants, and how to ask each for the truth that the agent is not told."""

import struct
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from dataclasses import dataclass
from typing import TypeAlias

from asyncua.client.client import Client
from pymodbus.client import AsyncModbusTcpClient

from edge_agent.tools.demo.children import output_of

HOST = "127.0.0.1"
SHOWN_SHARE = 0.8  # of each life
AGEING_S = 40.0
_LATER_H_PER_S = 0.05  # for --serve: what is left of the life takes hours

Truth: TypeAlias = Callable[[], Awaitable[float]]


@dataclass(frozen=True)
class DemoPlant:
    name: str
    kind: str
    life_h: float
    protocol: str
    port: int
    options: tuple[str, ...] = ()

    @property
    def design(self) -> list[str]:
        """What the simulator is told of this stack and of earlier ones alike."""
        return [self.kind, "--stops=2", "--flow-meters", *self.options]

    @property
    def command(self) -> list[str]:
        shown_h = SHOWN_SHARE * self.life_h
        return [
            *("simulators", "serve", *self.design, f"--name={self.name}", f"--life-h={self.life_h}"),
            *(f"--protocol={self.protocol}", f"--port={self.port}"),
            *(f"--speed={shown_h / AGEING_S}", f"--speed-after={shown_h}:{_LATER_H_PER_S}"),
        ]

    def tables(self) -> str:
        """Its `[sources]` and `[stacks]` tables, as the simulator prints them."""
        printed = output_of(f"{self.name} simulator", [*self.command, "--print-config"])
        return printed[printed.index("[sources.") :]

    def true_rul_h(self) -> AbstractAsyncContextManager[Truth]:
        return _over_opcua(self.port) if self.protocol == "opcua" else _over_modbus(self.port)


def opcua_client(port: int) -> Client:
    # Patient, because four processes start at once on what may be a small machine.
    return Client(f"opc.tcp://{HOST}:{port}", timeout=10, watchdog_intervall=10)


@asynccontextmanager
async def _over_opcua(port: int) -> AsyncIterator[Truth]:
    async with opcua_client(port) as client:
        yield client.get_node(f"ns={await client.get_namespace_index('urn:edge-sim:plc')};s=Truth.RUL").read_value


@asynccontextmanager
async def _over_modbus(port: int) -> AsyncIterator[Truth]:
    async with AsyncModbusTcpClient(HOST, port=port, timeout=10) as client:

        async def read() -> float:
            words = (await client.read_input_registers(0, count=2)).registers
            return float(struct.unpack(">f", struct.pack(">2H", *words))[0])

        yield read
