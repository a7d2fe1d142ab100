"""The only methods that a client can call: those of the conditions."""

import asyncio
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from asyncua import ua

from edge_agent.io.outputs.opcua.conditions import ACKNOWLEDGE, ADD_COMMENT, DISABLE, ENABLE, Conditions
from edge_agent.io.outputs.opcua.events import EventItems
from edge_agent.io.outputs.opcua.values import standard, status_code

MOST_CALLS = 1000  # in one request
_WAIT_FOR_DISK_S = 3.0

_TYPES = ua.VariantType
_REFRESH, _REFRESH_ITEM = standard("ConditionType_ConditionRefresh"), standard("ConditionType_ConditionRefresh2")
_ARGUMENTS: dict[ua.NodeId, tuple[ua.VariantType, ...]] = {
    _REFRESH: (_TYPES.UInt32,),
    _REFRESH_ITEM: (_TYPES.UInt32, _TYPES.UInt32),
    ACKNOWLEDGE: (_TYPES.ByteString, _TYPES.LocalizedText),
    ADD_COMMENT: (_TYPES.ByteString, _TYPES.LocalizedText),
    ENABLE: (),
    DISABLE: (),
}


async def call_methods(
    requests: Sequence[ua.CallMethodRequest], user: str, subscriptions: Mapping[int, EventItems], conditions: Conditions
) -> list[ua.CallMethodResult]:
    """`user` is empty where the server has none, and `subscriptions` are the session's own."""
    if not 0 < len(requests or ()) <= MOST_CALLS:
        raise ua.uaerrors.BadTooManyOperations if requests else ua.uaerrors.BadNothingToDo
    results = []
    for request in requests:
        results.append(ua.CallMethodResult(status_code(_call(request, user, subscriptions, conditions))))
        await asyncio.sleep(0)  # a refresh of a large site takes a while, and the polls must go on
    with suppress(TimeoutError):  # once it is answered, an acknowledgement outlasts a power cut
        await asyncio.wait_for(conditions.saved(), _WAIT_FOR_DISK_S)
    return results


def _call(request: Any, user: str, subscriptions: Mapping[int, EventItems], conditions: Conditions) -> str:
    method, given = request.MethodId, request.InputArguments or []
    if method not in _ARGUMENTS:
        return "BadMethodInvalid"
    if len(given) != len(_ARGUMENTS[method]):
        return "BadArgumentsMissing" if len(given) < len(_ARGUMENTS[method]) else "BadTooManyArguments"
    if any(each.VariantType != type or each.is_array for each, type in zip(given, _ARGUMENTS[method], strict=True)):
        return "BadInvalidArgument"
    values: list[Any] = [each.Value for each in given]
    if method in (_REFRESH, _REFRESH_ITEM):
        if request.ObjectId != standard("ConditionType"):
            return "BadMethodInvalid"
        items = subscriptions.get(values[0])
        only = values[1] if method == _REFRESH_ITEM else None
        return items.refresh(conditions.retained, only) if items else "BadSubscriptionIdInvalid"
    if method == DISABLE or not conditions.may_acknowledge(user):
        return "BadUserAccessDenied"
    if not (condition := conditions.find(request.ObjectId)):
        return "BadNodeIdInvalid"
    if method == ENABLE:
        return "BadConditionAlreadyEnabled"
    event_id, comment = values
    if not event_id or event_id.hex() not in (condition.event_id, condition.raised_by):
        return "BadEventIdUnknown"
    if method == ACKNOWLEDGE and condition.acknowledged:
        return "BadConditionBranchAlreadyAcked"
    conditions.comment(condition, user, comment, acknowledge=method == ACKNOWLEDGE)
    return "Good"
