"""The agent in its own process, between controllers and an HMI that live in the test's."""

import asyncio
import re
import subprocess
import sys
from contextlib import suppress

from asyncua import Client

from edge_agent.io.store.folder import StateFolder
from tests.agent.forked import ForkedAgent
from tests.cli import in_process
from tests.io.sources.modbus_device import Device, words
from tests.io.store.lives import samples, signals_of, stack_table
from tests.support import AGENT, until


class Plc(Device):
    """Its plant ages an hour with each poll, up to `until_h`."""

    def __init__(self, plant):
        super().__init__()
        self.plant, self.until_h, self.silent = plant, plant.true_life_h, False
        self.tamper_frame = self._answered
        self.go_to(0)

    def go_to(self, hours):
        self._samples = samples(self.plant, hours, self.plant.true_life_h)
        self._step()

    def _step(self):
        sample = next(self._samples)
        self.hours = sample.operating_hours
        self.put(0, [word for key in signals_of(self.plant).values() for word in words("d", getattr(sample, key))])

    def _answered(self, frame):
        if self.silent:
            return b""
        if self.hours < self.until_h:
            self._step()
        return frame


class Site:
    def __init__(self, path, free_port):
        self.path, self.folder, self._free_port = path, StateFolder(path / "state"), free_port
        self.tables, self.plcs = "", []
        self.agent = self.hmi = self.endpoint = None

    async def add_stack(self, plant, name="A"):
        self.plcs.append(plc := Plc(plant))
        await plc.start(0)
        self.tables += f"{plc.source(name, extra='timeout_s = 1')}{stack_table(plant, name)}source = '{name}'\n"
        self.configure()
        return plc

    def configure(self, *, same_port=False):
        endpoint = self.endpoint = self.endpoint if same_port else f"opc.tcp://127.0.0.1:{self._free_port()}"
        settings = f"[agent]\npoll_interval_s = 0.02\n[opcua_server]\nendpoint = '{endpoint}'\n"
        (self.path / "agent.toml").write_text(settings + self.tables, encoding="utf-8")
        return endpoint

    async def start(self, through=(), stdin=subprocess.DEVNULL, *, fresh=False):
        """Returns once the HMI is connected. The log goes to a pipe, which no full disk can stop.

        A `fresh` agent is a new interpreter, with its own imports and its own seed for hashes.
        """
        endpoint, self.log = self.configure(), ""
        if fresh or through or sys.platform == "win32":
            command = *through, *AGENT, "run", "agent.toml"
            self.agent = await asyncio.create_subprocess_exec(*command, stdin=stdin, stderr=subprocess.PIPE)
        else:
            self.agent = await ForkedAgent().start("run", "agent.toml")
        self._logging = asyncio.create_task(self._follow_log())
        await until(lambda: "agent_started" in self.log or self._logging.done(), seconds=120)
        assert not self._logging.done(), self.log
        self.hmi = Client(endpoint, timeout=30, watchdog_intervall=60)
        await self.hmi.connect()

    async def stop(self, signal=None):
        """Without a `signal`, as a power cut would. Gives the exit status."""
        with suppress(ProcessLookupError):
            self.agent.send_signal(signal) if signal else self.agent.kill()
        await self._logging
        if hmi := self.hmi:
            self.hmi = None
            with suppress(Exception):
                await hmi.disconnect()
        assert "Traceback" not in self.log, self.log
        return await self.agent.wait()

    async def _follow_log(self):
        async for line in self.agent.stderr:
            self.log += line.decode()

    def events(self, prefix):
        return re.findall(rf"event=({prefix}\w*)", self.log)

    async def command(self, name, *arguments):
        return await asyncio.to_thread(in_process.run, name, "agent.toml", *arguments)

    async def read(self, *tags):
        return await self.hmi.read_values([self.hmi.get_node(f"ns=2;s={tag}") for tag in tags])

    async def shows(self, tag, wanted):
        """Waits until the tag equals `wanted`, or satisfies it, and gives its value."""

        async def as_wanted():
            [value] = await self.read(tag)
            return value is not None and (wanted(value) if callable(wanted) else value == wanted) and [value]

        return (await until(as_wanted))[0]

    async def reload(self, tables):
        self.tables = tables
        self.configure(same_port=True)
        return await self.command("reload")

    def journal(self, *kinds):
        """Like `stored`, it is empty until the agent's first save has made the store."""
        store = self.folder.store
        return [event for _, event in store.events() if event.kind in kinds] if store.path.exists() else []

    def stored(self, life=1, name="A"):
        store = self.folder.store
        return list(store.forecasts(name, life)) if store.path.exists() else []
