"""Plain JSON, for brokers whose clients know no Sparkplug."""

import json
from collections.abc import Sequence
from typing import Any

from edge_agent.config.mqtt import MqttSettings
from edge_agent.core.status import Event
from edge_agent.io.outputs.mqtt.message import Message, Value, topic_level
from edge_agent.io.outputs.tags import Quality, iso_time

_ROOT = "edge-agent/v1"


class PlainJson:
    """It has the methods of `Sparkplug`."""

    topics = ()
    may_publish = births_due = True
    host_session = older_state_topic = None

    def __init__(self, settings: MqttSettings) -> None:
        self._retain = settings.retain
        self._root = f"{_ROOT}/{topic_level(settings.group)}/{topic_level(settings.node)}"

    def will(self) -> Message:
        return self._message("agent", {"online": False}, retain=True)

    def hear(self, message: Message) -> None:
        """It subscribes to nothing."""

    def birth(self, stack: str | None, values: Sequence[Value], utc_s: float) -> Message:
        document = {"time": _time(utc_s), "values": _by_name(values)}
        if stack is None:
            return self._message("agent", {"online": True, **document}, retain=True)
        stale = [_name(each) for each in values if each.quality in (Quality.BAD_SIGNAL, Quality.NO_LINK)]
        return self._message(f"stacks/{topic_level(stack)}", {"stack": stack, **document, "stale": stale}, retain=True)

    def report(self, stack: str | None, values: Sequence[Value], changed: Sequence[Value], utc_s: float) -> Message:
        """The whole state, since the broker keeps only the last message for a client that comes later."""
        return self.birth(stack, values, utc_s)

    def death(self, stack: str) -> None:
        """The stack's last report has said that there is no link."""

    def bin(self, stack: str, values: Sequence[Value], utc_s: float | None) -> Message:
        document = {"stack": stack, "time": _time(utc_s), "values": _by_name(values)}
        return self._message(f"bins/{topic_level(stack)}", document)

    def event(self, stack: str, event: Event) -> Message:
        what = {"kind": event.kind, "text": event.text, "abnormal": event.abnormal, "user": event.user}
        when = {"time": _time(event.utc_s), "operating_hours": event.operating_hours}
        return self._message(f"events/{topic_level(stack)}" if stack else "events", {"stack": stack, **when, **what})

    def _message(self, topic: str, document: dict[str, Any], retain: bool = False) -> Message:
        return Message(
            f"{self._root}/{topic}", json.dumps(document, separators=(",", ":")).encode(), 1, retain and self._retain
        )


def _name(value: Value) -> str:
    return value.tag.name.replace(".", "/")


def _by_name(values: Sequence[Value]) -> dict[str, Any]:
    return {_name(each): _time(each.value) if each.tag.data_type == "DateTime" else each.value for each in values}


def _time(utc_s: float | None) -> str | None:
    return None if utc_s is None else iso_time(utc_s, "milliseconds")
