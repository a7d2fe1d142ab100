"""Simulated controllers and the agent as processes on loopback, and a cable that keeps breaking."""

import asyncio
import csv
import socket
import subprocess
import sys
import tempfile
from contextlib import AsyncExitStack, suppress
from pathlib import Path

import psutil
from asyncua import Client


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Rig(AsyncExitStack):
    async def plant(self, *options):
        """Serves a simulated SOFC, and gives its port and the tables that the agent needs for it."""
        port = free_port()
        command = [sys.executable, "-m", "simulators", "serve", "sofc", "--stops=0", f"--port={port}", *options]
        await self.start(command, port)
        printed = await asyncio.to_thread(subprocess.check_output, [*command, "--print-config"], encoding="utf-8")
        return port, printed[printed.index("[sources.") :]

    async def agent(self, tables, command=("-m", "edge_agent", "run")):
        self._config = config = Path(self.enter_context(tempfile.TemporaryDirectory()), "agent.toml")
        port = free_port()
        text = f'[opcua_server]\nendpoint = "opc.tcp://127.0.0.1:{port}"\n{tables}'
        await asyncio.to_thread(config.write_text, text, encoding="utf-8")
        process = await self.start([sys.executable, *command, config], port)
        self.hmi = await self.enter_async_context(Client(f"opc.tcp://127.0.0.1:{port}", 30, watchdog_intervall=30))
        return process

    async def read(self, tag):
        """0 while the tag has no value."""
        return (await self.hmi.get_node(f"ns=2;s={tag}").read_data_value(raise_on_bad_status=False)).Value.Value or 0

    def node_ids(self):
        listed = subprocess.check_output([sys.executable, "-m", "edge_agent", "tags", self._config], encoding="utf-8")
        return [row["node_id"] for row in csv.DictReader(listed.splitlines())]

    async def start(self, command, port):
        process = self.enter_context(psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))
        self.callback(process.kill)
        while process.poll() is None:
            with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                return process
            await asyncio.sleep(0.1)
        sys.exit(f"this ended at once: {' '.join(map(str, command))}")


class BreakingCable:
    """Relays to a port, and cuts each connection after so many requests."""

    def __init__(self, to_port, requests):
        self._to_port, self._requests = to_port, requests
        self.cuts = 0

    async def listen(self, rig):
        server = await asyncio.start_server(self._relay, "127.0.0.1", 0)
        rig.callback(server.close)
        return server.sockets[0].getsockname()[1]

    async def _relay(self, from_agent, to_agent):
        from_plant, to_plant = await asyncio.open_connection("127.0.0.1", self._to_port)
        replies = asyncio.create_task(_pass_on(from_plant, to_agent, sys.maxsize))
        await _pass_on(from_agent, to_plant, self._requests)
        replies.cancel()
        to_agent.close()
        to_plant.close()
        self.cuts += 1


async def _pass_on(reader, writer, most):
    with suppress(OSError):
        for _ in range(most):
            if not (data := await reader.read(65536)):
                return
            writer.write(data)
