"""Monitored items that keep to their mode and filter, and whose deadbands hide no slow drift or change of status."""

import logging
from dataclasses import replace
from math import inf
from typing import Any

from asyncua import ua
from asyncua.server.internal_subscription import InternalSubscription
from asyncua.server.monitored_item_service import MonitoredItemService
from asyncua.ua.uaprotocol_auto import DataChangeFilter  # what is decoded; the one in `ua` is a subclass

from edge_agent.io.outputs.opcua.events import EventItems
from edge_agent.io.outputs.opcua.filters import MOST_ELEMENTS, element_faults
from edge_agent.io.outputs.opcua.parts import form_fault, part_of
from edge_agent.io.outputs.opcua.values import node_id, status_code

_logger = logging.getLogger(MonitoredItemService.__module__)


class MonitoredItems(EventItems):
    def __init__(self, subscription: InternalSubscription) -> None:
        super().__init__(subscription)
        # The library makes a logger for each subscription, and `logging` would keep them all for ever.
        del logging.Logger.manager.loggerDict[self.logger.name]
        self.logger = _logger
        self._keeps_oldest: dict[int, bool] = {}

    @property
    def count(self) -> int:
        return len(self._monitored_items)

    async def create_monitored_items(self, params: Any) -> list[ua.MonitoredItemCreateResult]:
        results = []
        for asked in params.ItemsToCreate:
            status, details = _check_filter(asked.RequestedParameters.Filter, asked.ItemToMonitor.AttributeId)
            if fault := form_fault(asked.ItemToMonitor):
                status = status_code(fault)
            if not status.is_good():
                results.append(ua.MonitoredItemCreateResult(status, FilterResult=details))
                continue
            (result,) = await super().create_monitored_items(replace(params, ItemsToCreate=[asked]))
            if result.StatusCode.is_good():
                self._keeps_oldest[result.MonitoredItemId] = not asked.RequestedParameters.DiscardOldest
            results.append(result)
        return results

    async def trigger_datachange(self, handle: int, nodeid: ua.NodeId, attr: ua.AttributeIds) -> None:
        """An item that is new or enabled again is told its value, changed or not."""
        self._monitored_items[self._monitored_datachange[handle]].mvalue.current_dvalue = None
        await super().trigger_datachange(handle, nodeid, attr)

    async def datachange_callback(self, handle: int, value: ua.DataValue, error: ua.StatusCode | None = None) -> None:
        """Compares with the value last reported. The library takes the last written, which a drift evades."""
        item_id = self._monitored_datachange[handle]
        item: Any = self._monitored_items[item_id]
        value = part_of(value, item.read_value_id)
        if item.mode != ua.MonitoringMode.Disabled and self._is_news(item, item.mvalue.current_dvalue, value):
            item.mvalue.current_dvalue = value
            queue = self._queues_for(item).setdefault(item_id, [])
            if len(queue) >= item.queue_size:
                del queue[-1 if self._keeps_oldest.get(item_id) else 0]
            queue.append(ua.MonitoredItemNotification(item.client_handle, value))

    def _queues_for(self, item: Any) -> dict[int, Any]:
        """Those that hold the item's queue in its present mode."""
        if item.mode != ua.MonitoringMode.Reporting:
            return self._sampled
        return self._queues if item.callback_handle is None else self.isub._triggered_datachanges

    async def _set_monitoring_mode(self, mode: ua.MonitoringMode, mid: int) -> ua.StatusCode:
        item = self._monitored_items.get(mid)
        queue = self._queues_for(item).pop(mid, None) if item else None
        status = await super()._set_monitoring_mode(mode, mid)
        if queue and mode != ua.MonitoringMode.Disabled:
            self._queues_for(item)[mid] = queue
        return status

    def _delete_monitored_items(self, mid: int) -> ua.StatusCode:
        if item := self._monitored_items.get(mid):
            self._queues_for(item).pop(mid, None)
            del self._keeps_oldest[mid]
        return super()._delete_monitored_items(mid)

    def _is_news(self, item: Any, told: Any, now: Any) -> bool:
        if told is None or told.StatusCode != now.StatusCode:
            return True
        old, new, rule = told.Value.Value, now.Value.Value, item.filter
        if not isinstance(rule, DataChangeFilter):
            return bool(new != old)
        if rule.Trigger == ua.DataChangeTrigger.Status:
            return False
        if rule.DeadbandType and all(isinstance(each, int | float) and type(each) is not bool for each in (old, new)):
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
        item: Any = self._monitored_items.get(params.MonitoredItemId)
        if item is None:
            return ua.MonitoredItemModifyResult(status_code("BadMonitoredItemIdInvalid"))
        asked = params.RequestedParameters
        status, details = _check_filter(asked.Filter, item.read_value_id.AttributeId)
        if not status.is_good():
            return ua.MonitoredItemModifyResult(status, FilterResult=details)
        size: Any = item.queue_size if item.callback_handle is None else self._revise_queue_size(asked.QueueSize)
        self._keeps_oldest[params.MonitoredItemId] = not asked.DiscardOldest
        item.client_handle, item.filter, item.queue_size = asked.ClientHandle, asked.Filter, size
        return ua.MonitoredItemModifyResult(
            RevisedSamplingInterval=self.isub.data.RevisedPublishingInterval, RevisedQueueSize=size
        )


def _check_filter(rule: Any, attribute: int) -> tuple[ua.StatusCode, Any]:
    """The status of an item with that filter, and the details if there are any."""
    if attribute == ua.AttributeIds.EventNotifier:
        return _check_event_filter(rule)
    if isinstance(rule, DataChangeFilter) and attribute == ua.AttributeIds.Value:
        widest = {ua.DeadbandType.Absolute: inf, ua.DeadbandType.Percent: 100}.get(rule.DeadbandType, -1)
        fault = "BadDeadbandFilterInvalid" if rule.DeadbandType and not 0 <= rule.DeadbandValue <= widest else "Good"
    elif isinstance(rule, DataChangeFilter | ua.EventFilter):
        fault = "BadFilterNotAllowed"
    else:
        is_none = isinstance(rule, ua.ExtensionObject) and rule.TypeId.is_null()
        fault = "Good" if is_none else "BadMonitoredItemFilterUnsupported"
    return status_code(fault), None


def _check_event_filter(rule: Any) -> tuple[ua.StatusCode, Any]:
    if not (isinstance(rule, ua.EventFilter) and rule.SelectClauses):
        return status_code("BadMonitoredItemFilterInvalid"), None
    faults = element_faults(rule.WhereClause.Elements or ())
    if set(faults) <= {"Good"} and len(faults) <= MOST_ELEMENTS:
        return status_code("Good"), None
    unsupported = "BadFilterOperatorUnsupported" in faults or len(faults) > MOST_ELEMENTS
    details = ua.ContentFilterResult([ua.ContentFilterElementResult(status_code(name)) for name in faults])
    status = status_code("BadMonitoredItemFilterUnsupported" if unsupported else "BadMonitoredItemFilterInvalid")
    return status, ua.EventFilterResult(WhereClauseResult=details)
