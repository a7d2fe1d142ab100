"""Recorded samples through the very monitors that run live, and what can be kept of the results."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from edge_agent.config.root import Config
from edge_agent.config.stack import StackSettings
from edge_agent.core.errors import Refusal
from edge_agent.core.status import Forecast
from edge_agent.forecast.outlook import changes
from edge_agent.io.history.samples import StackSamples
from edge_agent.io.store.checkpoint import checkpoint
from edge_agent.io.store.experience import complete_knowledge_of
from edge_agent.io.store.schema import Update
from edge_agent.io.store.snapshot import snapshot
from edge_agent.io.store.store import Store
from edge_agent.pipeline import Monitor

_MOST_DRAWN = 2000
_BINS_PER_WRITE = 500


class Replay:
    """Iterating yields `(stack name, forecast)` for each bin as it closes."""

    def __init__(self, config: Config, samples: StackSamples) -> None:
        stacks = {name: config.stacks[name].as_recorded() for name in samples.stacks}
        self.monitors = {name: Monitor.of(stack, complete_knowledge_of(name, stack)) for name, stack in stacks.items()}
        self._samples = samples

    def __iter__(self) -> Iterator[tuple[str, Forecast]]:
        for name, sample in self._samples:
            for forecast in self.monitors[name].feed(sample):
                yield name, forecast
        for name, monitor in self.monitors.items():
            if monitor.measurer.is_sparse:  # or the last inspection would wait for ever for one more
                yield from ((name, forecast) for forecast in monitor.finish())


def notes(stack: StackSettings, monitor: Monitor) -> Iterator[str]:
    """What the reader of a replay's last forecast must know."""
    forecast = monitor.forecaster.forecast
    yield from notes_on_the_record(stack, monitor)
    if forecast and forecast.step_seen and (explanation := monitor.forecaster.explanation):
        at = " and ".join(f"{at_h:.0f}" for at_h in explanation.unexplained_steps_h)
        yield f"nothing explains a lasting step at {at} h; if a sensor was changed or the stack repaired, add an event"
    yield from monitor.forecaster.explanation.wanted if monitor.forecaster.explanation else ()
    if forecast and forecast.unlike_experience:
        yield "the stack's own record contradicts its experience or expected life, and counts instead"


def notes_on_the_record(stack: StackSettings, monitor: Monitor) -> Iterator[str]:
    """Without those on the flags, which a report explains at more length."""
    measurer, forecast = monitor.measurer, monitor.forecaster.forecast
    yield from measurer.advice.texts.values()
    if measurer.left_out_h > 0.01 * measurer.hours:
        text = f"{measurer.left_out_h:.0f} h lie in gaps between rows under load, and are not counted as operating time"
        yield f"{text}; if the stack ran through them, raise max_gap_h"
    since_h = measurer.hours - forecast.operating_hours if forecast else 0.0
    if since_h > 24 + 2 * stack.forecast.bin_h:
        yield f"the forecast is {since_h:.0f} operating hours old, because no later sample could be used"


class Thinned:
    """Evenly spread forecasts of each stack, and its last, in fixed memory."""

    def __init__(self) -> None:
        self._kept = defaultdict[str, list[Forecast]](list)
        self._stride = defaultdict[str, int](lambda: 1)
        self._seen = Counter[str]()
        self._last: dict[str, Forecast] = {}

    def take(self, name: str, forecast: Forecast) -> None:
        if self._seen[name] % self._stride[name] == 0:
            self._kept[name].append(forecast)
            if len(self._kept[name]) > _MOST_DRAWN:
                self._kept[name], self._stride[name] = self._kept[name][::2], 2 * self._stride[name]
        self._seen[name] += 1
        self._last[name] = forecast

    def of(self, name: str) -> list[Forecast]:
        kept = self._kept[name]
        return [*kept, self._last[name]] if kept and kept[-1] is not self._last[name] else kept


@contextmanager
def seeding(store: Store, config: Config, monitors: Mapping[str, Monitor]) -> Iterator[Callable[[str, Forecast], None]]:
    """Stores the forecasts that it is given, with their events, and then the monitors, all or nothing."""
    lives = {name: store.present_life(name) for name in monitors}
    for name, life in lives.items():
        if store.last(name, life):
            raise Refusal(
                f"{store.path} already holds history of stack {name}. To put the replay in its place, first run "
                f"`edge-agent reset CONFIG {name}`, which keeps that history on record"
            )
    updates = {name: Update(name, max(life, 1), {}) for name, life in lives.items()}
    latest: dict[str, Forecast] = {}
    with store.transaction() as store:

        def take(name: str, forecast: Forecast) -> None:
            update = updates[name]
            update.bins.append(forecast)
            update.events.extend(changes(latest.get(name), forecast))
            latest[name] = forecast
            if len(update.bins) == _BINS_PER_WRITE:
                store.write(update)
                update.bins.clear()
                update.events.clear()

        yield take
        for name, update in updates.items():
            update.checkpoint = checkpoint(config.stacks[name], monitors[name].measurer)
            update.snapshot = snapshot(monitors[name].forecaster, update.life)
            store.write(update)
