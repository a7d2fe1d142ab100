"""HistoryRead, answered from the stored bins: a value for each bin, dated by its last sample."""

import asyncio
import struct
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from itertools import islice
from math import isfinite
from typing import Any, NamedTuple

from asyncua import Server, ua

from edge_agent.core.status import Archive
from edge_agent.io.outputs.opcua.aggregates import AGGREGATES, Interval, Point, Series
from edge_agent.io.outputs.opcua.values import GOOD, standard, status_code
from edge_agent.io.outputs.tags import EPOCH, Tag, as_datetime, status_at

MOST_NODES = 100
MOST_VALUES = 5000  # in one response, which is encoded between two polls
MOST_BINS = 50_000  # that one response aggregates, unless a single interval holds more
_BINS_A_QUERY = 1000
_MOST_BLANKS = 100  # bins without a value that one call looks past: remaining life has none while learning
_ROUNDING_S = 1e-6  # of a time stamp on the wire
_FAR_S = 1e12
# A continuation point is the time to go on from, and how many bins of that very time were given. So the server keeps
# nothing for a client that never comes back.
_POINT = struct.Struct("<dH")
_NEXT_INTERVAL = struct.Struct("<Q")
_MICROSECOND = timedelta(microseconds=1)

Recorded = tuple[str, Tag]  # a stack, and one of its tags that has a history


class _Window(NamedTuple):
    first_s: float  # included
    last_s: float
    newest_first: bool
    skip: int = 0


async def advertise_history(server: Server) -> None:
    capabilities = server.get_node(standard("HistoryServerCapabilities"))
    for capability in await capabilities.get_properties():
        name = (await capability.read_browse_name()).Name
        if name.startswith("Max"):
            await capability.write_value(MOST_VALUES * (name == "MaxReturnDataValues"), ua.VariantType.UInt32)
        else:
            await capability.write_value(name in ("AccessHistoryDataCapability", "ServerTimestampSupported"))
    for owner in "HistoryServerCapabilities", "Server_ServerCapabilities":
        folder = server.get_node(standard(f"{owner}_AggregateFunctions"))
        for function in AGGREGATES:
            await folder.add_reference(function, standard("Organizes"))


class History:
    def __init__(self, find: Callable[[ua.NodeId], Recorded | None], archive: Archive) -> None:
        self._find, self._archive = find, archive
        self._turn = asyncio.Lock()  # clients share one worker thread, and leave the others to the agent

    async def read(self, request: ua.HistoryReadParameters) -> list[ua.HistoryReadResult]:
        if not 0 < len(request.NodesToRead or ()) <= MOST_NODES:
            raise ua.uaerrors.BadTooManyOperations if request.NodesToRead else ua.uaerrors.BadNothingToDo
        if request.ReleaseContinuationPoints:
            return [ua.HistoryReadResult() for _ in request.NodesToRead]
        async with self._turn:
            return await asyncio.to_thread(list, self._results(request.NodesToRead, request.HistoryReadDetails))

    def _results(self, nodes: list[ua.HistoryReadValueId], details: Any) -> Iterator[ua.HistoryReadResult]:
        for place, node in enumerate(nodes):
            recorded = self._find(node.NodeId)
            if recorded and isinstance(details, ua.ReadRawModifiedDetails) and not details.IsReadModified:
                yield self._raw(recorded, details, node.ContinuationPoint, MOST_VALUES // len(nodes))
            elif not (recorded and isinstance(details, ua.ReadProcessedDetails)):
                yield _refusal("BadHistoryOperationUnsupported")
            elif len(details.AggregateType or ()) != len(nodes):
                yield _refusal("BadAggregateListMismatch")
            else:
                yield self._processed(
                    recorded, details, details.AggregateType[place], node.ContinuationPoint, len(nodes)
                )

    def _processed(
        self, recorded: Recorded, details: Any, function: ua.NodeId, point: bytes | None, sharers: int
    ) -> ua.HistoryReadResult:
        """OPC 10000-13, 5.4.2. Times are in whole microseconds, so that a bin on a boundary counts exactly once."""
        times, step_ms = (details.StartTime, details.EndTime), details.ProcessingInterval
        start, end = ((time - EPOCH) // _MICROSECOND for time in times)
        if function not in AGGREGATES:
            return _refusal("BadAggregateNotSupported")
        if start == end or min(times) <= ua.get_win_epoch() or not (step_ms == 0 or 1e-3 <= step_ms < _FAR_S * 1e3):
            return _refusal("BadInvalidArgument")
        backwards = end < start
        step = (round(1000 * step_ms) or abs(end - start)) * (-1 if backwards else 1)
        starts = range(start, end, step)
        if point and (len(point) != _NEXT_INTERVAL.size or _NEXT_INTERVAL.unpack(point)[0] >= len(starts)):
            return _refusal("BadContinuationPointInvalid")
        first = _NEXT_INTERVAL.unpack(point)[0] if point else 0
        page = starts[first : first + MOST_VALUES // sharers]
        points: list[Point] = []
        for found in self._points(recorded, page[0], backwards):
            points.append(found)
            passed = (found.time_us - page[0]) // step  # the intervals that are now complete
            if passed >= len(page) or (passed and len(points) > MOST_BINS // sharers):
                page = page[:passed]
                break
        points[:0] = islice(self._points(recorded, page[0] + (1 if backwards else -1), not backwards), 1)
        series, stop = Series(points[::-1] if backwards else points), max if backwards else min
        intervals = (
            Interval(begin, stop(begin + step, end), whole=stop(begin + step, end) == begin + step) for begin in page
        )
        data: Any = ua.HistoryData([series.aggregate(function, interval) for interval in intervals])
        more: Any = _NEXT_INTERVAL.pack(first + len(page)) if first + len(page) < len(starts) else None
        return ua.HistoryReadResult(GOOD, more, data)

    def _points(self, recorded: Recorded, from_us: int, backwards: bool) -> Iterator[Point]:
        """Every value from that time on, or back."""
        window = _Window((from_us + (0.5 if backwards else -0.5)) / 1e6, -_FAR_S if backwards else _FAR_S, backwards)
        most = 1  # it grows, since most callers want few
        while True:
            values, point = self._page(recorded, window, most)
            yield from (Point(round(1e6 * time_s), value) for time_s, value in values)
            if not point:
                return
            window, most = window._replace(first_s=point[0], skip=point[1]), min(8 * most, _BINS_A_QUERY)

    def _raw(self, recorded: Recorded, details: Any, point: bytes | None, most: int) -> ua.HistoryReadResult:
        window = _window(details.StartTime, details.EndTime)
        if point:
            if len(point) != _POINT.size or not isfinite(_POINT.unpack(point)[0]):
                return _refusal("BadContinuationPointInvalid")
            first_s, skip = _POINT.unpack(point)
            window = window._replace(first_s=first_s, skip=min(skip, MOST_VALUES))
        values, rest = self._page(recorded, window, min(details.NumValuesPerNode or most, most))
        dated = ((as_datetime(time_s), ua.Variant(value, ua.VariantType.Double)) for time_s, value in values)
        data: Any = ua.HistoryData([ua.DataValue(value, GOOD, time, time) for time, value in dated])
        more: Any = rest and _POINT.pack(*rest)
        return ua.HistoryReadResult(GOOD if values or rest else status_code("GoodNoData"), more, data)

    def _page(
        self, recorded: Recorded, window: _Window, most: int
    ) -> tuple[list[tuple[float, float]], tuple[float, int] | None]:
        """Times with their values, and where to go on if there may be more."""
        (stack, tag), (first_s, last_s, newest_first, skip) = recorded, window
        from_s, to_s = (last_s, first_s) if newest_first else (first_s, last_s)
        asked = skip + most + _MOST_BLANKS + 1
        bins = self._archive.between(stack, from_s, to_s, asked, newest_first)
        values: list[tuple[float, float]] = []
        for place, stored in enumerate(bins[skip:], skip):
            assert stored.utc_s is not None
            if len(values) == most or place == asked - 1:
                return values, (stored.utc_s, sum(given.utc_s == stored.utc_s for given in bins[:place]))
            if (value := tag.read(status_at(stored))[0]) is not None:
                values.append((stored.utc_s, value))
        return values, None


def _refusal(name: str) -> ua.HistoryReadResult:
    return ua.HistoryReadResult(status_code(name))


def _window(start: datetime, end: datetime) -> _Window:
    """OPC 10000-11, 6.5.3: the start is included and the end is not. With no start, time runs back from the end."""
    start_s, end_s = ((time - EPOCH).total_seconds() if time > ua.get_win_epoch() else None for time in (start, end))
    if start_s is None:
        return _Window(_FAR_S if end_s is None else end_s + _ROUNDING_S, -_FAR_S, newest_first=True)
    if end_s is None or end_s == start_s:
        return _Window(start_s - _ROUNDING_S, _FAR_S if end_s is None else end_s + _ROUNDING_S, newest_first=False)
    rounding_s = _ROUNDING_S if end_s < start_s else -_ROUNDING_S
    return _Window(start_s + rounding_s, end_s + rounding_s, newest_first=end_s < start_s)
