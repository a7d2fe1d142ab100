"""The agent as an edge node of Sparkplug B 3.0, with each stack as a device."""

import json
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from math import inf
from typing import Any

from edge_agent.config.mqtt import MqttSettings
from edge_agent.core.status import Event
from edge_agent.io.logs import Seldom
from edge_agent.io.outputs.mqtt.backlog import BIN_TAGS, LIFE
from edge_agent.io.outputs.mqtt.connection import HostLeft
from edge_agent.io.outputs.mqtt.message import Message, Value, topic_level
from edge_agent.io.outputs.mqtt.payload import DATA_TYPES, DecodeError, Payload, add_property
from edge_agent.io.outputs.tags import Quality, Tag

_NAMESPACE = "spBv1.0"
_QUALITIES = {Quality.BAD_SIGNAL: 500, Quality.NO_LINK: 500, Quality.UNKNOWN: 0}
_SESSION, _REBIRTH = Tag("bdSeq", "", "UInt32"), Tag("Node Control/Rebirth", "", "Boolean")
_EVENT_TAGS = (
    *(Tag(f"Event.{name}", "", "String") for name in ("Stack", "Kind", "Text")),
    Tag("Event.Abnormal", "", "Boolean"),
)


class Sparkplug:
    """The messages of one session. A `stack` of None is the agent itself."""

    def __init__(self, settings: MqttSettings, session_number: int) -> None:
        self._group, self._node = topic_level(settings.group), topic_level(settings.node)
        self._session = Value(_SESSION, session_number)
        self._commands = self._topic("NCMD")
        self.topics = [self._commands]  # to subscribe to
        if settings.primary_host:
            self.topics.append(f"{_NAMESPACE}/STATE/{topic_level(settings.primary_host)}")
        self.older_state_topic = settings.primary_host and f"STATE/{topic_level(settings.primary_host)}"  # in 2.2
        self.may_publish, self.births_due = not settings.primary_host, True
        self.host_session: float | None = None  # the time stamp of the primary host's last STATE
        self._seq = self._event_ms = 0
        self._log = Seldom()

    def will(self) -> Message:
        """It is also sent when the session ends in order."""
        return Message(self._topic("NDEATH"), _payload([self._session], time.time()).SerializeToString(), qos=1)

    def hear(self, message: Message) -> None:
        """Whatever is malformed, or asks for anything but a rebirth, is passed over."""
        if message.topic == self._commands:
            with suppress(DecodeError):
                metrics = Payload.FromString(message.payload).metrics
                self.births_due |= not message.retain and any(m.name == _REBIRTH.name and m.flag for m in metrics)
            return
        if message.topic == self.older_state_topic:
            if self.host_session is None and message.payload in (b"ONLINE", b"OFFLINE"):
                self._follow_host(message.payload == b"ONLINE", is_new=not message.retain)
            return
        with suppress(ValueError, RecursionError):
            match json.loads(message.payload):
                case {"online": bool(online), "timestamp": int(time_ms) | float(time_ms)} if 0 <= time_ms < inf:
                    # A host's will can arrive after its next birth, and its time stamp then gives it away.
                    if time_ms >= (last := self.host_session or 0):
                        self.host_session = time_ms
                        self._follow_host(online, is_new=time_ms > last)
                    return
        remedy = "it should be JSON with online and timestamp"
        self._log.warning("mqtt_state_unreadable", topic=message.topic, detail=remedy)

    def _follow_host(self, online: bool, is_new: bool) -> None:
        """A host that is back under another client id says so before its will has come, and knows nothing of us."""
        if self.may_publish and not online:
            raise HostLeft("the primary host has gone offline; bins and events wait for it")
        self.may_publish, self.births_due = online, self.births_due or is_new

    def birth(self, stack: str | None, values: Sequence[Value], utc_s: float) -> Message:
        # A host accepts no metric that the birth did not name.
        later = [Value(tag, None, Quality.UNKNOWN) for tag in (_EVENT_TAGS if stack is None else (*BIN_TAGS, LIFE))]
        if stack is None:
            self._seq, values = 0, [self._session, Value(_REBIRTH, False), *values]
        payload = _payload([*values, *later], utc_s)
        for metric, (tag, _, _) in zip(payload.metrics, [*values, *later], strict=True):
            if tag.unit:
                add_property(metric, "engUnit", "String", tag.unit)
            for key, bound in zip(("engLow", "engHigh"), tag.span or (), strict=False):
                add_property(metric, key, "Double", bound)
        return self._numbered("BIRTH", stack, payload)

    def report(self, stack: str | None, values: Sequence[Value], changed: Sequence[Value], utc_s: float) -> Message:
        return self._numbered("DATA", stack, _payload(changed, utc_s))

    def death(self, stack: str) -> Message:
        return self._numbered("DEATH", stack, _payload([], 0))

    def bin(self, stack: str, values: Sequence[Value], utc_s: float | None) -> Message | None:
        """A bin from a record without dates has no place in a historian."""
        return None if utc_s is None else self._numbered("DATA", stack, _payload(values, utc_s, historical=True))

    def event(self, stack: str, event: Event) -> Message:
        # A historian keeps one value for each instant, and one bin can bring several events.
        time_ms = _milliseconds(time.time() if event.utc_s is None else event.utc_s)
        self._event_ms = self._event_ms + 1 if 0 <= self._event_ms - time_ms < 10_000 else time_ms
        values = map(Value, _EVENT_TAGS, (stack, event.kind, event.text, event.abnormal))
        return self._numbered("DATA", None, _payload(values, self._event_ms / 1000, historical=True))

    def _numbered(self, kind: str, stack: str | None, payload: Any) -> Message:
        payload.seq, self._seq = self._seq, (self._seq + 1) % 256
        topic = self._topic(f"N{kind}") if stack is None else f"{self._topic(f'D{kind}')}/{topic_level(stack)}"
        return Message(topic, payload.SerializeToString())

    def _topic(self, kind: str) -> str:
        return f"{_NAMESPACE}/{self._group}/{kind}/{self._node}"


def _milliseconds(utc_s: float) -> int:
    return max(round(1000 * utc_s), 0)


def _payload(values: Iterable[Value], utc_s: float, historical: bool = False) -> Any:
    payload, time_ms = Payload(timestamp=_milliseconds(time.time())), _milliseconds(utc_s)
    for tag, value, quality in values:
        number, field = DATA_TYPES[tag.data_type]
        # Data messages should leave the type out, but Eclipse Tahu's decoder then gives no value.
        metric = payload.metrics.add(name=tag.name.replace(".", "/"), timestamp=time_ms, datatype=number)
        if value is None:
            metric.null = True
        elif field == "text":  # a controller's words may hold what UTF-8 cannot
            metric.text = value.encode(errors="replace").decode()
        else:
            setattr(metric, field, _milliseconds(value) if tag.data_type == "DateTime" else value)
        if quality is not Quality.GOOD:  # a metric without a quality is good
            add_property(metric, "Quality", "Int32", _QUALITIES[quality])
        if historical:
            metric.historical = True
    return payload
