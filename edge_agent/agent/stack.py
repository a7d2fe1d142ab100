"""A stack in the running agent: its monitor, how fresh its data are, and what may be published."""

import time
from collections import defaultdict, deque
from collections.abc import Sequence

import structlog

from edge_agent.agent.host import steady_s
from edge_agent.agent.throttle import Condition, Throttle
from edge_agent.config.stack import StackSettings
from edge_agent.measure.cells import CellWatch
from edge_agent.measure.sample import Sampler
from edge_agent.monitor import Monitor
from edge_agent.sources.base import Reading
from edge_agent.status import Event, Forecast, Input, StackStatus

log = structlog.get_logger()

_MOST_UNSAVED = 5000  # bins: seven months of a full disk, in some 5 MiB


class LiveStack:
    def __init__(self, name: str, settings: StackSettings, life: int, monitor: Monitor) -> None:
        self.name, self.settings, self.channels = name, settings, settings.signals.channels()
        self._sampler = Sampler(self.channels)
        self._input, self._problem = Input.NO_LINK, "not read yet"
        self._good_s = steady_s()
        self._read_utc_s: float | None = None
        self._signals: dict[str, float] = {}
        self._events: deque[Event] = deque(maxlen=20)
        self._signal_fault, self._throttles = Condition(), defaultdict[tuple[str, bool], Throttle](Throttle)
        self.begin(life, monitor)

    def begin(self, life: int, monitor: Monitor) -> None:
        self.life, self.monitor, self._cells = life, monitor, CellWatch()
        self.unsaved: deque[Forecast] = deque(maxlen=_MOST_UNSAVED)
        monitor.new_clock()
        monitor.forecast_again()
        self.published = monitor.forecast, monitor.life  # these follow the monitor's once they are on disk

    def take(self, readings: Sequence[Reading], now_s: float, utc_s: float) -> None:
        sample = self._sampler([reading.value for reading in readings], now_s, utc_s)
        try:
            self.unsaved.extend(self.monitor.feed(sample))
            self._input, self._problem, _ = self.monitor.verdict
        except Exception as error:  # a fault in one stack must leave the others running
            self._input, self._problem = Input.BAD_SIGNAL, f"internal error: {error!r}"
        self._signals = self._signals | self.monitor.plausible
        if self._input is Input.BAD_SIGNAL:
            found = zip(self.channels, readings, strict=True)
            self._problem = next((f"{c.name}: {r.problem}" for c, r in found if r.problem), self._problem)
        else:
            self._good_s, self._read_utc_s = now_s, utc_s
        if self._input is Input.RUNNING:
            self._cells.update(sample.cell_voltages_v)
        fault = self._problem if self._input is Input.BAD_SIGNAL else ""
        if self._signal_fault.is_news(fault, now_s):
            self.tell(Event(utc_s, "signal_bad" if fault else "signal_good", fault or "signals are good", bool(fault)))
        while self.monitor.events:
            event = self.monitor.events.popleft()
            if self._throttles[event.kind, event.abnormal].allows(now_s):
                self.tell(event)
            else:
                self.note(event)

    def lose_link(self, problem: str) -> None:
        self._input, self._problem = Input.NO_LINK, problem

    def tell(self, event: Event) -> None:
        self.note(event)
        (log.warning if event.abnormal else log.info)(event.kind, stack=self.name, detail=event.text)

    def note(self, event: Event) -> None:
        """For the status page alone."""
        self._events.append(event)

    def start_new_life(self) -> None:
        self.begin(self.life + 1, Monitor(self.settings, from_zero=True))
        self.tell(Event(time.time(), "stack_reset", f"life {self.life} begins; the last one stays on record"))

    def status(self, now_s: float) -> StackStatus:
        forecast, life = self.published
        return StackStatus(
            input=self._input,
            problem=self._problem,
            data_age_s=now_s - self._good_s,
            read_utc_s=self._read_utc_s,
            signals=self._signals,
            stale=self._signals.keys() - self.monitor.plausible.keys(),
            operating_hours=self.monitor.hours,
            health=self.monitor.health,
            reference_voltage_v=self.monitor.reference_voltage_v,
            cells=self._cells.spread,
            forecast=forecast,
            life=life,
            events=tuple(self._events),
        )
