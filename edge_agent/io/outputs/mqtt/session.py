"""One MQTT session: births, then what has changed, and the stored bins and events at a bounded rate."""

import time
from collections.abc import Mapping, Sequence, Set
from contextlib import suppress
from itertools import cycle, islice

from edge_agent.config.mqtt import MqttSettings
from edge_agent.core.status import AgentStatus, Event
from edge_agent.io.outputs.mqtt.backlog import Backlog
from edge_agent.io.outputs.mqtt.connection import Connection
from edge_agent.io.outputs.mqtt.message import Message, Value
from edge_agent.io.outputs.mqtt.plain import PlainJson
from edge_agent.io.outputs.mqtt.sparkplug import Sparkplug
from edge_agent.io.outputs.tags import AGENT_TAGS, Basis, Tag

TICK_S = 0.25
_MOST_UNCONFIRMED = 2**15  # bytes. It bounds the memory that a slow broker takes, and the wait for a keep-alive
_MOST_TAKEN = 500  # of the backlog in one tick


class _Rebirth(Exception):
    """The host cannot place any data until the births have been sent again."""


class Session:
    def __init__(
        self,
        settings: MqttSettings,
        tags: Mapping[str, Sequence[Tag]],
        link: Connection,
        format: Sparkplug | PlainJson,
        backlog: Backlog,
    ) -> None:
        self._settings, self._tags, self._link, self._format, self._backlog = settings, tags, link, format, backlog
        self._reported: dict[str | None, list[Value]] = {}  # of the agent and the stacks that are alive to the host
        self._turns = cycle([None, *tags])
        self._ticked_s, self._turns_due, self._allowance = time.monotonic(), 0.0, 0.0
        self._unconfirmed = 0
        for topic in format.topics:
            link.subscribe(topic)
        link.settle()
        if format.older_state_topic:
            self._confirm()  # by now a retained STATE has come
            if format.host_session is None:  # only then, since some brokers drop a client that asks for too much
                link.subscribe(format.older_state_topic, needed=False)
                self._confirm()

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
            self._backlog.rewind(host_missed=True)
            return
        with suppress(_Rebirth):
            if self._format.births_due:
                is_rebirth, is_new_host = bool(self._reported), self._format.host_session != self._backlog.host_session
                self._backlog.rewind(host_missed=is_rebirth or is_new_host)
                self._backlog.host_session, self._format.births_due = self._format.host_session, False
                self._reported.clear()
                for name in None, *self._tags:
                    self._report(name, status)
            self._report_changes(status, lost, passed_s)
            self._catch_up(status, passed_s)

    def _hear(self) -> None:
        while self._link.inbox:
            self._format.hear(self._link.inbox.popleft())

    def _report_changes(self, status: AgentStatus, lost: Set[str], passed_s: float) -> None:
        """A new forecast or input goes at once. For all else the stacks take turns, so the load is even."""
        for name in status.changed:
            if name not in lost:
                self._report(name, status)
        for name in lost:
            if name in self._reported and name != self._backlog.stack_in_hand:
                self._report(name, status)
                self._send(self._format.death(name))
                del self._reported[name]
        self._turns_due += (len(self._tags) + 1) * min(passed_s / self._settings.interval_s, 1)
        turns, self._turns_due = divmod(self._turns_due, 1)
        for turn in islice(self._turns, int(turns)):
            if turn in self._reported:
                self._report(turn, status, forecast_too=False)

    def _catch_up(self, status: AgentStatus, passed_s: float) -> None:
        most, self._allowance = divmod(self._allowance + self._settings.backlog_per_s * min(passed_s, 1), 1)
        taken = False
        for stack, stored in self._backlog.take(min(int(most), _MOST_TAKEN)):
            taken = True
            if isinstance(stored, Event):
                self._send(self._format.event(stack, stored))
                continue
            if stack not in self._reported:  # a host takes no data from a device that is dead
                self._report(stack, status)
            self._send(self._format.bin(stack, stored.values(self._tags[stack]), stored.forecast.utc_s))
        if taken:
            self._confirm()
        self._stop_for_a_rebirth()
        self._backlog.confirm()

    def _report(self, name: str | None, status: AgentStatus, *, forecast_too: bool = True) -> None:
        """A birth, or else a report by exception."""
        subject = status if name is None else status.stacks[name]
        if (values := self._reported.get(name)) is None:
            tags = AGENT_TAGS if name is None else self._tags[name]
            values = self._reported[name] = [Value(tag, *tag.read(subject)) for tag in tags]
            self._send(self._format.birth(name, values, status.utc_s))
            return
        changed = []
        for place, old in enumerate(values):
            if (forecast_too or old.tag.basis is not Basis.FORECAST) and (now := old.tag.read(subject)) != old[1:]:
                values[place] = Value(old.tag, *now)
                changed.append(values[place])
        if changed:
            self._send(self._format.report(name, values, changed, status.utc_s))

    def _send(self, message: Message | None) -> None:
        if message:
            self._link.publish(message)
            self._unconfirmed += len(message.topic) + len(message.payload)
            if self._unconfirmed > _MOST_UNCONFIRMED:
                self._confirm()
            self._link.listen(0)
            self._stop_for_a_rebirth()

    def _stop_for_a_rebirth(self) -> None:
        self._hear()
        if self._format.births_due:
            raise _Rebirth

    def _confirm(self) -> None:
        """Sparkplug's messages get no answer. But a broker works in order, so any later answer vouches for them."""
        for topic in self._format.topics[:1]:
            self._link.subscribe(topic)
        self._link.settle()
        self._unconfirmed = 0
        self._hear()
