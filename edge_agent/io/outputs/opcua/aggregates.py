"""The aggregates of OPC 10000-13, over values that are all Good."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from datetime import timedelta
from functools import partial
from statistics import fmean
from typing import Any, NamedTuple

from asyncua import ua

from edge_agent.io.outputs.opcua.values import standard
from edge_agent.io.outputs.tags import EPOCH

# The historian's bits of a status code (OPC 10000-4, 7.39). They count only beside the first.
_HAS_BITS, _CALCULATED, _INTERPOLATED, _PARTIAL, _MULTIPLE = 0x400, 0x1, 0x2, 0x4, 0x10
_NO_DATA = None, ua.StatusCodes.BadNoData

_Result = tuple[float | None, int]


class Point(NamedTuple):
    time_us: int
    value: float


class Interval(NamedTuple):
    start_us: int  # included. Where time runs backwards, it is the later of the two
    end_us: int
    whole: bool  # the last of a request may be cut short


class Series:
    def __init__(self, points: Sequence[Point]) -> None:
        """Oldest first: all within the intervals to come, and the nearest on either side if there is one."""
        self._points, self._times = points, [point.time_us for point in points]

    def aggregate(self, function: ua.NodeId, interval: Interval) -> ua.DataValue:
        value, bits = AGGREGATES[function](self, interval)
        code: Any = bits | _HAS_BITS if bits & 0xFF else bits
        time: Any = EPOCH + timedelta(microseconds=interval.start_us)
        variant = ua.Variant() if value is None else ua.Variant(value, ua.VariantType.Double)
        return ua.DataValue(variant, ua.StatusCode(code), time, time)

    def average(self, interval: Interval) -> _Result:
        points = self._within(interval)
        return (fmean(point.value for point in points), _CALCULATED) if points else _NO_DATA

    def extreme(self, interval: Interval, pick: Callable[..., float]) -> _Result:
        if not (points := self._within(interval)):
            return _NO_DATA
        value = pick(point.value for point in points)
        times = [point.time_us for point in points if point.value == value]
        earlier, later = sorted(interval[:2])
        covered = interval.whole and self._times[0] <= earlier and later <= self._times[-1]
        bits = _CALCULATED * (interval.start_us not in times) | _MULTIPLE * (len(times) > 1)
        return value, bits | _PARTIAL * (not covered)

    def interpolative(self, interval: Interval) -> _Result:
        place = bisect_left(self._times, interval.start_us)
        after = self._points[place] if place < len(self._points) else None
        if after and after.time_us == interval.start_us:
            return after.value, 0
        if not place:
            return _NO_DATA
        before = self._points[place - 1]
        if not after:
            return before.value, ua.StatusCodes.UncertainDataSubNormal | _INTERPOLATED
        share = (interval.start_us - before.time_us) / (after.time_us - before.time_us)
        return before.value + share * (after.value - before.value), _INTERPOLATED

    def _within(self, interval: Interval) -> Sequence[Point]:
        start, end, _ = interval
        first, beyond = (start, end) if start < end else (end + 1, start + 1)
        return self._points[bisect_left(self._times, first) : bisect_left(self._times, beyond)]


AGGREGATES: dict[ua.NodeId, Callable[[Series, Interval], _Result]] = {
    standard("AggregateFunction_Average"): Series.average,
    standard("AggregateFunction_Minimum"): partial(Series.extreme, pick=min),
    standard("AggregateFunction_Maximum"): partial(Series.extreme, pick=max),
    standard("AggregateFunction_Interpolative"): Series.interpolative,
}
