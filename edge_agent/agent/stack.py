"""A stack in the running agent: its monitor, how fresh its data are, and what may be published."""

import time
from collections import defaultdict, deque
from collections.abc import Iterable
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from math import isnan
from typing import Any, TypeAlias

from edge_agent.agent.host import steady_s
from edge_agent.agent.journal import Journal, Outage
from edge_agent.agent.moment import Moment, Polled, Published
from edge_agent.agent.throttle import Condition, Throttle
from edge_agent.core.bins import Bin
from edge_agent.core.status import Event, Forecast, Input
from edge_agent.forecast.outlook import changes
from edge_agent.io.store.journal import TakenUp
from edge_agent.measure.cells import CellWatch
from edge_agent.measure.sample import Sample, Sampler
from edge_agent.measure.screen import Screen, Screened, plausible_ranges

_MOST_UNSAVED = 5000  # bins: seven months of a full disk, in some 5 MiB
_MOST_HELD, _MOST_MEANWHILE = 10_000, 300  # samples
_NONE: frozenset[str] = frozenset()
_BAD_SIGNAL = Input.BAD_SIGNAL  # to look a member up takes as long as a call

Outcome: TypeAlias = list[Bin] | Exception  # of measuring a sample: the bins that it has closed, or the fault


class LiveStack:
    def __init__(self, taken: TakenUp, events: Iterable[Event] = ()) -> None:
        self.name, seen = taken.news.stack, taken.seen
        self.journal = Journal(self.name, events)
        self._watched_utc_s = seen.watched_utc_s or time.time()
        good_s = steady_s() - max(time.time() - (seen.read_utc_s or self._watched_utc_s), 0.0)
        self._polled = Polled(Input.NO_LINK, "not read yet", good_s, seen.read_utc_s, None, {}, _NONE, 0.0, None)
        self._is_calm = False  # no outage is open, and the log has nothing left to tell
        self._outages = {kind: Outage(kind, seen.outages.get(kind)) for kind in ("link", "signal")}
        self._signal_fault, self._throttles = Condition(), defaultdict[tuple[str, bool], Throttle](Throttle)
        self.held: deque[Sample] | None = None  # the samples that wait while its record is being changed
        self.catching_up = False  # with the source's history
        self._meanwhile: deque[Sample] = deque(maxlen=_MOST_MEANWHILE)  # a history may lag behind the polls
        self._spare_screen: Screen | None = None  # it judges the samples that measuring cannot take now
        taken.monitor.measurer.new_clock()
        self.begin(taken)

    def begin(self, taken: TakenUp, *, is_stored: bool = False) -> None:
        """Go on from the store. `is_stored` says that the news is there already."""
        self.settings, self.life, self.basis, self._seen = taken.settings, taken.news.life, taken.basis, taken.seen
        self._monitor, self.measurer, self.forecaster = taken.monitor, taken.monitor.measurer, taken.monitor.forecaster
        self.channels, self._signal_count = self.settings.signals.channels(), len(plausible_ranges(self.settings))
        self.sampler, self._cells, self._spare_screen = Sampler(self.channels), CellWatch(self.settings.direction), None
        signals = {kind: value for kind, value in self._polled.signals.items() if getattr(self.settings.signals, kind)}
        self._polled = self._polled._replace(signals=signals, operating_hours=self.measurer.hours, cells=None)
        self.waiting: list[Bin] = []  # closed, and not yet forecast on
        self.unsaved: list[Forecast] = []
        self.published = self.latest  # it follows that once the bin is on disk
        open_utc_s, last = self.measurer.binner.sums.last_utc_s, self.forecaster.forecast
        stored_utc_s = open_utc_s if not isnan(open_utc_s) else last.utc_s if last else None
        self.measured_utc_s = taken.seen.measured_utc_s or stored_utc_s
        self.journal.tell(taken.news, is_stored=is_stored)
        for gap in self.forecaster.knowledge.gaps:
            self.tell(Event(time.time(), "experience_left_out", f"{gap}. Forecasting goes on without it", True))

    @property
    def is_live(self) -> bool:
        """Whether a poll's sample is measured at once."""
        return self.held is None and not self.catching_up

    @property
    def latest(self) -> Published:
        return Published(self.forecaster.forecast, self.forecaster.life, self.forecaster.explanation)

    @property
    def memos(self) -> dict[str, Any]:
        seen = self._seen.showing(self.forecaster.forecast)
        seen.watched_utc_s, seen.read_utc_s = self._watched_utc_s, self._polled.read_utc_s
        seen.measured_utc_s = self.measured_utc_s
        seen.outages = {kind: each.since_utc_s for kind, each in self._outages.items() if each.since_utc_s is not None}
        return self.journal.memos | seen.memo(self.name)

    def take(self, sample: Sample, outcome: Outcome | None, problem: str = "") -> None:
        """Note a poll. `outcome` is None if the sample could not be measured now, and `problem` is the source's."""
        try:
            _, plausible, (input, reason, _) = self._screened(sample, outcome)
        except Exception as error:  # a fault in one stack must leave the others running
            plausible, input, reason = {}, Input.BAD_SIGNAL, f"internal error: {error!r}"
        last, is_bad = self._polled, input is _BAD_SIGNAL
        if sample.cell_voltages_v and input is Input.RUNNING:
            self._cells.update(sample.cell_voltages_v)
        signals = plausible if len(plausible) == self._signal_count else last.signals | plausible
        self._polled = Polled(
            input,
            (is_bad and problem) or reason,
            last.good_s if is_bad else sample.time_s,
            last.read_utc_s if is_bad else sample.utc_s,
            sample.utc_s,
            signals,
            frozenset(signals).difference(plausible) if len(plausible) < len(signals) else _NONE,
            self.measurer.hours,
            self._cells.spread if sample.cell_voltages_v else None,
        )
        if is_bad or not self._is_calm:
            self._follow_signals(self._polled.problem if is_bad else "", sample)

    def measure(self, sample: Sample) -> None:
        """One that is not of the present poll."""
        self._note_measured(sample, self.measurer.take(sample))
        self._polled = self._polled._replace(operating_hours=self.measurer.hours)

    def hold(self) -> None:
        self.held = deque(maxlen=_MOST_HELD)

    def release(self) -> None:
        held, self.held = self.held or (), None
        self._measure_all(held)

    def go_live(self) -> None:
        """The history has been read. The polls that are newer than its end follow it."""
        newer = [sample for sample in self._meanwhile if sample.utc_s > (self.measured_utc_s or 0.0)]
        self._meanwhile.clear()
        self.catching_up = False
        self.measurer.new_clock()
        self._measure_all(newer)

    def _measure_all(self, samples: Iterable[Sample]) -> None:
        for sample in samples:
            with suppress(Exception):  # the next poll meets the same fault, and reports it
                self.measure(sample)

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

    def lose_link(self, problem: str, *, is_outage: bool = True) -> None:
        self._polled, self._is_calm = self._polled._replace(input=Input.NO_LINK, problem=problem), False
        if is_outage:  # it began with the last reply, since a time-out may have passed since
            self._follow("link", problem, steady_s(), self._polled.polled_utc_s or time.time())

    def note(self, event: Event) -> None:
        is_placed = event.operating_hours is not None
        self.journal.note(event if is_placed else replace(event, operating_hours=self.measurer.hours))

    def tell(self, event: Event) -> None:
        self.note(event)
        self.journal.log(event)

    def moment(self) -> Moment:
        return Moment(self._polled, self.published, self.journal.latest, self.catching_up, self._monitor)

    def _note_measured(self, sample: Sample, outcome: Outcome) -> None:
        self.measured_utc_s = sample.utc_s
        if outcome:
            if isinstance(outcome, Exception):
                raise outcome
            self.catch_up()
            self.waiting = outcome
        while self.measurer.advice.events:
            self._tell_sparingly(self.measurer.advice.events.popleft())

    def _screened(self, sample: Sample, outcome: Outcome | None) -> Screened:
        if outcome is not None:
            self._spare_screen = None
            self._note_measured(sample, outcome)
            return self.measurer.latest
        (self._meanwhile if self.catching_up or self.held is None else self.held).append(sample)
        self._spare_screen = self._spare_screen or deepcopy(self.measurer.screen)
        return self._spare_screen.take(sample, self.measurer.hours)

    def _follow_signals(self, fault: str, sample: Sample) -> None:
        self._follow("link", "", sample.time_s, sample.utc_s)
        self._follow("signal", fault, sample.time_s, sample.utc_s)
        if self._signal_fault.is_news(fault, sample.time_s):
            kind = "signal_bad" if fault else "signal_good"
            self.journal.log(Event(sample.utc_s, kind, fault or "signals are good", bool(fault)))
        self._is_calm = not self._signal_fault.told and all(each.since_utc_s is None for each in self._outages.values())

    def _follow(self, outage: str, problem: str, now_s: float, utc_s: float) -> None:
        if event := self._outages[outage].follow(problem, now_s, utc_s):
            self.note(event)

    def _tell_sparingly(self, event: Event) -> None:
        (self.tell if self._throttles[event.kind, event.abnormal].allows(steady_s()) else self.note)(event)
