import asyncio
import contextvars
import gc
import logging
import socket
import struct
from contextlib import suppress

import pytest
from asyncua import ua

from edge_agent.core.errors import Failure
from edge_agent.io.outputs.opcua import connections, sessions
from tests.io.outputs.opcua.rig import Screen, node, read, running, serving
from tests.support import until


async def subscribed(rig):
    client = rig.client()
    await client.connect()
    subscription = await client.create_subscription(50, screen := Screen())
    await subscription.subscribe_data_change([node(client, "Agent.Heartbeat"), node(client, "RUL.P50")])
    return client, screen


async def vanish(client):
    """As an HMI that crashes: its socket closes, and its session is left behind."""
    if transport := client.uaclient.protocol.transport:
        transport.abort()
    with suppress(Exception):
        await client.disconnect()


async def is_dropped(reader):
    with suppress(ConnectionError):
        await asyncio.wait_for(reader.read(), 10)
    return True


async def test_nothing_piles_up_as_clients_come_go_and_crash(rig, monkeypatch):
    monkeypatch.setattr(connections, "MOST_SESSIONS", 4)

    async def held_after(visits):
        for visit in range(visits):
            client, _ = await subscribed(rig)
            await rig.publish(running())
            await (client.disconnect() if visit % 2 == 0 else vanish(client))
        listener = rig.server._server.bserver
        await until(lambda: not listener.clients)
        await listener._close_tasks()  # which the library does every ten seconds
        gc.collect()
        timers = asyncio.TimerHandle, contextvars.Context  # the event loop sweeps cancelled ones in its own time
        objects = sum(type(each) not in timers for each in gc.get_objects())
        return objects, len(asyncio.all_tasks()), len(logging.Logger.manager.loggerDict)

    logging.disable()  # or pytest would keep the clients' records
    try:
        (objects, *others), (objects_later, *others_later) = await held_after(20), await held_after(100)
    finally:
        logging.disable(logging.NOTSET)
    assert objects_later - objects < 50
    assert others_later == others


async def test_abandoned_sessions_make_way_but_live_ones_do_not(rig):
    steady, screen = await subscribed(rig)
    for _ in range(sessions.MOST_SESSIONS + 3):
        await vanish((await subscribed(rig))[0])
    assert len(rig.server._server.iserver.sessions) == sessions.MOST_SESSIONS
    await rig.publish(running())
    await until(lambda: (2, "Good") in screen.seen)
    await steady.disconnect()


async def test_a_session_is_resumed_after_a_cut_with_its_subscription(rig):
    client = rig.client()
    await client.connect(auto_reconnect=True)
    await (await client.create_subscription(50, screen := Screen())).subscribe_data_change(node(client, "Health"))
    await until(lambda: screen.seen)
    cut = client.uaclient.protocol
    cut.transport.abort()
    await until(lambda: client.uaclient.protocol not in (cut, None))
    await rig.publish(running(health=0.4))
    await until(lambda: (0.4, "Good") in screen.seen)
    await client.disconnect()


async def test_connections_are_limited_and_silent_ones_lose_their_place(rig, monkeypatch):
    address = "127.0.0.1", rig.config.opcua_server.port
    held = [await asyncio.open_connection(*address) for _ in range(sessions.MOST_SESSIONS + 1)]
    assert await is_dropped(held[-1][0]) and not held[0][0].at_eof()
    for _, writer in held:
        writer.close()
    await until(lambda: not rig.server._server.bserver.clients)

    monkeypatch.setattr(connections, "GRACE_S", 0.05)
    reader, writer = await asyncio.open_connection(*address)
    assert await is_dropped(reader)
    writer.close()


async def test_a_connection_ends_with_its_session_as_after_a_cable_pull(rig, monkeypatch):
    monkeypatch.setattr(connections, "GRACE_S", 0.5)
    rig.server._server.iserver.min_session_timeout_ms = 0
    client = rig.client()
    client.session_timeout = 700
    await client.connect()
    client._supervisor_task.cancel()  # it sends nothing more, and keeps its socket open
    await until(lambda: not rig.server._server.bserver.clients, seconds=20)
    with suppress(Exception):
        await client.disconnect()


async def test_what_is_not_opc_ua_or_too_large_is_dropped_at_once(rig, client):
    for sent in b"GET / HTTP/1.1\r\nHost: x\r\n\r\n", b"MSGF" + struct.pack("<II", 2**30, 0), b"HELF\x0c" + bytes(7):
        reader, writer = await asyncio.open_connection("127.0.0.1", rig.config.opcua_server.port)
        writer.write(sent)
        assert await is_dropped(reader)
        writer.close()
    assert await read(client, "RUL.P50") == (4900, "Good")


async def test_a_message_over_the_limit_is_refused(rig):
    client = rig.client()
    await client.connect()
    with pytest.raises((ua.uaerrors.BadRequestTooLarge, ConnectionError)):
        await read(client, "x" * 2**20)
    with suppress(Exception):
        await client.disconnect()


async def test_a_client_that_asks_but_does_not_read_is_dropped(rig):
    await rig.publish(running(problem="x" * 500_000))
    client = rig.client()
    await client.connect()
    client.uaclient.protocol.transport.pause_reading()
    requests = asyncio.gather(*(read(client, "Problem") for _ in range(60)), return_exceptions=True)
    await until(lambda: not rig.server._server.bserver.clients, seconds=20)
    await vanish(client)
    assert all(isinstance(outcome, Exception) for outcome in await requests)


async def test_subscriptions_and_items_are_limited_for_each_session(rig, client):
    for _ in range(sessions.MOST_SUBSCRIPTIONS):
        subscription = await client.create_subscription(10_000, Screen())
    with pytest.raises(ua.uaerrors.BadTooManySubscriptions):
        await client.create_subscription(10_000, Screen())
    results = await subscription.subscribe_data_change([node(client, "Health")] * 3000)
    assert isinstance(results[0], int) and results[-1].name == "BadTooManyMonitoredItems"
    other, screen = await subscribed(rig)
    await until(lambda: screen.seen)
    await other.disconnect()


async def test_other_servers_cannot_register(client):
    with pytest.raises(ua.uaerrors.BadServiceUnsupported):
        await client.uaclient.register_server(ua.RegisteredServer("urn:other", ServerNames=[ua.LocalizedText("x")]))


async def test_a_taken_port_is_named_with_the_remedy(configure):
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        with pytest.raises(Failure, match=rf"{port}: the port is taken; .*opcua_server\.endpoint"):
            async with serving(configure, port):
                pass


async def test_stopping_frees_the_port_and_leaves_no_task(configure, free_port):
    port, tasks = free_port(), asyncio.all_tasks()
    for _ in range(2):
        async with serving(configure, port) as rig:
            client, _ = await subscribed(rig)
        with suppress(Exception):
            await client.disconnect()
    await until(lambda: asyncio.all_tasks() <= tasks, seconds=10)
