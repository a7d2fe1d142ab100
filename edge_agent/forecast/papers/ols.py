"""The published method: a least-squares line through the latest window of bins (Žnidarič et al. 2024, eq. 1 to 13)."""

from collections import deque
from typing import NamedTuple

from edge_agent.core.bins import Bin
from edge_agent.forecast.base import Limit, Prediction, WearCurve
from edge_agent.forecast.first_hit import FirstHit
from edge_agent.forecast.knowledge import Knowledge

DEFAULT_WINDOW_BINS = 1000
_FEWEST_BINS = 12
_SIGNIFICANT = 2.0  # standard errors


class Line(NamedTuple):
    level: float
    slope: float
    level_var: float
    slope_var: float
    cov: float
    noise_var: float


class Window:
    """Running sums over the points of the last `span_h` hours."""

    def __init__(self, span_h: float) -> None:
        self._span_h = span_h * (1 - 1e-9)  # a point exactly one span old is out, whatever the rounding
        self._points: deque[tuple[float, float]] = deque()
        self._origin = (0.0, 0.0)
        self._sums = [0.0] * 5
        self._until_refresh = 0

    def __len__(self) -> int:
        return len(self._points)

    def add(self, hours: float, value: float) -> None:
        self._points.append((hours, value))
        self._count(hours, value, 1.0)
        self._until_refresh -= 1
        while len(self._points) > 3 and hours - self._points[0][0] >= self._span_h:
            self._count(*self._points.popleft(), -1.0)
            self._until_refresh -= 1
        if self._until_refresh <= 0:
            self._refresh()

    def fit(self, at_h: float) -> Line:
        """The line, with its level taken at `at_h`. It needs three points."""
        n, (t, y, tt, ty, yy) = len(self._points), self._sums
        t, y = t / n, y / n
        tt, ty, yy = tt - n * t * t, ty - n * t * y, yy - n * y * y
        slope = ty / tt
        # A residual under the rounding of the values themselves would make a trend of their last bits.
        noise_var = max((yy - slope * ty) / (n - 2), (1e-13 * self._origin[1]) ** 2)
        ahead, slope_var = at_h - self._origin[0] - t, noise_var / tt
        level_var = noise_var / n + ahead * ahead * slope_var
        return Line(self._origin[1] + y + slope * ahead, slope, level_var, slope_var, ahead * slope_var, noise_var)

    def _count(self, hours: float, value: float, sign: float) -> None:
        t, y = hours - self._origin[0], value - self._origin[1]
        self._sums = [old + sign * term for old, term in zip(self._sums, (t, y, t * t, t * y, y * y), strict=True)]

    def _refresh(self) -> None:
        """Sum anew from the newest point, before rounding builds up or the origin is left far behind."""
        self._origin, self._sums, self._until_refresh = self._points[-1], [0.0] * 5, len(self._points)
        for point in self._points:
            self._count(*point, 1.0)


class Ols:
    def __init__(self, knowledge: Knowledge, curve: WearCurve) -> None:
        settings = knowledge.stack.forecast
        self._window = Window(settings.window_h or DEFAULT_WINDOW_BINS * settings.bin_h)
        self._bins = 0

    def add(self, closed: Bin, limit: Limit) -> None:
        hours, wear = closed.centre_h, closed.wear
        self._window.add(hours, wear)
        self._bins += 1

    def predict(self, now_h: float, limit: Limit) -> Prediction | None:
        if self._bins < _FEWEST_BINS:
            return None
        line = self._window.fit(now_h)
        life = FirstHit(
            gap=limit.wear - line.level,
            gap_var=line.level_var + line.noise_var + limit.sd**2,  # the scatter is put on the limit: section 3.3
            rate=line.slope,
            rate_var=line.slope_var,
            cov=-line.cov,
        )
        return Prediction(life, line.level, line.slope, trending=line.slope > _SIGNIFICANT * line.slope_var**0.5)
