"""One MQTT session: births, then what has changed, and the stored bins and events at a bounded rate."""

import time
from collections.abc import Mapping, Sequence, Set
from itertools import cycle, islice
from typing import NamedTuple

from edge_agent.config.mqtt import MqttSettings
from edge_agent.core.status import AgentStatus, Forecast, Input
from edge_agent.io.outputs.mqtt import connection
from edge_agent.io.outputs.mqtt.backlog import Backlog, StoredBin
from edge_agent.io.outputs.mqtt.connection import Connection
from edge_agent.io.outputs.mqtt.format import Format, Message, Value
from edge_agent.io.outputs.tags import AGENT_TAGS, Basis, Tag

TICK_S = 0.25
_MOST_UNCONFIRMED = 2**15  # bytes. It bounds the memory that a slow broker takes, and the wait for a keep-alive
_MOST_TAKEN = 500  # of the backlog in one tick


class _Told(NamedTuple):
    """What the host was last told of a stack, or of the agent."""

    values: list[Value]
    forecast: Forecast | None
    input: Input | None


class Session:
    def __init__(
        self,
        settings: MqttSettings,
        tags: Mapping[str, Sequence[Tag]],
        link: Connection,
        format: Format,
        backlog: Backlog,
    ) -> None:
        self._settings, self._tags, self._link, self._format = settings, tags, link, format
        self._backlog = backlog
        self._told: dict[str | None, _Told] = {}  # only those that are alive to the host
        self._turns = cycle([None, *tags])
        self._ticked_s, self._turns_due, self._allowance = time.monotonic(), 0.0, 0.0
        self._unconfirmed = 0
        for topic in format.topics:
            link.subscribe(topic)
        link.settle(connection.ANSWER_WITHIN_S)

    def wait(self) -> None:
        while (left_s := self._ticked_s + TICK_S - time.monotonic()) > 0:
            self._link.listen(left_s)
        self._link.listen(0)

    def tick(self, status: AgentStatus, lost: Set[str]) -> None:
        """`status.changed` counts from the last tick, and `lost` are the stacks whose link is lost."""
        passed_s = time.monotonic() - self._ticked_s
        self._ticked_s += passed_s
        self._hear()
        if not self._format.may_publish:
            return
        if self._format.births_due:
            self._format.births_due = False
            self._told.clear()
            for name in None, *self._tags:
                self._tell(name, status)
        self._report(status, lost, passed_s)
        self._catch_up(status, passed_s)

    def _hear(self) -> None:
        while self._link.inbox:
            self._format.hear(self._link.inbox.popleft())

    def _report(self, status: AgentStatus, lost: Set[str], passed_s: float) -> None:
        """A new forecast or input goes at once. For all else the stacks take turns, so the load is even."""
        for name in status.changed:
            if name not in lost:
                self._tell(name, status)
        for name in lost:
            if name in self._told and name != self._backlog.stack_in_hand:
                self._tell(name, status)
                self._send(self._format.death(name))
                del self._told[name]
        self._turns_due += (len(self._tags) + 1) * min(passed_s / self._settings.interval_s, 1)
        turns, self._turns_due = divmod(self._turns_due, 1)
        for turn in islice(self._turns, int(turns)):
            if turn in self._told:
                self._tell(turn, status)

    def _catch_up(self, status: AgentStatus, passed_s: float) -> None:
        most, self._allowance = divmod(self._allowance + self._settings.backlog_per_s * min(passed_s, 1), 1)
        taken = False
        for stored in self._backlog.take(min(int(most), _MOST_TAKEN)):
            taken = True
            if isinstance(stored, StoredBin):
                if stored.stack not in self._told:  # a host takes no data from a device that is dead
                    self._tell(stored.stack, status)
                self._send(
                    self._format.bin(stored.stack, stored.values(self._tags[stored.stack]), stored.forecast.utc_s)
                )
            else:
                self._send(self._format.event(*stored))
        if taken:
            self._confirm()
        self._backlog.confirm()

    def _tell(self, name: str | None, status: AgentStatus) -> None:
        stack, told = None if name is None else status.stacks[name], self._told.get(name)
        forecast, input = (stack.forecast, stack.input) if stack else (None, None)
        subject = stack or status
        if told is None:
            values = [Value(tag, *tag.read(subject)) for tag in (AGENT_TAGS if name is None else self._tags[name])]
            self._told[name] = _Told(values, forecast, input)
            self._send(self._format.birth(name, values, status.utc_s))
            return
        values, changed = told.values, []
        settled = Basis.FORECAST if told.forecast is forecast and told.input is input else None
        for place, old in enumerate(values):
            if old.tag.basis is not settled and (now := old.tag.read(subject)) != old[1:]:
                values[place] = Value(old.tag, *now)
                changed.append(values[place])
        self._told[name] = _Told(values, forecast, input)
        if changed:
            self._send(self._format.report(name, values, changed, status.utc_s))

    def _send(self, message: Message | None) -> None:
        if message:
            self._link.publish(message)
            self._unconfirmed += len(message.topic) + len(message.payload)
            if self._unconfirmed > _MOST_UNCONFIRMED:
                self._confirm()

    def _confirm(self) -> None:
        """Sparkplug's messages get no answer. But a broker works in order, so any later answer vouches for them."""
        for topic in self._format.topics[:1]:
            self._link.subscribe(topic)
        self._link.settle(connection.ANSWER_WITHIN_S)
        self._unconfirmed = 0
        self._hear()
