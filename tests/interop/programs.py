"""Servers as processes on loopback, each ended with its test."""

import asyncio
import subprocess
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from typing import NamedTuple

from simulators.cli import main as simulate
from tests.cli import in_process
from tests.support import AGENT, SIMULATOR, until


class Site(NamedTuple):
    controller: subprocess.Popen
    agent: subprocess.Popen
    start_agent: Callable
    endpoint: str


class Programs(ExitStack):
    def __init__(self, folder, free_port):
        super().__init__()
        self.folder, self.free_port = folder, free_port

    async def serve(self, port, *command, **options):
        """Returns once the program listens."""
        process = self.enter_context(subprocess.Popen([*map(str, command)], cwd=self.folder, **options))  # noqa: ASYNC220
        self.callback(process.kill)

        async def listening():
            assert process.poll() is None, f"{command[0]} ended at once"
            with suppress(OSError):
                _, writer = await asyncio.open_connection("127.0.0.1", port)
                writer.close()
                return True

        await until(listening, seconds=120)
        return process

    async def site(self, *plant_options, stacks=("A",), tables=""):
        """A simulated SOFC and an agent whose stacks all read it."""
        plant_port, port = self.free_port(), self.free_port()
        plant = ["serve", "sofc", f"--port={plant_port}", *plant_options]
        done = in_process.run(*plant, "--print-config", main=simulate)
        assert done.returncode == 0
        printed = done.stdout
        source, _, stack = printed[printed.index("[sources.") :].partition("[stacks.A]")
        endpoint, config = f"opc.tcp://127.0.0.1:{port}", self.folder / f"{port}.toml"
        head = f'agent = {{ state_dir = "{port}", poll_interval_s = 0.03 }}\nopcua_server.endpoint = "{endpoint}"\n'
        config.write_text(
            head + source + "".join(f"[stacks.{name}]\nfrozen_after_s = 0{stack}" for name in stacks) + tables, "utf-8"
        )
        start_agent = partial(self.serve, port, *AGENT, "run", config)
        return Site(await self.serve(plant_port, *SIMULATOR, *plant), await start_agent(), start_agent, endpoint)
