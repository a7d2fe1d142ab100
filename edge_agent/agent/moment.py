"""How the stacks stood when a cycle published them. Few are ever asked for, so a status is made only then."""

from collections.abc import Iterator, Mapping, Sequence
from math import isfinite
from typing import NamedTuple

from edge_agent.core.status import CellSpread, Event, Explanation, Forecast, Input, Life, StackStatus
from edge_agent.pipeline import Monitor


class Polled(NamedTuple):
    """What the last poll has left. Its fields are those of `StackStatus`."""

    input: Input
    problem: str
    good_s: float  # `read_utc_s` on the steady clock
    read_utc_s: float | None
    polled_utc_s: float | None
    signals: dict[str, float]
    stale: frozenset[str]
    operating_hours: float
    cells: CellSpread | None


class Published(NamedTuple):
    forecast: Forecast | None
    life: Life | None
    explanation: Explanation | None


class Moment(NamedTuple):
    polled: Polled
    published: Published
    events: Sequence[Event]
    catching_up: bool
    monitor: Monitor

    def status(self, now_s: float) -> StackStatus:
        """The two values that cost a run of the model are the filter's at this call, so they may be a poll newer."""
        polled, measurer = self.polled, self.monitor.measurer
        return StackStatus(
            input=polled.input,
            problem=polled.problem,
            data_age_s=now_s - polled.good_s,
            read_utc_s=polled.read_utc_s,
            polled_utc_s=polled.polled_utc_s,
            signals=polled.signals,
            stale=polled.stale,
            operating_hours=polled.operating_hours,
            health=_finite(measurer.health),
            reference_voltage_v=_finite(measurer.reference_voltage_v),
            cells=polled.cells,
            forecast=self.published.forecast,
            life=self.published.life,
            explanation=self.published.explanation,
            events=self.events,
            notes=self.monitor.forecaster.knowledge.notes,
            catching_up=self.catching_up,
        )

    def is_news_after(self, last: "Moment") -> bool:
        return self.published.forecast is not last.published.forecast or self.polled.input is not last.polled.input


class Statuses(Mapping[str, StackStatus]):
    def __init__(self, moments: Mapping[str, Moment], now_s: float) -> None:
        self._moments, self._now_s = moments, now_s
        self._made: dict[str, StackStatus] = {}

    def __getitem__(self, name: str) -> StackStatus:
        return self._made.get(name) or self._made.setdefault(name, self._moments[name].status(self._now_s))

    def __iter__(self) -> Iterator[str]:
        return iter(self._moments)

    def __len__(self) -> int:
        return len(self._moments)


def _finite(value: float | None) -> float | None:
    """An output's thread may look while the filter is starting."""
    return value if value is not None and isfinite(value) else None
