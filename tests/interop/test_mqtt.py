"""The uplink on mosquitto, with a real store as its queue. Eclipse Tahu decodes what it sends."""

import asyncio
import select
import sqlite3
import subprocess
import time
from contextlib import asynccontextmanager, closing
from itertools import count, pairwise
from urllib.parse import unquote

import pytest
from cryptography.hazmat.primitives.serialization import Encoding
from structlog.testing import capture_logs

from edge_agent.core.status import AgentStatus, Event, Input, StackStatus
from edge_agent.io.outputs.mqtt import MqttUplink, backlog, connection, session, uplink
from edge_agent.io.outputs.tags import tags_by_stack
from edge_agent.io.pki import own_certificate
from edge_agent.io.store.schema import Update
from edge_agent.io.store.store import Store
from tests.interop.broker import Broker
from tests.io.outputs.opcua.rig import BEGAN_S, ODD_NAME, STACKS, forecast, running
from tests.support import until

pytestmark = pytest.mark.interop

AWKWARD = "a/b+c#d%2F ü"
COMMANDS = "spBv1.0/Site/NCMD/Agent"
REBIRTH = {"name": "Node Control/Rebirth", "type": "Boolean", "value": True}


@pytest.fixture
async def broker(programs):
    await (started := Broker(programs)).start()
    return started


class Node:
    """The agent's side, fed with made-up results."""

    def __init__(self, configure, store):
        self._configure, self.store, self._beats = configure, store, count(1)
        self.save()

    def save(self, hours=(), events=(), stack="A", life=1):
        bins = [forecast(each, current_a=100.0 + each, starts=0) for each in hours]
        self.store.write(Update(stack, life, {}, bins, [Event(BEGAN_S, "note", text) for text in events], None))

    async def publish(self, stack, after_s=0):
        usual = {"cycle_time_s": 0.004, "overruns": 3, "read_errors": 2**32 - 1, "store_ok": True}
        stacks = {"A": stack, AWKWARD: StackStatus(input=Input.IDLE, signals={})}
        await self.output.publish(
            AgentStatus(utc_s=BEGAN_S + after_s, heartbeat=next(self._beats), stacks=stacks, changed=stacks, **usual)
        )

    @asynccontextmanager
    async def running(self, port, settings=""):
        table = f'[mqtt]\nport = {port}\ngroup = "Site"\nnode = "Agent"\ninterval_s = 0.5\n{settings}\n'
        self.config = self._configure(table + STACKS.replace(ODD_NAME, AWKWARD))
        self.output = MqttUplink(self.config, self.store)
        await self.publish(running())
        await self.output.start()
        try:
            yield
        finally:
            await self.output.stop()


@pytest.fixture
def node(configure, tmp_path, monkeypatch):
    for module, name in (uplink, "FIRST_PAUSE_S"), (session, "TICK_S"), (backlog, "LOOK_EVERY_S"):
        monkeypatch.setattr(module, name, 0.03)
    return Node(configure, Store(tmp_path / "store.sqlite"))


def sessions(broker, kind):
    return [each.values["bdSeq"] for each in broker.of(kind)]


def stored_hours(broker, stack="A"):
    return [each.values["OperatingHours"] for each in broker.of("DDATA", stack=stack) if each.historical]


def quality(metric):
    return metric.get("properties", {}).get("Quality", {"value": 192})["value"]


def assert_a_host_accepts_it_all(broker):
    """Sequence numbers follow on, and data are of living devices and of metrics that their births named."""
    known, last = {}, None
    for each in broker.heard:
        device = each.topic.split("/")[4:] or None
        if each.kind == "NDEATH":
            assert ("seq" in each.payload, each.qos) == (False, 1)
            known = {}
            continue
        assert (each.payload["seq"], each.qos) == (0 if each.kind == "NBIRTH" else (last + 1) % 256, 0)
        assert each.payload["timestamp"] and all(metric["timestamp"] for metric in each.metrics.values())
        last, types = each.payload["seq"], {name: metric["type"] for name, metric in each.metrics.items()}
        if each.kind.endswith("BIRTH"):
            known = (known if device else {}) | {str(device): types}
        else:
            assert types.items() <= known[str(device)].items()
        if each.kind == "DDEATH":
            del known[str(device)]


async def test_births_name_every_tag_and_then_only_changes_follow(broker, node):
    async with node.running(broker.port):
        await until(lambda: len(broker.of("DBIRTH")) == 2)
        agent, stack, awkward = broker.heard[:3]
        assert agent.topic == "spBv1.0/Site/NBIRTH/Agent"
        assert {"bdSeq": 0, "Node Control/Rebirth": False, "ReadErrors": 2**32 - 1}.items() <= agent.values.items()
        assert {tag.name.replace(".", "/") for tag in tags_by_stack(node.config)["A"]} <= stack.values.keys()
        shown = {"RUL/P50": 4900, "State": 2, "Warning": True, "Problem": "", "ReplacementDate": 1_800_000_000_000}
        assert shown.items() <= stack.values.items()
        properties = {key: each["value"] for key, each in stack.metrics["RUL/P50"]["properties"].items()}
        assert properties == {"engUnit": "h", "engLow": 0, "engHigh": 200_000}
        assert [*map(unquote, awkward.topic.split("/")[4:])] == [AWKWARD]
        assert awkward.values["RUL/Mean"] is None
        assert {
            quality(metric) for each in broker.heard for metric in each.metrics.values() if metric["value"] is None
        } == {0}

        await node.publish(running(health=0.4))
        await until(lambda: broker.of("DDATA") and broker.of("NDATA"))
        assert [each.values for each in broker.of("DDATA") + broker.of("NDATA")] == [{"Health": 0.4}, {"Heartbeat": 2}]
    await until(lambda: sessions(broker, "NDEATH") == [0])
    assert_a_host_accepts_it_all(broker)


async def test_a_lost_link_makes_values_stale_and_then_the_device_dead_though_its_bins_still_come(broker, node):
    down = running(input=Input.NO_LINK, problem="refused \ud800")
    async with node.running(broker.port):
        await until(lambda: broker.of("DBIRTH"))
        await node.publish(down)
        (report,) = await until(lambda: broker.of("DDATA"))
        assert [quality(report.metrics[name]) for name in ("RUL/P50", "Input")] == [500, 192]
        assert (report.values["RUL/P50"], broker.of("DDEATH")) == (4900, [])
        await node.publish(down, after_s=20)
        await until(lambda: broker.of("DDEATH", stack="A"))
        node.save(range(20))
        await until(lambda: len(broker.of("DDEATH")) == 2)
        assert stored_hours(broker) == list(range(20))
        await node.publish(running(), after_s=30)
        await until(lambda: len(broker.of("DBIRTH", stack="A")) == 3)
        assert quality(broker.of("DBIRTH")[-1].metrics["RUL/P50"]) == 192
    assert_a_host_accepts_it_all(broker)


async def test_the_only_command_is_a_rebirth_which_stays_in_its_session(broker, node):
    broker.command(COMMANDS, retain=True, **REBIRTH)  # left behind by mistake; each subscription would bring it again
    async with node.running(broker.port):
        await until(lambda: broker.of("DBIRTH"))
        broker.host.publish(COMMANDS, b"\xff\xff\xff not a payload")
        broker.command(COMMANDS, **REBIRTH | {"value": False})
        broker.command(COMMANDS, **REBIRTH | {"name": "Node Control/Reboot"})
        broker.command("spBv1.0/Site/DCMD/Agent/A", name="RUL/P50", type="Double", value=1)
        node.save(range(100))
        await until(lambda: len(stored_hours(broker)) == 100)
        assert sessions(broker, "NBIRTH") == [0]
        broker.command(COMMANDS, **REBIRTH)
        await until(lambda: len(broker.of("DBIRTH")) == 4)
        assert (sessions(broker, "NBIRTH"), broker.of("NDEATH")) == ([0, 0], [])
        assert broker.of("DBIRTH", stack="A")[-1].values["RUL/P50"] == 4900
    assert_a_host_accepts_it_all(broker)


async def test_what_a_dead_uplink_swallowed_arrives_later_and_a_restart_repeats_nothing(broker, node):
    node.store.remember("mqtt_bd_seq", 254)
    async with node.running(broker.uplink.port, "backlog_per_s = 1000"):
        await until(lambda: broker.of("DBIRTH"))
        broker.uplink.passing = False
        node.save(range(300), ["first", "second"])
        node.save(range(5), life=2)
        await until(lambda: b"Bin/Life" in broker.uplink.swallowed)
        broker.uplink.passing = True
        broker.uplink.cut()
        await until(lambda: len(stored_hours(broker)) >= 305)
        await node.publish(running(health=0.5))  # once this has come, the tick before it was confirmed
        await until(lambda: any(each.values == {"Health": 0.5} for each in broker.heard))
    node.save([5], ["third"], life=2)
    async with node.running(broker.port):
        await until(lambda: len(stored_hours(broker)) >= 306)
    await until(lambda: sessions(broker, "NDEATH") == [255, 0, 1])
    assert (sessions(broker, "NBIRTH"), stored_hours(broker)) == ([255, 0, 1], [*range(300), *range(6)])
    last = [each for each in broker.of("DDATA") if each.historical][-1]
    assert {"Bin/Life": 2, "Bin/Current": 105, "RUL/P50": 4995, "Warning": True}.items() <= last.values.items()
    assert {metric["timestamp"] for metric in last.metrics.values()} == {1000 * (BEGAN_S + 5 * 3600)}
    texts = [each.metrics["Event/Text"] for each in broker.of("NDATA") if each.historical]
    assert [metric["value"] for metric in texts] == ["first", "second", "third"]
    assert texts[0]["timestamp"] < texts[1]["timestamp"]
    assert_a_host_accepts_it_all(broker)


async def test_the_backlog_never_goes_faster_than_it_may(broker, node):
    node.save(range(60))
    began_s = time.monotonic()
    async with node.running(broker.port, "backlog_per_s = 30"):
        await until(lambda: len(stored_hours(broker)) == 60)
        assert time.monotonic() - began_s >= 1.9  # a busy machine only makes this longer


async def test_it_waits_for_its_primary_host_and_sends_again_what_a_dying_one_may_have_missed(broker, node):
    state = broker.state
    node.save(range(3))
    state(False, 100)
    with capture_logs() as logs:
        async with node.running(broker.port, 'primary_host = "Scada"'):
            await until(lambda: any(line["event"] == "mqtt_connected" for line in logs))
            for nonsense in b"ONLINE", b"[" * 5000, b'{"online": 1, "timestamp": 200}':
                broker.host.publish("spBv1.0/STATE/Scada", nonsense)
            state(True, 50)
            online_ms = 1000 * time.time()
            state(True, 200)
            await until(lambda: len(stored_hours(broker)) == 3)
            assert broker.heard[0].payload["timestamp"] >= int(online_ms)

            state(False, 100)  # the will of the host's session before
            node.save([3])
            await until(lambda: len(stored_hours(broker)) == 4)
            assert not broker.of("NDEATH")

            state(False, 200)
            await until(lambda: sum(line["event"] == "mqtt_connected" for line in logs) == 2)
            await until(lambda: broker.heard[-1].kind == "NDEATH")
            state(True, 300)
            await until(lambda: len(stored_hours(broker)) == 8)
    assert (sessions(broker, "NBIRTH"), stored_hours(broker)) == ([0, 1], [0, 1, 2, 3] * 2)
    assert_a_host_accepts_it_all(broker)


@pytest.mark.parametrize("timestamp", [200, 200.5])
async def test_a_host_that_is_back_before_its_will_has_come_gets_what_it_missed(broker, node, timestamp):
    node.save(range(3))
    broker.state(True, timestamp - 100)
    async with node.running(broker.port, 'primary_host = "Scada"'):
        await until(lambda: len(stored_hours(broker)) == 3, seconds=10)
        broker.state(True, timestamp)
        await until(lambda: stored_hours(broker) == [0, 1, 2] * 2, seconds=10)
    assert sessions(broker, "NBIRTH") == [0, 0]
    assert_a_host_accepts_it_all(broker)


async def test_the_backlog_clears_on_a_link_that_keeps_flapping(broker, node):
    node.save(range(100))
    broker.state(True, 100)
    async with node.running(broker.uplink.port, 'primary_host = "Scada"\nbacklog_per_s = 60'):
        for _ in range(8):
            before = len(stored_hours(broker))
            await until(lambda: len(stored_hours(broker)) > before + 20 or 99 in stored_hours(broker))  # noqa: B023
            broker.uplink.cut()
        assert set(stored_hours(broker)) == set(range(100))


async def test_a_host_of_sparkplug_2_2_is_followed_too(broker, node):
    def state(word):
        broker.host.publish("STATE/Scada", word, qos=1, retain=True).wait_for_publish(30)

    state("ONLINE")
    async with node.running(broker.port, 'primary_host = "Scada"'):
        await until(lambda: broker.of("DBIRTH"), seconds=10)
        state("OFFLINE")
        await until(lambda: broker.of("NDEATH"))
        state("ONLINE")
        await until(lambda: sessions(broker, "NBIRTH") == [0, 1])


async def test_a_rebirth_stops_the_batch_in_hand_and_loses_none_of_it(broker, node, monkeypatch):
    node.save(range(200))
    send = connection.Connection.publish

    def with_a_rebirth_on_the_way(link, message):
        if "DDATA" in message.topic and b"Bin/Life" in message.payload and next(sent) == 10:
            broker.command(COMMANDS, **REBIRTH)
            select.select([link._client.socket()], [], [], 30)
        send(link, message)

    sent = count(1)
    monkeypatch.setattr(connection.Connection, "publish", with_a_rebirth_on_the_way)
    async with node.running(broker.port, "backlog_per_s = 10000"):
        await until(lambda: len(broker.of("NBIRTH")) == 2 and 199 in stored_hours(broker))
    before = broker.heard[: broker.heard.index(broker.of("NBIRTH")[1])]
    assert sum(each.historical for each in before) == 10
    again = stored_hours(broker)[10:]  # from the start of that batch, which a short first tick may have gone before
    assert again[0] < 10 and again == list(range(int(again[0]), 200))
    assert_a_host_accepts_it_all(broker)


@pytest.mark.parametrize("while_running", [False, True])
async def test_events_are_published_after_an_older_store_has_been_restored(broker, node, tmp_path, while_running):
    def texts():
        return [each.values["Event/Text"] for each in broker.of("NDATA") if each.historical]

    def restore():
        with closing(sqlite3.connect(node.store.path)) as db, db:
            db.execute("DELETE FROM events WHERE id > 1")
        node.save(events=["new 2", "new 3", "new 4"])

    node.save([0], ["old 1", "old 2", "old 3"])
    async with node.running(broker.port):
        await until(lambda: "old 3" in texts())
        await node.publish(running(health=0.5))  # once this has come, the tick before it was confirmed
        await until(lambda: any(each.values == {"Health": 0.5} for each in broker.heard))
        if while_running:
            restore()
            await until(lambda: "new 4" in texts(), seconds=10)
    if not while_running:
        restore()
        async with node.running(broker.port):
            await until(lambda: "new 4" in texts(), seconds=10)
    assert texts()[-3:] == ["new 2", "new 3", "new 4"]


async def test_a_broker_without_retained_messages_is_named_and_has_a_key(programs, node):
    await (broker := Broker(programs)).start("retain_available false\n")
    with capture_logs() as logs:
        async with node.running(broker.port, 'format = "json"'):
            await until(lambda: any(line["event"] == "mqtt_down" for line in logs))
    assert "retain = false" in logs[-1]["detail"]
    async with node.running(broker.port, 'format = "json"\nretain = false'):
        await until(lambda: any(each.topic.endswith("stacks/A") for each in broker.heard))


async def test_plain_json_keeps_the_last_state_for_a_client_that_comes_later(broker, node):
    root = "edge-agent/v1/Site/Agent"

    def payloads(topic, heard=broker.heard):
        return [each.payload for each in heard if each.topic == f"{root}/{topic}"]

    node.save([7], ['"quoted"'])
    async with node.running(broker.uplink.port, 'format = "json"'):
        await node.publish(running(input=Input.NO_LINK))
        await until(lambda: payloads("bins/A") and payloads("stacks/A")[-1]["stale"])
        await broker.client(late := [])
        await until(lambda: len(late) >= 3)
        state = payloads("stacks/A", late)[0]
        assert (state["values"]["RUL/P50"], state["values"]["ReplacementDate"]) == (4900, "2027-01-15T08:00:00.000Z")
        assert "RUL/P50" in state["stale"] and "Input" not in state["stale"]
        assert payloads("stacks/a%2Fb%2Bc%23d%252F ü", late)[0]["stack"] == AWKWARD
        broker.uplink.cut()
        await until(lambda: (False, True) in pairwise(each["online"] for each in payloads("agent")))
    await until(lambda: payloads("agent")[-1] == {"online": False})
    first_bin = payloads("bins/A")[0]
    assert (first_bin["time"], first_bin["values"]["OperatingHours"]) == ("2025-06-15T22:06:40.250Z", 7)
    assert payloads("events/A")[0]["text"] == '"quoted"'


async def test_tls_verifies_the_broker_and_the_broker_verifies_the_agent(programs, node, tmp_path, monkeypatch):
    for name in "broker", "agent", "other":
        identity = own_certificate(tmp_path / name, ["127.0.0.1"], role="server")
        (tmp_path / f"{name}.pem").write_bytes(identity.certificate.public_bytes(Encoding.PEM))
        (tmp_path / f"{name}.key").write_bytes(identity.key_path.read_bytes())
    await asyncio.to_thread(
        subprocess.run, ["mosquitto_passwd", "-c", "-b", tmp_path / "users", "site", "sécret"], check=True
    )
    port, broker = programs.free_port(), Broker(programs)
    files = "certfile broker.pem\nkeyfile broker.key\ncafile agent.pem\npassword_file users"
    await broker.start(f"listener {port} 127.0.0.1\n{files}\nrequire_certificate true\n")
    login = 'certificate = "agent.pem"\nprivate_key = "agent.key"\nuser = "site"\npassword.env = "BROKER_PASSWORD"\n'
    for authority, password, told in ("other", "sécret", "mqtt.ca_file"), ("broker", "guessed", "mqtt.password"):
        monkeypatch.setenv("BROKER_PASSWORD", password)
        with capture_logs() as logs:
            async with node.running(port, f'{login}ca_file = "{authority}.pem"'):
                await until(lambda: logs)
        assert told in logs[0]["detail"] and password not in str(logs)
    assert not broker.heard
    monkeypatch.setenv("BROKER_PASSWORD", "sécret")
    async with node.running(port, f'{login}ca_file = "broker.pem"'):
        await until(lambda: broker.of("DBIRTH"))


async def test_a_running_agent_polls_on_through_a_silent_broker_and_a_kill_loses_no_bin(broker, programs):
    table = f'[mqtt]\nport = {broker.uplink.port}\ngroup = "Site"\nnode = "Agent"\n'
    site = await programs.site("--life-h=1000", "--speed=20", "--load=constant", "--stops=0", tables=table)
    (store,) = await until(lambda: [*map(Store, programs.folder.glob("*/store.sqlite"))])

    def in_store():
        return [each.operating_hours for _, each in store.bins_after("A", None, 10_000)]

    await until(lambda: stored_hours(broker))
    broker.uplink.passing, before = False, len(in_store())
    await until(lambda: len(in_store()) > before + 60)
    site.agent.kill()
    await until(lambda: sessions(broker, "NDEATH") == [0])
    broker.uplink.passing, closed = True, in_store()
    await site.start_agent()
    await until(lambda: set(closed) <= set(stored_hours(broker)))
    assert sessions(broker, "NBIRTH") == [0, 1]
    assert_a_host_accepts_it_all(broker)
