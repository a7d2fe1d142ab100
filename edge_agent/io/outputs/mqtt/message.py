"""What both message formats are made of."""

from typing import Any, NamedTuple

from edge_agent.io.outputs.tags import Quality, Tag

_ESCAPES = {ord(mark): f"%{ord(mark):02X}" for mark in "%/+#"}


class Message(NamedTuple):
    topic: str
    payload: bytes
    qos: int = 0
    retain: bool = False


class Value(NamedTuple):
    tag: Tag
    value: Any
    quality: Quality = Quality.GOOD


def topic_level(name: str) -> str:
    """The name as one level of a topic. Any URL decoder gives it back."""
    return name.translate(_ESCAPES)
