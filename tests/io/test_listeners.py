"""The servers come back when the system closes their listening sockets, as Windows does after a failed accept."""

import asyncio
import gc
import socket
import sys
from contextlib import suppress

import pytest

from edge_agent.agent.loop import Agent
from edge_agent.io import listeners
from edge_agent.io.store.folder import StateFolder
from tests.io.sources.support import registers
from tests.support import until


def listening_on(port):
    def is_it(each):
        with suppress(OSError, IndexError):
            return each.getsockname()[1] == port and each.getsockopt(socket.SOL_SOCKET, socket.SO_ACCEPTCONN)

    gc.unfreeze()  # the agent hides what it made at its start from the collector
    return [each for each in gc.get_objects() if type(each) is socket.socket and is_it(each)]


async def break_listener(port):
    (listener,) = listening_on(port)
    loop = asyncio.get_running_loop()
    if sys.platform == "win32":  # let the loop do it by itself
        loop._accept_futures[listener.fileno()].set_exception(OSError("the network name is no longer available"))
        await until(lambda: listener.fileno() < 0)
    else:
        loop.remove_reader(listener)
        listener.close()


async def answer(port, request):
    with suppress(OSError):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(request)
        try:
            return await reader.read(4)
        finally:
            writer.close()


HELLO = b"HELF" + (32).to_bytes(4, "little") + bytes(4) + (8192).to_bytes(4, "little") * 2 + bytes(12)


@pytest.mark.filterwarnings("ignore::ResourceWarning")
async def test_both_servers_listen_again_each_time_and_not_after_the_agent_stops(configure, free_port, monkeypatch):
    monkeypatch.setattr(listeners, "LOOK_EVERY_S", 0.01)
    opcua, web = free_port(), free_port()
    servers = f"opcua_server.endpoint = 'opc.tcp://127.0.0.1:{opcua}'\nweb.listen = '127.0.0.1:{web}'\n"
    source = f"sources.plc = {{ protocol = 'modbus-tcp', host = '127.0.0.1', port = {free_port()} }}\n"
    config, stop = configure(servers + source + registers(0)), asyncio.Event()
    with (folder := StateFolder(config.agent.state_dir)).owned():
        running = asyncio.create_task(Agent(config, folder.path / "agent.toml", folder).run(stop, asyncio.Event()))
        for port, request, reply in [(opcua, HELLO, b"ACKF"), (web, b"GET /metrics HTTP/1.0\r\n\r\n", b"HTTP")]:
            for _ in range(2):
                assert await until(lambda: answer(port, request)) == reply  # noqa: B023
                await break_listener(port)
            assert await until(lambda: answer(port, request)) == reply  # noqa: B023
        stop.set()
        await running
    assert not listening_on(opcua) and not listening_on(web)
