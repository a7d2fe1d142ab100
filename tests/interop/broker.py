"""Mosquitto, a host that hears all of it through Eclipse Tahu's decoder, and an uplink that can fail."""

import asyncio
import getpass
import json
import shutil
import subprocess
import threading
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.support import until


class Heard(NamedTuple):
    topic: str
    payload: dict
    qos: int

    @property
    def kind(self):
        return self.topic.split("/")[2]

    @property
    def metrics(self):
        return {metric["name"]: metric for metric in self.payload.get("metrics", ())}

    @property
    def values(self):
        return {name: metric["value"] for name, metric in self.metrics.items()}

    @property
    def historical(self):
        return any(metric.get("isHistorical") for metric in self.metrics.values())


class Broker:
    def __init__(self, programs):
        self._programs, self.port, self.heard = programs, programs.free_port(), []
        self.uplink = Uplink(self.port)
        command = "node", Path(__file__).with_name("tahu.js")
        self._tahu = programs.enter_context(subprocess.Popen(command, stdin=-1, stdout=-1, encoding="utf-8"))
        self._turn = threading.Lock()

    async def start(self, more_listeners=""):
        own = f"user {getpass.getuser()}\nper_listener_settings true\n"
        own += f"listener {self.port} 127.0.0.1\nallow_anonymous true\n"
        (self._programs.folder / "mosquitto.conf").write_text(own + more_listeners)
        await self._programs.serve(
            self.port, shutil.which("mosquitto") or "/usr/sbin/mosquitto", "-c", "mosquitto.conf"
        )
        self.host = await self.client(self.heard)
        await self.uplink.listen(self._programs)

    async def client(self, heard):
        client, subscribed = Client(CallbackAPIVersion.VERSION2), []
        client.on_message = lambda _, __, message: heard.extend(self._decoded(message))
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.connect("127.0.0.1", self.port)
        client.subscribe("#", qos=1)
        client.loop_start()
        self._programs.callback(client.loop_stop)
        self._programs.callback(client.disconnect)  # or its thread would take a second to notice
        await until(lambda: subscribed)
        return client

    def of(self, *kinds, stack=None):
        return [each for each in self.heard if each.kind in kinds and (not stack or each.topic.endswith(f"/{stack}"))]

    def command(self, topic, retain=False, **metric):
        payload = bytes.fromhex(self._through_tahu(json.dumps({"timestamp": 1, "metrics": [metric]})))
        self.host.publish(topic, payload, qos=1, retain=retain).wait_for_publish(30)

    def state(self, online, timestamp):
        payload = json.dumps({"online": online, "timestamp": timestamp})
        self.host.publish("spBv1.0/STATE/Scada", payload, qos=1, retain=True).wait_for_publish(30)

    def _decoded(self, message):
        if "STATE/" in message.topic or "CMD/" in message.topic:
            return
        if not message.topic.startswith("spBv1.0/"):
            yield Heard(message.topic, json.loads(message.payload), message.qos)
        else:
            yield Heard(message.topic, json.loads(self._through_tahu(message.payload.hex())), message.qos)

    def _through_tahu(self, line):
        with self._turn:
            print(line, file=self._tahu.stdin, flush=True)
            return self._tahu.stdout.readline()


class Uplink:
    """Relays to the broker. While it is not `passing` it swallows what the agent sends, as a dead mobile link does."""

    def __init__(self, to_port):
        self._to_port, self._writers = to_port, []
        self.passing, self.swallowed = True, b""

    async def listen(self, programs):
        server = await asyncio.start_server(self._relay, "127.0.0.1", 0)
        programs.callback(server.close)
        programs.callback(self.cut)
        self.port = server.sockets[0].getsockname()[1]

    def cut(self):
        while self._writers:
            self._writers.pop().close()

    async def _relay(self, from_agent, to_agent):
        from_broker, to_broker = await asyncio.open_connection("127.0.0.1", self._to_port)
        self._writers += to_agent, to_broker
        await asyncio.gather(self._pump(from_agent, to_broker), self._pump(from_broker, to_agent))

    async def _pump(self, reader, writer):
        with suppress(OSError):
            while data := await reader.read(65536):
                if self.passing:
                    writer.write(data)
                else:
                    self.swallowed += data
        writer.close()
