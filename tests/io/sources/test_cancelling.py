"""A stop is never lost, in whichever turn of the event loop it meets a client library."""

import asyncio
from itertools import count

import pytest
from asyncua import Client
from pymodbus.client import AsyncModbusTcpClient

from edge_agent.io.cancelling import cancellable
from tests.io.sources.opcua_device import URI, Controller
from tests.io.sources.support import indicators, only, opened


async def turns_that_lose_a_cancellation(work):
    """Cancels `work()` after one turn of the loop, then after two, and so on until it has had time to end."""
    lost = []
    for turns in count(1):
        task = asyncio.create_task(work())
        for _ in range(turns):
            await asyncio.sleep(0)
        if not task.cancel():
            break
        await asyncio.wait([task])
        if not task.cancelled():
            lost.append(turns)
    task.result()
    assert turns > 5
    return lost


@pytest.fixture
async def plc(tmp_path, free_port, ready_keys):
    await (plc := Controller()).start(free_port(), tmp_path / "plc")
    await plc.add("Current", 140.0)
    yield plc
    await plc.stop()


async def test_an_opcua_source_stops_at_any_point_of_its_first_read(plc, configure):
    config = configure(plc.source(extra="timeout_s = 60") + indicators(f"node = 'nsu={URI};s=Current'"))

    async def read():
        async with opened(config) as [source]:
            await source.read()

    assert await turns_that_lose_a_cancellation(read) == []


@only("modbus-tcp")
async def test_the_libraries_own_clients_stop_at_any_point(plc, device):
    device.put(0, [7])

    async def read():
        async with Client(plc.endpoint, timeout=60) as opcua:
            await opcua.nodes.server_state.read_value()
        async with AsyncModbusTcpClient("127.0.0.1", port=device.port, timeout=60) as modbus:
            await modbus.read_holding_registers(0)

    assert await turns_that_lose_a_cancellation(lambda: cancellable(read())) == []
