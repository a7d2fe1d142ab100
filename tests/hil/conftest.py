import subprocess
from contextlib import AsyncExitStack, suppress

import psutil
import pytest
from asyncua import Client

from simulators.cli import main as simulator
from tests.cli import in_process
from tests.support import AGENT, SIMULATOR, until


def kill_with_children(process):
    """On Windows they would outlive it, and hold the test run's output open."""
    with suppress(psutil.Error):
        for child in psutil.Process(process.pid).children() if process.poll() is None else ():
            child.kill()
    process.kill()


class Rig:
    """A simulated controller and the agent, each in its own process, and an HMI that reads the agent's tags."""

    def __init__(self, folder, free_port, cleanup):
        self.folder, self._free_port, self._cleanup = folder, free_port, cleanup

    def start(self, name, command):
        with (self.folder / f"{name}.log").open("wb") as log:
            process = subprocess.Popen(command, stdout=log, stderr=log)
        self._cleanup.enter_context(process)
        self._cleanup.callback(kill_with_children, process)
        return process

    def log(self, name):
        return (self.folder / f"{name}.log").read_text(encoding="utf-8")

    async def start_plc(self, *arguments, name="A"):
        """Gives the configuration that the simulator prints for itself."""
        self.plc_port = self._free_port()
        arguments = *arguments, f"--name={name}", f"--port={self.plc_port}"
        plc = self.start(name, [*SIMULATOR, *arguments])
        await until(lambda: plc.poll() is not None or "Serving" in self.log(name))
        assert plc.poll() is None, self.log(name)
        return in_process.run(*arguments, "--print-config", main=simulator).stdout

    async def start_agent(self, config):
        endpoint = f"opc.tcp://127.0.0.1:{self._free_port()}"
        config = config.replace("poll_interval_s = 0.05", "poll_interval_s = 0.02")
        (self.folder / "agent.toml").write_text(f'{config}\n[opcua_server]\nendpoint = "{endpoint}"\n', "utf-8")
        agent = self.start("agent", [*AGENT, "run", "agent.toml"])

        async def connected():
            assert agent.poll() is None, self.log("agent")
            with suppress(OSError):
                return await self._cleanup.enter_async_context(Client(endpoint, timeout=30, watchdog_intervall=60))

        self._hmi = await until(connected)

    async def read(self, *tags, stack="A"):
        return await self._hmi.read_values([self._hmi.get_node(f"ns=2;s=Stacks.{stack}.{tag}") for tag in tags])

    async def shows(self, tag, wanted, stack="A", seconds=120):
        """Waits until the tag equals `wanted`, or satisfies it."""

        async def as_wanted():
            [value] = await self.read(tag, stack=stack)
            return value is not None and (wanted(value) if callable(wanted) else value == wanted)

        await until(as_wanted, seconds)


@pytest.fixture
async def rig(tmp_path, free_port, monkeypatch):
    monkeypatch.chdir(tmp_path)
    async with AsyncExitStack() as cleanup:
        rig = Rig(tmp_path, free_port, cleanup)
        yield rig
    for log in tmp_path.glob("*.log"):
        print(log.name, text := log.read_text(encoding="utf-8"), sep="\n")  # shown if the test failed
        assert "Traceback" not in text
