"""Monitored items for events. They queue shared events, whose fields are picked only when they are sent."""

import secrets
import time
from collections import deque
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from asyncua import ua
from asyncua.server.internal_subscription import InternalSubscription
from asyncua.server.monitored_item_service import MonitoredItemService

from edge_agent.io.outputs.opcua.conditions import Condition
from edge_agent.io.outputs.opcua.filters import field_path, passes
from edge_agent.io.outputs.opcua.values import standard, status_code, variant

MOST_ITEMS = 5  # on one notifier, in a subscription
LONGEST_QUEUE = 30_000  # a refresh of every condition of 5000 stacks fits
MOST_FIELDS = 5000  # in one message, which is encoded between two polls

_SERVER = standard("Server")


class _Marker:
    """An event about the stream itself. It passes every filter."""

    def __init__(self, type: str) -> None:
        self._fields = {
            "EventId": variant(secrets.token_bytes(16), "ByteString"),
            "EventType": variant(standard(f"{type}EventType"), "NodeId"),
            "SourceNode": variant(_SERVER, "NodeId"),
            "SourceName": variant("Server", "String"),
            **dict.fromkeys(("Time", "ReceiveTime"), variant(time.time(), "DateTime")),
            "Message": ua.Variant(ua.LocalizedText(type)),
            "Severity": variant(100, "UInt16"),
        }

    def field(self, path: str) -> ua.Variant:
        return self._fields.get(path) or ua.Variant()


class EventItems(MonitoredItemService):
    def __init__(self, subscription: InternalSubscription) -> None:
        super().__init__(subscription, subscription.monitored_item_srv.aspace)
        # The subscription publishes for as long as this is not empty.
        self._queues: dict[int, Any] = subscription._triggered_events
        self._sampled: dict[int, Any] = {}  # the queues of items in Sampling mode, which wait until those report
        subscription._pop_triggered_events = self._send  # type: ignore[method-assign]

    def announce(self, conditions: Sequence[Condition]) -> None:
        if self._monitored_events:
            for condition in conditions:
                for notifier in _SERVER, condition.source:
                    for item in self._monitored_events.get(notifier, ()):
                        self._queue(item, [condition])

    def refresh(self, retained: Collection[Condition], only: int | None) -> str:
        """Gives the name of a status code."""
        items = {item for own in self._monitored_events.values() for item in own if only in (None, item)}
        if not items:
            return "BadNothingToDo" if only is None else "BadMonitoredItemIdInvalid"
        by_source: dict[ua.NodeId, Any] = {_SERVER: retained}
        for condition in retained:
            by_source.setdefault(condition.source, []).append(condition)
        start, end = _Marker("RefreshStart"), _Marker("RefreshEnd")
        for notifier, own in self._monitored_events.items():
            for item in items.intersection(own):
                self._queue(item, [start, *by_source.get(notifier, ()), end])
        return "Good"

    def _queue(self, item: int, conditions: Iterable[Condition | _Marker]) -> None:
        if (mode := self._monitored_items[item].mode) != ua.MonitoringMode.Disabled:
            queues = self._queues if mode == ua.MonitoringMode.Reporting else self._sampled
            queue = queues.setdefault(item, deque())
            queue.extend(conditions)
            if len(queue) > LONGEST_QUEUE:
                queues[item] = deque([_Marker("EventQueueOverflow"), _Marker("RefreshRequired")])

    def _send(self, result: ua.PublishResult) -> None:
        events, room = [], MOST_FIELDS
        while self._queues and room > 0:
            item_id = next(iter(self._queues))
            queue, item = self._queues.pop(item_id), self._monitored_items[item_id]
            where, paths = item.filter.WhereClause.Elements or (), [*map(field_path, item.filter.SelectClauses)]
            while queue and room > 0:
                condition, room = queue.popleft(), room - 1 - len(where)
                if isinstance(condition, _Marker) or passes(where, condition.field):
                    handle: Any = item.client_handle
                    events.append(ua.EventFieldList(handle, [*map(condition.field, paths)]))
                    room -= len(paths)
            if queue:
                self._queues[item_id] = queue  # behind the others, which get their turn next
        if events:
            batch: Any = ua.EventNotificationList(events)
            result.NotificationMessage.NotificationData.append(batch)

    def _create_events_monitored_item(self, params: ua.MonitoredItemCreateRequest) -> ua.MonitoredItemCreateResult:
        if len(self._monitored_events.get(params.ItemToMonitor.NodeId, ())) >= MOST_ITEMS:
            return ua.MonitoredItemCreateResult(status_code("BadTooManyMonitoredItems"))
        result = super()._create_events_monitored_item(params)
        if item := self._monitored_items.get(result.MonitoredItemId):
            # Whatever the client asks for, a refresh must not lose conditions.
            item.queue_size = result.RevisedQueueSize = ua.UInt32(LONGEST_QUEUE)
        return result
