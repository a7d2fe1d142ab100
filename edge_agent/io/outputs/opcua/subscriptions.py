"""Subscriptions whose deadbands hide neither a slow drift nor a change of status."""

import logging
from typing import Any

from asyncua import ua
from asyncua.server.internal_subscription import InternalSubscription
from asyncua.server.monitored_item_service import MonitoredItemService
from asyncua.ua.uaprotocol_auto import DataChangeFilter  # what is decoded; the one in `ua` is a subclass

from edge_agent.io.outputs.opcua.events import EventItems
from edge_agent.io.outputs.opcua.values import node_id, status_code

_logger = logging.getLogger(MonitoredItemService.__module__)


class MonitoredItems(EventItems):
    def __init__(self, subscription: InternalSubscription) -> None:
        super().__init__(subscription)
        # The library makes a logger for each subscription, and `logging` would keep them all for ever.
        del logging.Logger.manager.loggerDict[self.logger.name]
        self.logger = _logger

    @property
    def count(self) -> int:
        return len(self._monitored_items)

    async def trigger_datachange(self, handle: int, nodeid: ua.NodeId, attr: ua.AttributeIds) -> None:
        """An item that is new or enabled again is told its value, changed or not."""
        self._monitored_items[self._monitored_datachange[handle]].mvalue.current_dvalue = None
        await super().trigger_datachange(handle, nodeid, attr)

    async def datachange_callback(self, handle: int, value: ua.DataValue, error: ua.StatusCode | None = None) -> None:
        """Compares with the value last reported. The library takes the last written, which a drift evades."""
        item_id = self._monitored_datachange[handle]
        item: Any = self._monitored_items[item_id]
        if item.mode != ua.MonitoringMode.Disabled and self._is_news(item, item.mvalue.current_dvalue, value):
            item.mvalue.current_dvalue = value
            news = ua.MonitoredItemNotification(item.client_handle, value)
            await self.isub.enqueue_datachange_event(item_id, news, item.queue_size)

    def _is_news(self, item: Any, told: Any, now: Any) -> bool:
        if told is None or told.StatusCode != now.StatusCode:
            return True
        old, new, rule = told.Value.Value, now.Value.Value, item.filter
        if not isinstance(rule, DataChangeFilter):
            return bool(new != old)
        if rule.Trigger == ua.DataChangeTrigger.Status:
            return False
        if rule.DeadbandType and type(old) in (int, float) and isinstance(new, int | float):
            return bool(abs(new - old) > self._deadband(item.read_value_id.NodeId, rule))
        restamped = told.SourceTimestamp != now.SourceTimestamp
        return bool(new != old or (restamped and rule.Trigger == ua.DataChangeTrigger.StatusValueTimestamp))

    def _deadband(self, node: ua.NodeId, rule: DataChangeFilter) -> float:
        if rule.DeadbandType == ua.DeadbandType.Absolute:
            return float(rule.DeadbandValue)
        span: Any = self.aspace.read_attribute_value(node_id(f"{node.Identifier!s}.EURange"), ua.AttributeIds.Value)
        return rule.DeadbandValue / 100 * (span.Value.Value.High - span.Value.Value.Low) if span.Value.Value else 0.0

    def _revise_queue_size(self, requested: int) -> int:
        return min(max(requested, 1), self.isub.max_queue_size)

    def _modify_monitored_item(self, params: ua.MonitoredItemModifyRequest) -> ua.MonitoredItemModifyResult:
        """The library's own lets a queue grow past the limit."""
        item = self._monitored_items.get(params.MonitoredItemId)
        if item is None:
            return ua.MonitoredItemModifyResult(status_code("BadMonitoredItemIdInvalid"))
        asked = params.RequestedParameters
        size: Any = self._revise_queue_size(asked.QueueSize)
        if item.callback_handle is None:  # it is for events
            if not isinstance(asked.Filter, ua.EventFilter):
                return ua.MonitoredItemModifyResult(status_code("BadMonitoredItemFilterInvalid"))
            size = item.queue_size
        item.client_handle, item.filter, item.queue_size = asked.ClientHandle, asked.Filter, size
        return ua.MonitoredItemModifyResult(
            RevisedSamplingInterval=self.isub.data.RevisedPublishingInterval, RevisedQueueSize=size
        )
