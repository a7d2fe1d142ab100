"""The simulated plants, the truth that the agent is not told, and the experience of earlier stacks."""

import struct
from collections.abc import AsyncIterator, Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from asyncua.client.client import Client
from pymodbus.client import AsyncModbusTcpClient

from edge_agent.tools.demo.children import output_of

HOST = "127.0.0.1"
SHOWN_SHARE = 0.8  # of each life
AGEING_S = 40.0
_NAMESPACE = "urn:edge-sim:plc"
_LATER_H_PER_S = 0.05  # for --serve: what is left of the life takes hours
EXPERIENCE = "experience.json"
# Of each earlier life, as a share of the plant's own. None is the same, or the demo would be told the answer.
EARLIER_LIVES = (0.85, 0.95, 1.1, 1.2)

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
        return [self.kind, "--stops=2", *self.options]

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

    @asynccontextmanager
    async def true_rul_h(self) -> AsyncIterator[Truth]:
        if self.protocol == "opcua":
            async with opcua_client(self.port) as opcua:
                yield opcua.get_node(f"ns={await opcua.get_namespace_index(_NAMESPACE)};s=Truth.RUL").read_value
            return
        async with AsyncModbusTcpClient(HOST, port=self.port, timeout=10) as modbus:

            async def read() -> float:
                words = (await modbus.read_input_registers(0, count=2)).registers
                return float(struct.unpack(">f", struct.pack(">2H", *words))[0])

            yield read

    def learn_from_earlier_stacks(self, folder: Path) -> str:
        """Writes `EXPERIENCE` in `folder` as an owner would, and gives what `learn` says of the lives."""
        record = ["simulators", "record", *self.design, "--step-h=2"]
        lives = {
            f"Earlier{seed}": [*record, f"--seed={seed}", f"--life-h={share * self.life_h}"]
            for seed, share in enumerate(EARLIER_LIVES, 1)
        }
        first, *others = lives
        commands = [[*lives[first], f"--name={first}", "--print-config"], *lives.values()]
        with ThreadPoolExecutor() as threads:
            tables, *records = threads.map(lambda command: output_of("simulator of earlier stacks", command), commands)

        # One file, in which a column says whose row it is.
        rows = [f"stack,{records[0].splitlines()[0]}"]
        rows += [f"{name},{row}" for name, text in zip(lives, records, strict=True) for row in text.splitlines()[1:]]
        tables = tables.replace("[history]\n", '[history]\nstack = { column = "stack" }\n')
        tables += "".join(f'\n[stacks.{name}]\nlike = "{first}"\n' for name in others)
        config, history = folder / "earlier.toml", folder / "earlier.csv"
        config.write_text(tables, encoding="utf-8")
        history.write_text("\n".join([*rows, ""]), encoding="utf-8")
        learn = ["edge_agent", "learn", str(config), str(history), f"--out={folder / EXPERIENCE}"]
        return output_of("command `learn`", learn).rpartition("Written to")[0].strip()


def opcua_client(port: int) -> Client:
    # Patient, because five processes start at once on what may be a small machine.
    return Client(f"opc.tcp://{HOST}:{port}", timeout=10, watchdog_intervall=10)
