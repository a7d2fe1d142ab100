"""HistoryRead, answered from the stored bins: a value for each bin, dated by its last sample."""

import asyncio
import struct
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from itertools import islice
from math import isfinite, nan
from typing import Any, NamedTuple

from asyncua import ua

from edge_agent.io.outputs.opcua.aggregates import AGGREGATES, Interval, Point, Series
from edge_agent.io.outputs.opcua.parts import form_fault
from edge_agent.io.outputs.opcua.values import GOOD, status_code, variant
from edge_agent.io.outputs.tags import EPOCH, Tag, as_datetime, status_at
from edge_agent.io.store.store import Store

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

    @property
    def step(self) -> int:
        return -1 if self.newest_first else 1


class History:
    def __init__(self, find: Callable[[ua.NodeId], Recorded | None], store: Store) -> None:
        self._find, self._store = find, store
        self._turn = asyncio.Lock()  # clients share one worker thread, and leave the others to the agent

    async def read(self, request: ua.HistoryReadParameters) -> list[ua.HistoryReadResult]:
        if not 0 < len(request.NodesToRead or ()) <= MOST_NODES:
            raise ua.uaerrors.BadTooManyOperations if request.NodesToRead else ua.uaerrors.BadNothingToDo
        if request.ReleaseContinuationPoints:
            return [ua.HistoryReadResult() for _ in request.NodesToRead]
        if request.TimestampsToReturn >= ua.TimestampsToReturn.Neither:
            raise ua.uaerrors.BadTimestampsToReturnInvalid
        async with self._turn:
            return await asyncio.to_thread(list, self._results(request.NodesToRead, request.HistoryReadDetails))

    def _results(self, nodes: list[ua.HistoryReadValueId], details: Any) -> Iterator[ua.HistoryReadResult]:
        for place in range(len(nodes)):
            try:
                yield self._result(nodes, place, details)
            except ua.UaStatusCodeError as refusal:  # of this node alone
                yield ua.HistoryReadResult(ua.StatusCode(refusal.code))

    def _result(self, nodes: list[ua.HistoryReadValueId], place: int, details: Any) -> ua.HistoryReadResult:
        recorded, point = self._find(nodes[place].NodeId), nodes[place].ContinuationPoint
        if (fault := form_fault(nodes[place])) or nodes[place].IndexRange:  # every tag with a history is a scalar
            raise ua.UaStatusCodeError(status_code(fault or "BadIndexRangeNoData").value)
        if recorded and isinstance(details, ua.ReadRawModifiedDetails) and not details.IsReadModified:
            return self._raw(recorded, details, point, MOST_VALUES // len(nodes))
        if not (recorded and isinstance(details, ua.ReadProcessedDetails)):
            raise ua.uaerrors.BadHistoryOperationUnsupported
        if len(details.AggregateType or ()) != len(nodes):
            raise ua.uaerrors.BadAggregateListMismatch
        settings = details.AggregateConfiguration
        if settings.UseSlopedExtrapolation and not settings.UseServerCapabilitiesDefaults:
            raise ua.uaerrors.BadAggregateConfigurationRejected
        return self._processed(recorded, details, details.AggregateType[place], point, len(nodes))

    def _processed(
        self, recorded: Recorded, details: Any, function: ua.NodeId, point: bytes | None, sharers: int
    ) -> ua.HistoryReadResult:
        """OPC 10000-13, 5.4.2. Times are in whole microseconds, so that a bin on a boundary counts exactly once."""
        times, step_ms = (details.StartTime, details.EndTime), details.ProcessingInterval
        start, end = ((time - EPOCH) // _MICROSECOND for time in times)
        if function not in AGGREGATES:
            raise ua.uaerrors.BadAggregateNotSupported
        if start == end or min(times) <= ua.get_win_epoch() or not (step_ms == 0 or 1e-3 <= step_ms < _FAR_S * 1e3):
            raise ua.uaerrors.BadInvalidArgument
        backwards = end < start
        step = (round(1000 * step_ms) or abs(end - start)) * (-1 if backwards else 1)
        starts = range(start, end, step)
        if point and (len(point) != _NEXT_INTERVAL.size or _NEXT_INTERVAL.unpack(point)[0] >= len(starts)):
            raise ua.uaerrors.BadContinuationPointInvalid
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
                raise ua.uaerrors.BadContinuationPointInvalid
            first_s, skip = _POINT.unpack(point)
            window = window._replace(first_s=first_s, skip=min(skip, MOST_VALUES))
        most = min(details.NumValuesPerNode or most, most)
        data = self._start_bound(recorded, window) if details.ReturnBounds and not point else []
        values, rest = self._page(recorded, window, most - len(data))
        data += (_data_value(*each) for each in values)
        if details.ReturnBounds and not rest:
            if len(data) < most:
                data.append(self._end_bound(recorded, _window(details.StartTime, details.EndTime)))
            else:
                rest = window.last_s, 0  # a page of its own
        history: Any = ua.HistoryData(data)
        more: Any = rest and _POINT.pack(*rest)
        return ua.HistoryReadResult(GOOD if data or rest else status_code("GoodNoData"), more, history)

    def _start_bound(self, recorded: Recorded, window: _Window) -> list[ua.DataValue]:
        """OPC 10000-11, 4.4. There is none to add if a value has the very time."""
        start_us = round(1e6 * window.first_s) + window.step
        found = next(self._points(recorded, start_us, not window.newest_first), Point(start_us, nan))
        if found.time_us == start_us and isfinite(found.value):
            return []
        return [_data_value(found.time_us / 1e6, found.value)]

    def _end_bound(self, recorded: Recorded, window: _Window) -> ua.DataValue:
        start_us, end_us = round(1e6 * window.first_s), round(1e6 * window.last_s)
        if abs(window.last_s) == _FAR_S:  # with no end, the missing bound is dated a second beyond the last value
            last = next(self._points(recorded, end_us, not window.newest_first), Point(start_us, nan))
            return _data_value(last.time_us / 1e6 + window.step, nan)
        found = next(self._points(recorded, end_us, window.newest_first), Point(end_us + window.step, nan))
        return _data_value(found.time_us / 1e6, found.value)

    def _page(
        self, recorded: Recorded, window: _Window, most: int
    ) -> tuple[list[tuple[float, float]], tuple[float, int] | None]:
        """Times with their values, and where to go on if there may be more."""
        (stack, tag), (first_s, last_s, newest_first, skip) = recorded, window
        from_s, to_s = (last_s, first_s) if newest_first else (first_s, last_s)
        asked = skip + most + _MOST_BLANKS + 1
        bins = self._store.between(stack, from_s, to_s, asked, newest_first)
        if bins is None:
            raise ua.uaerrors.BadDataUnavailable
        values: list[tuple[float, float]] = []
        for place, stored in enumerate(bins[skip:], skip):
            assert stored.utc_s is not None
            if len(values) == most or place == asked - 1:
                return values, (stored.utc_s, sum(given.utc_s == stored.utc_s for given in bins[:place]))
            if (value := tag.read(status_at(stored))[0]) is not None:
                values.append((stored.utc_s, value))
        return values, None


def _data_value(time_s: float, value: float) -> ua.DataValue:
    """NaN is a bound that there is not."""
    time = as_datetime(time_s)
    if not isfinite(value):
        return ua.DataValue(ua.Variant(), status_code("BadBoundNotFound"), time, time)
    return ua.DataValue(variant(value, "Double"), GOOD, time, time)


def _window(start: datetime, end: datetime) -> _Window:
    """OPC 10000-11, 6.5.3: the start is included and the end is not. With no start, time runs back from the end."""
    start_s, end_s = ((time - EPOCH).total_seconds() if time > ua.get_win_epoch() else None for time in (start, end))
    if start_s is None:
        return _Window(_FAR_S if end_s is None else end_s + _ROUNDING_S, -_FAR_S, newest_first=True)
    if end_s is None or end_s == start_s:
        return _Window(start_s - _ROUNDING_S, _FAR_S if end_s is None else end_s + _ROUNDING_S, newest_first=False)
    rounding_s = _ROUNDING_S if end_s < start_s else -_ROUNDING_S
    return _Window(start_s + rounding_s, end_s + rounding_s, newest_first=end_s < start_s)
