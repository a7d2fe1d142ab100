"""What a session asks of a message format."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from edge_agent.core.status import Event
from edge_agent.io.outputs.tags import Quality, Tag


class Message(NamedTuple):
    topic: str
    payload: bytes
    qos: int = 0
    retain: bool = False


class Value(NamedTuple):
    tag: Tag
    value: Any
    quality: Quality = Quality.GOOD


class HostLeft(Exception):
    """The primary host has gone offline, so the session must end."""


class Format(Protocol):
    """One is made for each session, as `Format(settings, session_number)`. A `stack` of None is the agent itself."""

    topics: Sequence[str]  # to subscribe to. Subscribing to the first again must do no harm
    may_publish: bool
    births_due: bool

    def will(self) -> Message:
        """It is also sent when the session ends in order."""

    def hear(self, message: Message) -> None: ...

    def birth(self, stack: str | None, values: Sequence[Value], utc_s: float) -> Message: ...

    def report(self, stack: str | None, values: Sequence[Value], changed: Sequence[Value], utc_s: float) -> Message: ...

    def death(self, stack: str) -> Message | None: ...

    def bin(self, stack: str, values: Sequence[Value], utc_s: float | None) -> Message | None: ...

    def event(self, stack: str, event: Event) -> Message: ...


_ESCAPES = {ord(mark): f"%{ord(mark):02X}" for mark in "%/+#"}


def topic_level(name: str) -> str:
    """The name as one level of a topic. Any URL decoder gives it back."""
    return name.translate(_ESCAPES)
