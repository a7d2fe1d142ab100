"""One connection to the broker. Every call blocks, and all are made in the uplink's own thread."""

import ssl
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from paho.mqtt.client import Client, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion

from edge_agent.config.mqtt import MqttSettings
from edge_agent.core.errors import Refusal
from edge_agent.io.outputs.mqtt.message import Message, topic_level
from edge_agent.io.pki import load_tls_pair

KEEPALIVE_S = 30
ANSWER_WITHIN_S = 60.0
_CONNECT_WITHIN_S = 10.0
_LARGEST_HEARD = 2**16


class Lost(Exception):
    """The connection failed or ended. The text is for the log."""


class Unreachable(Lost):
    """It failed before MQTT began."""


class HostLeft(Lost):
    """The agent ends it, as Sparkplug demands."""


def tls_context(settings: MqttSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise Refusal(f"{settings.ca_file}: {error.strerror}; mqtt.ca_file should hold certificates as PEM") from None
    if settings.certificate:
        load_tls_pair(context, "mqtt", settings.certificate, settings.private_key)
    return context


class Connection:
    def __init__(self, settings: MqttSettings, tls: ssl.SSLContext | None, will: Message) -> None:
        self._settings = settings
        name = settings.client_id or f"{topic_level(settings.group)}/{topic_level(settings.node)}"
        client = self._client = Client(
            CallbackAPIVersion.VERSION2, name, True, protocol=MQTTv311, reconnect_on_failure=False
        )
        client.connect_timeout, client.max_inflight_messages = _CONNECT_WITHIN_S, 0  # the session bounds them
        client.on_connect, client.on_subscribe, client.on_message = self._connected, self._subscribed, self._heard
        client.on_publish = self._published
        client.will_set(*will)
        if tls:
            client.tls_set_context(tls)
        self.inbox: deque[Message] = deque(maxlen=100)
        self._unanswered: set[int | None] = set()
        self._optional: int | None = None  # a subscription that the broker may refuse
        self._refusal = ""
        self._retain_untried = will.retain

    def open(self) -> None:
        settings = self._settings
        try:
            if settings.user:
                self._client.username_pw_set(settings.user, settings.password.read() if settings.password else None)
            self._client.connect(settings.host, settings.broker_port, KEEPALIVE_S)
        except ssl.SSLCertVerificationError as error:
            remedy = "name its authority in mqtt.ca_file, and set mqtt.host to a name that the certificate lists"
            raise Unreachable(f"the broker's certificate is not trusted ({error.verify_message}); {remedy}") from None
        except ssl.SSLError as error:
            raise Unreachable(
                f"TLS failed ({error.reason}); check that mqtt.port is the broker's port for TLS"
            ) from None
        except OSError as error:
            raise Unreachable(f"{error.strerror or error}; check the uplink, mqtt.host and mqtt.port") from None
        except Refusal as error:
            raise Unreachable(str(error)) from None
        self._until(self._client.is_connected, _CONNECT_WITHIN_S)

    def subscribe(self, topic: str, *, needed: bool = True) -> None:
        self._unanswered.add(number := self._client.subscribe(topic, qos=1)[1])
        self._optional = None if needed else number

    def publish(self, message: Message) -> None:
        number = self._client.publish(*message).mid
        if message.qos:
            self._unanswered.add(number)

    def settle(self, within_s: float = ANSWER_WITHIN_S) -> None:
        """Wait until the broker has answered every subscription, and every message that asks for an answer."""
        self._until(lambda: not self._unanswered, within_s)

    def listen(self, at_most_s: float) -> None:
        failure = self._client.loop(at_most_s)
        if self._refusal or failure:
            usual = "if that repeats, check that no other agent has this group and node, and the broker's log"
            retained = "; if the broker allows no retained messages, set mqtt.retain = false" * self._retain_untried
            raise Lost((self._refusal or f"the connection has ended; {usual}") + retained)

    def close(self, in_order: bool) -> None:
        """Unless it is in order, the broker publishes the will."""
        if in_order:
            self._client.disconnect()
        if socket := self._client.socket():
            socket.close()

    def _until(self, done: Callable[[], bool], within_s: float) -> None:
        deadline_s = time.monotonic() + within_s
        while not done():
            if time.monotonic() > deadline_s:
                raise Lost(f"the broker did not answer within {within_s:.0f} s")
            self.listen(0.1)

    def _connected(self, client: Client, data: Any, flags: Any, reason: Any, properties: Any) -> None:
        if reason.is_failure:
            self._refusal = f"the broker refused ({reason}); check mqtt.user, mqtt.password and mqtt.client_id"

    def _published(self, client: Client, data: Any, number: int, reason: Any, properties: Any) -> None:
        self._unanswered.discard(number)
        self._retain_untried = False

    def _subscribed(self, client: Client, data: Any, number: int, reasons: list[Any], properties: Any) -> None:
        self._unanswered.discard(number)
        if number != self._optional and any(reason.is_failure for reason in reasons):
            self._refusal = (
                "the broker refused a subscription; let this client read its NCMD topic and the host's STATE"
            )

    def _heard(self, client: Client, data: Any, message: Any) -> None:
        if len(message.payload) <= _LARGEST_HEARD:
            self.inbox.append(Message(message.topic, message.payload, message.qos, message.retain))
