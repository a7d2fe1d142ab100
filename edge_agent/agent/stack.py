"""A stack in the running agent: its monitor, how fresh its data are, and what may be published."""

import time
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import structlog

from edge_agent.agent.host import steady_s
from edge_agent.agent.throttle import Condition, Throttle
from edge_agent.config.stack import StackSettings
from edge_agent.core.bins import Bin
from edge_agent.core.status import Event, Explanation, Forecast, Input, Life, StackStatus
from edge_agent.forecast.forecaster import Forecaster
from edge_agent.forecast.outlook import changes
from edge_agent.io.store.experience import knowledge_of
from edge_agent.measure.cells import CellWatch
from edge_agent.measure.measurer import Measurer
from edge_agent.measure.sample import Sampler
from edge_agent.pipeline import Monitor

log = structlog.get_logger()

_MOST_UNSAVED = 5000  # bins: seven months of a full disk, in some 5 MiB
SHOWN_EVENTS = 20


class Published(NamedTuple):
    forecast: Forecast | None
    life: Life | None
    explanation: Explanation | None


class LiveStack:
    def __init__(
        self, name: str, settings: StackSettings, life: int, monitor: Monitor, events: Iterable[Event] = ()
    ) -> None:
        self.name, self.settings, self.channels = name, settings, settings.signals.channels()
        self._sampler = Sampler(self.channels)
        self._input, self._problem = Input.NO_LINK, "not read yet"
        self._good_s = steady_s()
        self._read_utc_s: float | None = None
        self._polled_utc_s: float | None = None
        self._signals: dict[str, float] = {}
        self._events = tuple(events)
        self.unsaved_events: list[Event] = []
        self._signal_fault, self._throttles = Condition(), defaultdict[tuple[str, bool], Throttle](Throttle)
        self.begin(life, monitor)
        for gap in monitor.forecaster.knowledge.gaps:
            self.tell(
                Event(time.time(), "experience_left_out", f"{gap}. Forecasting goes on without it", abnormal=True)
            )

    def begin(self, life: int, monitor: Monitor) -> None:
        self.life, self.measurer, self.forecaster = life, monitor.measurer, monitor.forecaster
        self._cells = CellWatch(self.settings.direction)
        self.waiting: list[Bin] = []  # closed, and not yet forecast on
        self.unsaved: list[Forecast] = []
        self.measurer.new_clock()
        self.published = self.latest  # it follows that once the bin is on disk

    @property
    def latest(self) -> Published:
        return Published(self.forecaster.forecast, self.forecaster.life, self.forecaster.explanation)

    def take(self, values: Sequence[float], problems: Mapping[int, str], now_s: float, utc_s: float) -> None:
        sample = self._sampler(values, now_s, utc_s)
        try:
            if closed := self.measurer.take(sample):
                self.catch_up()
                self.waiting = closed
            self._input, self._problem, _ = self.measurer.latest.verdict
        except Exception as error:  # a fault in one stack must leave the others running
            self._input, self._problem = Input.BAD_SIGNAL, f"internal error: {error!r}"
        self._signals, self._polled_utc_s = self._signals | self.measurer.latest.plausible, utc_s
        if self._input is Input.BAD_SIGNAL:
            self._problem = next((f"{self.channels[at].name}: {text}" for at, text in problems.items()), self._problem)
        else:
            self._good_s, self._read_utc_s = now_s, utc_s
        if self._input is Input.RUNNING:
            self._cells.update(sample.cell_voltages_v)
        fault = self._problem if self._input is Input.BAD_SIGNAL else ""
        if self._signal_fault.is_news(fault, now_s):
            self.tell(Event(utc_s, "signal_bad" if fault else "signal_good", fault or "signals are good", bool(fault)))
        while self.measurer.advice.events:
            self._tell_sparingly(self.measurer.advice.events.popleft())

    def catch_up(self) -> None:
        """Forecast on the bins that wait. It is apart from `take`, so that many bins at once delay no poll."""
        while self.waiting:
            before = self.forecaster.forecast
            try:
                self.unsaved.append(forecast := self.forecaster.take(closed := self.waiting.pop(0)))
            except Exception as error:
                self.unsaved.append(forecast := self.forecaster.without_forecast(closed))
                self._tell_sparingly(Event(closed.utc_s, "forecast_failed", f"internal error: {error!r}", True))
            del self.unsaved[:-_MOST_UNSAVED]
            for event in changes(before, forecast):
                self._tell_sparingly(event)

    def replace_forecaster(self, forecaster: Forecaster) -> None:
        """With one that was built from the stored bins, while this stack may have closed more."""
        before, stored = self.forecaster.forecast, forecaster.forecast
        self.unsaved = [
            each if stored and each.centre_h <= stored.centre_h else forecaster.take(each) for each in self.unsaved
        ]
        self.forecaster = forecaster
        for event in changes(before, forecaster.forecast) if forecaster.forecast else ():
            self.tell(event)

    def lose_link(self, problem: str) -> None:
        self._input, self._problem = Input.NO_LINK, problem

    def tell(self, event: Event) -> None:
        self.note(event)
        (log.warning if event.abnormal else log.info)(event.kind, stack=self.name, detail=event.text)

    def _tell_sparingly(self, event: Event) -> None:
        (self.tell if self._throttles[event.kind, event.abnormal].allows(steady_s()) else self.note)(event)

    def note(self, event: Event) -> None:
        """For the status page and the store, and not for the log."""
        if event.operating_hours is None:
            event = replace(event, operating_hours=self.measurer.hours)
        self._events = (*self._events[1 - SHOWN_EVENTS :], event)
        self.unsaved_events = [*self.unsaved_events[1 - _MOST_UNSAVED :], event]

    def start_new_life(self) -> None:
        self.begin(
            self.life + 1, Monitor(Measurer(self.settings, from_zero=True), Forecaster(knowledge_of(self.settings)))
        )
        self.tell(Event(time.time(), "stack_reset", f"life {self.life} begins; the last one stays on record"))

    def status(self, now_s: float) -> StackStatus:
        forecast, life, explanation = self.published
        return StackStatus(
            input=self._input,
            problem=self._problem,
            data_age_s=now_s - self._good_s,
            read_utc_s=self._read_utc_s,
            polled_utc_s=self._polled_utc_s,
            signals=self._signals,
            stale=self._signals.keys() - self.measurer.latest.plausible.keys(),
            operating_hours=self.measurer.hours,
            health=self.measurer.health,
            reference_voltage_v=self.measurer.reference_voltage_v,
            cells=self._cells.spread,
            forecast=forecast,
            life=life,
            explanation=explanation,
            events=self._events,
        )
