"""Recorded samples through the very monitors that run live, and what can be kept of the results."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from edge_agent.config.root import Config
from edge_agent.config.stack import StackSettings
from edge_agent.core.status import Forecast
from edge_agent.forecast.forecaster import Forecaster
from edge_agent.forecast.learning import Learner
from edge_agent.forecast.outlook import changes
from edge_agent.io.history.samples import StackSamples
from edge_agent.io.store.checkpoint import checkpoint
from edge_agent.io.store.experience import complete_knowledge_of
from edge_agent.io.store.schema import Update
from edge_agent.io.store.snapshot import snapshot
from edge_agent.io.store.store import Store
from edge_agent.pipeline import Monitor
from edge_agent.tools.lives import RecordedLives

_MOST_DRAWN = 2000
_BINS_PER_WRITE = 500


class Thinned:
    """Evenly spread forecasts of one life, its last, and the first at or after some hours, in fixed memory."""

    def __init__(self, also_at_h: Sequence[float] = ()) -> None:
        self._kept: list[Forecast] = []
        self._marked: list[Forecast] = []
        self._last: list[Forecast] = []
        self._stride, self._seen, self._marks_h = 1, 0, sorted(also_at_h, reverse=True)

    def take(self, forecast: Forecast) -> None:
        if self._seen % self._stride == 0:
            self._kept.append(forecast)
            if len(self._kept) > _MOST_DRAWN:
                self._kept, self._stride = self._kept[::2], 2 * self._stride
        while self._marks_h and self._marks_h[-1] <= forecast.centre_h:
            self._marks_h.pop()
            self._marked.append(forecast)
        self._seen, self._last = self._seen + 1, [forecast]

    @property
    def forecasts(self) -> list[Forecast]:
        by_hours = {each.centre_h: each for each in (*self._kept, *self._marked, *self._last)}
        return [by_hours[hours] for hours in sorted(by_hours)]


@dataclass(eq=False)
class FollowedLife:
    """One life of a stack, as far as it has been gone through."""

    name: str
    number: int
    monitor: Monitor
    learner: Learner | None = None  # if a later life may profit from this one
    kept: Thinned = field(init=False)  # for whoever will draw it to fill

    def __post_init__(self) -> None:
        self.kept = Thinned([note.at_h for note in self.monitor.forecaster.knowledge.notes])

    @property
    def stack(self) -> StackSettings:
        return self.monitor.forecaster.knowledge.stack

    @property
    def is_used(self) -> bool:
        return self.monitor.measurer.advice.fates["used"] > 0


class Replay:
    """Iterating yields `(life, forecast)` for each bin as it closes."""

    def __init__(self, config: Config, samples: StackSamples) -> None:
        self.samples, self.records = samples, {name: RecordedLives(config.stacks[name]) for name in samples.stacks}
        self.lives: dict[str, list[FollowedLife]] = {name: [] for name in samples.stacks}
        for name in self.lives:
            self._begin(name)

    def __iter__(self) -> Iterator[tuple[FollowedLife, Forecast]]:
        for name, sample in self.samples:
            for closed in self.records[name].take(sample):
                if closed is None:
                    self._begin(name)
                    continue
                if (life := self.lives[name][-1]).learner:
                    life.learner.add(closed)
                yield life, life.monitor.forecaster.take(closed)
        for *_, life in self.lives.values():
            if life.monitor.measurer.is_sparse:  # or the last inspection would wait for ever for one more
                yield from ((life, forecast) for forecast in life.monitor.finish())

    @property
    def all_lives(self) -> list[FollowedLife]:
        return [life for lives in self.lives.values() for life in lives]

    def title(self, life: FollowedLife) -> str:
        return f"{life.name}, life {life.number}" if self.lives[life.name][1:] else life.name

    def _begin(self, name: str) -> None:
        record, lives = self.records[name], self.lives[name]
        taught = (each.learner.life(f"{name}, life {each.number}") for each in lives if each.learner)
        forecaster = Forecaster(complete_knowledge_of(name, record.stack, filter(None, taught)))
        learner = Learner(record.stack) if record.swaps_ahead_h and record.stack.own_experience else None
        lives.append(FollowedLife(name, len(lives) + 1, Monitor(record.measurer, forecaster), learner))


def notes(life: FollowedLife) -> Iterator[str]:
    """What the reader of a replay's last forecast must know."""
    forecast, explanation = life.monitor.forecaster.forecast, life.monitor.forecaster.explanation
    yield from notes_on_the_record(life)
    if forecast and forecast.step_seen and explanation:
        at = " and ".join(f"{at_h:.0f}" for at_h in explanation.unexplained_steps_h)
        yield f"nothing explains a lasting step at {at} h; if a sensor was changed or the stack repaired, add an event"
    yield from explanation.wanted if explanation else ()
    if forecast and forecast.unlike_experience:
        yield "the stack's own record contradicts its experience or expected life, and counts instead"


def notes_on_the_record(life: FollowedLife) -> Iterator[str]:
    """Without those on the flags, which a report explains at more length."""
    measurer, forecast = life.monitor.measurer, life.monitor.forecaster.forecast
    yield from measurer.advice.texts.values()
    if measurer.left_out_h > 0.01 * measurer.hours:
        text = f"{measurer.left_out_h:.0f} h lie in gaps between rows under load, and are not counted as operating time"
        yield f"{text}; if the stack ran through them, raise max_gap_h"
    since_h = measurer.hours - forecast.operating_hours if forecast else 0.0
    if since_h > 24 + 2 * life.stack.forecast.bin_h:
        yield f"the forecast is {since_h:.0f} operating hours old, because no later sample could be used"


@contextmanager
def storing(store: Store, config: Config, replay: Replay) -> Iterator[Callable[[FollowedLife, Forecast], None]]:
    """Fills an empty store with the forecasts that it is given, their events, and then the monitors."""
    updates: dict[FollowedLife, Update] = {}
    latest: dict[FollowedLife, Forecast] = {}
    with store.transaction() as store:

        def take(life: FollowedLife, forecast: Forecast) -> None:
            update = updates.setdefault(life, Update(life.name, life.number))
            update.bins.append(forecast)
            update.events.extend(changes(latest.get(life), forecast))
            latest[life] = forecast
            if len(update.bins) == _BINS_PER_WRITE:
                store.write(updates.pop(life))

        yield take
        for life in replay.all_lives:
            update = updates.get(life, Update(life.name, life.number))
            update.checkpoint = checkpoint(config.stacks[life.name], life.monitor.measurer)
            update.snapshot = snapshot(life.monitor.forecaster, life.number)
            store.write(update)
            if life is not replay.lives[life.name][-1]:  # the last one's stay in the configuration
                store.set_notes(life.name, life.number, life.stack.events)
