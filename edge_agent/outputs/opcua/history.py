"""HistoryRead, answered from the stored bins: a value for each bin, dated by its last sample."""

import asyncio
import struct
from collections.abc import Callable, Iterable
from datetime import datetime
from math import isfinite
from typing import Any, NamedTuple

from asyncua import ua

from edge_agent.outputs.opcua.nodes import node_id
from edge_agent.outputs.opcua.values import EPOCH, GOOD, as_datetime, status_code
from edge_agent.outputs.tags import Tag
from edge_agent.status import Archive, Forecast

MOST_NODES = 100
MOST_VALUES = 5000  # in one response, which is encoded between two polls
_MOST_BLANKS = 100  # bins without a value that one call looks past: remaining life has none while learning
_ROUNDING_S = 1e-6  # of a time stamp on the wire
_FAR_S = 1e12
# A continuation point is the time to go on from, and how many bins of that very time were given. So the server keeps
# nothing for a client that never comes back.
_POINT = struct.Struct("<dH")


class _Window(NamedTuple):
    first_s: float  # included
    last_s: float
    newest_first: bool
    skip: int = 0


class History:
    def __init__(self, tags: Iterable[tuple[str, str | None, Tag]], archive: Archive) -> None:
        self._archive = archive
        self._series = {node_id(path): (stack, tag.recorded) for path, stack, tag in tags if stack and tag.recorded}
        self._turn = asyncio.Lock()  # clients share one worker thread, and leave the others to the agent

    async def read(self, request: ua.HistoryReadParameters) -> list[ua.HistoryReadResult]:
        if not 0 < len(request.NodesToRead or ()) <= MOST_NODES:
            raise ua.uaerrors.BadTooManyOperations if request.NodesToRead else ua.uaerrors.BadNothingToDo
        if request.ReleaseContinuationPoints:
            return [ua.HistoryReadResult() for _ in request.NodesToRead]
        details, most = request.HistoryReadDetails, MOST_VALUES // len(request.NodesToRead)
        async with self._turn:
            return await asyncio.to_thread(lambda: [self._read(node, details, most) for node in request.NodesToRead])

    def _read(self, node: ua.HistoryReadValueId, details: Any, most: int) -> ua.HistoryReadResult:
        raw = isinstance(details, ua.ReadRawModifiedDetails) and not details.IsReadModified
        if not raw or node.NodeId not in self._series:
            return ua.HistoryReadResult(status_code("BadHistoryOperationUnsupported"))
        window = _window(details.StartTime, details.EndTime)
        if point := node.ContinuationPoint:
            if len(point) != _POINT.size or not isfinite(_POINT.unpack(point)[0]):
                return ua.HistoryReadResult(status_code("BadContinuationPointInvalid"))
            first_s, skip = _POINT.unpack(point)
            window = window._replace(first_s=first_s, skip=min(skip, MOST_VALUES))
        return self._page(*self._series[node.NodeId], window, min(details.NumValuesPerNode or most, most))

    def _page(self, stack: str, get: Callable[[Forecast], Any], window: _Window, most: int) -> ua.HistoryReadResult:
        first_s, last_s, newest_first, skip = window
        from_s, to_s = (last_s, first_s) if newest_first else (first_s, last_s)
        asked = skip + most + _MOST_BLANKS + 1
        bins = self._archive.between(stack, from_s, to_s, asked, newest_first)
        values: list[ua.DataValue] = []
        point: Any = None
        for place, stored in enumerate(bins[skip:], skip):
            if len(values) == most or place == asked - 1:
                point = _POINT.pack(stored.utc_s, sum(given.utc_s == stored.utc_s for given in bins[:place]))
                break
            if (value := get(stored)) is not None and isfinite(value) and stored.utc_s is not None:
                time = as_datetime(stored.utc_s)
                values.append(ua.DataValue(ua.Variant(value, ua.VariantType.Double), GOOD, time, time))
        data: Any = ua.HistoryData(values)
        return ua.HistoryReadResult(GOOD if values or point else status_code("GoodNoData"), point, data)


def _window(start: datetime, end: datetime) -> _Window:
    """OPC 10000-11, 6.5.3: the start is included and the end is not. With no start, time runs back from the end."""
    start_s, end_s = ((time - EPOCH).total_seconds() if time > ua.get_win_epoch() else None for time in (start, end))
    if start_s is None:
        return _Window(_FAR_S if end_s is None else end_s + _ROUNDING_S, -_FAR_S, newest_first=True)
    if end_s is None or end_s == start_s:
        return _Window(start_s - _ROUNDING_S, _FAR_S if end_s is None else end_s + _ROUNDING_S, newest_first=False)
    rounding_s = _ROUNDING_S if end_s < start_s else -_ROUNDING_S
    return _Window(start_s + rounding_s, end_s + rounding_s, newest_first=end_s < start_s)
