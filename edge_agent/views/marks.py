"""What a chart can show. Values may be lists or arrays; None, NaN and infinity leave a gap."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np

from edge_agent.core.arrays import Array
from edge_agent.views.axis import Axis

Values: TypeAlias = Sequence[float | None] | Array
# Three greys; two colours that mean "abnormal"; and six that only tell series apart.
Tone: TypeAlias = Literal["dark", "mid", "light", "warning", "alarm", "s0", "s1", "s2", "s3", "s4", "s5"]

SIDE = 1000  # of the square that paths are drawn in, which is then stretched over the plot
MOST_POINTS = 1000  # that a mark keeps
_SERIES: tuple[Tone, ...] = ("s0", "s1", "s2", "s3", "s4", "s5")
_FAR = 1000  # plots away: browsers drop a path with huge coordinates


def series_tone(place: int) -> Tone:
    """A colour for one of several like series. There are six, and then they repeat."""
    return _SERIES[place % len(_SERIES)]


@dataclass(frozen=True)
class Line:
    """`y` over a rising `x`. A long one is thinned, and keeps its peaks. Only marks with a label are in the legend."""

    kind: ClassVar[str] = "line"
    x: Values
    y: Values
    label: str = ""
    tone: Tone = "dark"
    dashed: bool = False

    def extent(self) -> tuple[Array, Array]:
        return _array(self.x), _array(self.y)

    def path(self, across: Axis, up: Axis) -> str:
        return "".join(f"M{_points(*run)}h.01" for run in _runs(*self._placed(across, up)))  # a lone point shows too

    def _placed(self, across: Axis, up: Axis) -> tuple[Array, Array]:
        x, y = self.extent()
        kept = _extremes(y)
        return _across(across, x[kept]), _up(up, y[kept])


class Dots(Line):
    """The points of a `Line`, not joined."""

    kind = "dots"

    def path(self, across: Axis, up: Axis) -> str:
        runs = _runs(*self._placed(across, up))
        return "".join(f"M{x:.1f},{y:.1f}h.01" for run in runs for x, y in zip(*run, strict=True))


@dataclass(frozen=True)
class Band:
    """The area from `low` to `high` over a rising `x`."""

    kind: ClassVar[str] = "band"
    x: Values
    low: Values
    high: Values
    label: str = ""
    tone: Tone = "mid"
    dashed: bool = False  # an outline, and no fill

    def extent(self) -> tuple[Array, Array]:
        return _array(self.x), np.concatenate([_array(self.low), _array(self.high)])

    def path(self, across: Axis, up: Axis) -> str:
        x, low, high = _array(self.x), _array(self.low), _array(self.high)
        kept = sorted({*_extremes(low, MOST_POINTS // 2), *_extremes(high, MOST_POINTS // 2)})
        runs = _runs(_across(across, x[kept]), _up(up, low[kept]), _up(up, high[kept]))
        return "".join(f"M{_points(x, low)} {_points(x[::-1], high[::-1])}Z" for x, low, high in runs)


@dataclass(frozen=True)
class Level:
    """A horizontal line right across, such as a limit."""

    kind: ClassVar[str] = "level"
    y: float
    label: str = ""
    tone: Tone = "dark"
    dashed: bool = False

    def extent(self) -> tuple[Array, Array]:
        return _array([]), _array([self.y])

    def path(self, across: Axis, up: Axis) -> str:
        return "".join(f"M0,{y[0]:.1f}H{SIDE}" for (y,) in _runs(_up(up, _array([self.y]))))


@dataclass(frozen=True)
class Spans:
    """Stretches of `x`, from top to bottom. One of no length is a vertical line. They never widen the axis."""

    stretches: Sequence[tuple[float, float]]
    label: str = ""
    tone: Tone = "dark"
    dashed: bool = False

    @property
    def kind(self) -> str:
        return "span" if any(end > start for start, end in self.stretches) else "instant"

    def extent(self) -> tuple[Array, Array]:
        return _array([]), _array([])

    def path(self, across: Axis, up: Axis) -> str:
        edges = (_across(across, _array(stretch)) for stretch in self.stretches)
        return "".join(f"M{x0:.1f},0V{SIDE}" + (f"H{x1:.1f}V0Z" if x1 > x0 else "") for x0, x1 in edges)


class Name(NamedTuple):
    """A text beside a point, on the side that has more room."""

    x: float
    y: float
    text: str
    tone: Tone = "dark"


Mark: TypeAlias = Line | Band | Level | Spans


def _array(values: Values) -> Array:
    array = np.asarray(values, dtype=float)
    return np.where(np.isfinite(array), array, np.nan)


def _across(axis: Axis, x: Array) -> Array:
    return SIDE * np.minimum(np.maximum(axis.share(x), -_FAR), _FAR)


def _up(axis: Axis, y: Array) -> Array:
    return SIDE - _across(axis, y)


def _extremes(y: Array, most: int = MOST_POINTS) -> list[int]:
    """The places worth drawing: both ends, and the lowest and highest value of each stretch, or else its gap."""
    if len(y) <= most:
        return list(range(len(y)))
    width = -(-len(y) // (most // 2 - 1))
    stretches = np.pad(y, (0, -len(y) % width), constant_values=np.nan).reshape(-1, width)
    starts, gaps = width * np.arange(len(stretches)), np.isnan(stretches)
    lowest = np.where(gaps, np.inf, stretches).argmin(axis=1)
    highest = np.where(gaps, -np.inf, stretches).argmax(axis=1)
    return sorted({0, len(y) - 1, *(starts + lowest).tolist(), *(starts + highest).tolist()})


def _runs(*columns: Array) -> Iterator[Array]:
    """The columns, cut wherever one of them has a gap."""
    table = np.array(columns)
    whole = np.concatenate([[False], ~np.isnan(table).any(axis=0), [False]])
    for start, end in np.flatnonzero(np.diff(whole)).reshape(-1, 2):
        yield table[:, start:end]


def _points(x: Array, y: Array) -> str:
    return " ".join(f"{across:.1f},{down:.1f}" for across, down in zip(x.tolist(), y.tolist(), strict=True))
