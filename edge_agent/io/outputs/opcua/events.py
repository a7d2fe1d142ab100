"""Monitored items for events. They queue shared events, whose fields are picked only when they are sent."""

import secrets
import time
from collections import deque
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from asyncua import ua
from asyncua.server.internal_subscription import InternalSubscription
from asyncua.server.monitored_item_service import MonitoredItemService, WhereClauseEvaluator

from edge_agent.io.outputs.opcua.conditions import Condition
from edge_agent.io.outputs.opcua.values import standard, status_code, variant

MOST_ITEMS = 5  # on one notifier, in a subscription
LONGEST_QUEUE = 30_000  # a refresh of every condition of 5000 stacks fits
MOST_FIELDS = 5000  # in one message, which is encoded between two polls

_SERVER = standard("Server")
_ALARM_TYPES = {
    standard(f"{name}Type") for name in ("BaseEvent", "Condition", "AcknowledgeableCondition", "AlarmCondition")
}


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


def _path(operand: Any) -> str:
    """The condition's own NodeId has the empty path."""
    if not operand.BrowsePath:
        return "" if operand.AttributeId == ua.AttributeIds.NodeId else "?"
    return "/".join(name.Name or "" for name in operand.BrowsePath)


class _Where(WhereClauseEvaluator):
    """The library's knows neither subtypes nor paths such as ActiveState/Id."""

    def _eval_el(self, index: int, event: Any) -> Any:
        element = self.elements[index]
        if element.FilterOperator == ua.FilterOperator.OfType:
            return self._eval_op(element.FilterOperands[0], event) in _ALARM_TYPES
        return super()._eval_el(index, event)

    def _eval_op(self, op: Any, event: Any) -> Any:
        return (
            event.field(_path(op)).Value if isinstance(op, ua.SimpleAttributeOperand) else super()._eval_op(op, event)
        )


class EventItems(MonitoredItemService):
    def __init__(self, subscription: InternalSubscription) -> None:
        super().__init__(subscription, subscription.monitored_item_srv.aspace)
        # The subscription publishes for as long as this is not empty.
        self._queues: dict[int, Any] = subscription._triggered_events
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
        if self._monitored_items[item].mode == ua.MonitoringMode.Reporting:
            queue = self._queues.setdefault(item, deque())
            queue.extend(conditions)
            if len(queue) > LONGEST_QUEUE:
                self._queues[item] = deque([_Marker("EventQueueOverflow"), _Marker("RefreshRequired")])

    def _send(self, result: ua.PublishResult) -> None:
        events, room = [], MOST_FIELDS
        while self._queues and room > 0:
            item_id = next(iter(self._queues))
            queue, item = self._queues.pop(item_id), self._monitored_items.get(item_id)
            if item is None:
                continue
            where = _Where(self.logger, self.aspace, item.filter.WhereClause)
            paths = [*map(_path, item.filter.SelectClauses)]
            while queue and room > 0:
                condition, room = queue.popleft(), room - 1
                if isinstance(condition, _Marker) or where.eval(condition):
                    handle: Any = item.client_handle
                    events.append(ua.EventFieldList(handle, [*map(condition.field, paths)]))
                    room -= len(paths)
            if queue:
                self._queues[item_id] = queue  # behind the others, which get their turn next
        if events:
            batch: Any = ua.EventNotificationList(events)
            result.NotificationMessage.NotificationData.append(batch)

    def _create_events_monitored_item(self, params: ua.MonitoredItemCreateRequest) -> ua.MonitoredItemCreateResult:
        rule = params.RequestedParameters.Filter
        if not isinstance(rule, ua.EventFilter) or not rule.SelectClauses:
            return ua.MonitoredItemCreateResult(status_code("BadMonitoredItemFilterInvalid"))
        if len(self._monitored_events.get(params.ItemToMonitor.NodeId, ())) >= MOST_ITEMS:
            return ua.MonitoredItemCreateResult(status_code("BadTooManyMonitoredItems"))
        result = super()._create_events_monitored_item(params)
        if item := self._monitored_items.get(result.MonitoredItemId):
            # Whatever the client asks for, a refresh must not lose conditions.
            item.queue_size = result.RevisedQueueSize = ua.UInt32(LONGEST_QUEUE)
        return result
