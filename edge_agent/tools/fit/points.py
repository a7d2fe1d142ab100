"""The steady operating points in a stack's files, thinned to a fixed number."""

import random
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import isnan
from pathlib import Path
from typing import NamedTuple

from edge_agent.config.history import HistorySettings
from edge_agent.config.signals import Signals
from edge_agent.config.stack import StackSettings
from edge_agent.core.errors import Refusal
from edge_agent.core.status import Input
from edge_agent.io.history.names import plain
from edge_agent.io.history.record import Record, column_names
from edge_agent.io.history.samples import columns_of, samples_of
from edge_agent.io.history.stacks import StackAbsent
from edge_agent.measure.hours import Counter as HourCounter
from edge_agent.measure.hours import Tick
from edge_agent.measure.sample import Sample
from edge_agent.measure.screen import Screen
from edge_agent.models.base import Load

MOST_POINTS = 500  # of one curve, or of the history
FEWEST_POINTS = 8

_HELPFUL = ("temperature", "fuel_flow", "air_flow", "operating_hours", "running")
_LOAD_BANDS = 10  # up to the rated current


class Point(NamedTuple):
    row: int
    hours: float  # 0 throughout a curve
    load: Load
    kelvin: float
    cell_v: float


@dataclass
class Series:
    """One polarisation curve, or all of the history."""

    name: str
    points: list[Point]
    usable: int  # samples, of which `points` are a choice
    remarks: list[str]


def wanted_columns(stack: StackSettings) -> dict[str, str]:
    """By kind of signal."""
    channels, wanted = stack.signals.channels(), (*stack.required_signals, *_HELPFUL)
    return {kind: signal.column for kind, _, signal in channels if signal.column and kind in wanted}


class Recording(NamedTuple):
    """A file, and what it has. One configuration serves for history and for curves, which have fewer columns."""

    path: Path
    names: frozenset[str]
    timed: bool

    @classmethod
    def of(cls, path: Path, settings: HistorySettings, known: Sequence[str]) -> "Recording":
        settings = settings.model_copy(update={"stack": None})  # a curve need not name its stack
        try:
            return cls(path, frozenset(map(plain, column_names(path, settings, known))), settings.time is not None)
        except Refusal:
            if not settings.time:
                raise
        return cls.of(path, settings.model_copy(update={"time": None}), known)

    def has(self, column: str | None) -> bool:
        return column is not None and plain(column) in self.names


def read_series(
    name: str,
    stack: StackSettings,
    settings: HistorySettings,
    recordings: Sequence[Recording],
    on_progress: Callable[[float], None] = lambda share: None,
) -> list[Series]:
    """Files that tell the time make up the history. Each of the others is a curve."""
    counter = wanted_columns(stack).get("operating_hours")
    history = [each for each in recordings if each.timed or each.has(counter)]
    groups = [("history", history)] if history else []
    groups += [(each.path.name, [each]) for each in recordings if each not in history]
    series = []
    for title, group in groups:
        time = settings.time if all(each.timed for each in group) else None
        by = settings.stack if settings.stack and any(each.has(settings.stack.column) for each in group) else None
        with suppress(StackAbsent):
            own = settings.model_copy(update={"time": time, "stack": by})
            series.append(_series(title, name, stack, own, group, on_progress))
    return series


def _series(
    title: str,
    name: str,
    stack: StackSettings,
    settings: HistorySettings,
    group: Sequence[Recording],
    on_progress: Callable[[float], None],
) -> Series:
    assert stack.rated and stack.cells
    wanted, needed = wanted_columns(stack), stack.required_signals[:2]  # the load and the voltage
    columns = {kind: each for kind, each in wanted.items() if kind in needed or any(file.has(each) for file in group)}
    signals = Signals.model_construct(**{kind: getattr(stack.signals, kind) for kind in columns})
    timed, counted = bool(settings.time), "operating_hours" in columns
    channels, model = signals.channels(), stack.physics()
    record = Record([each.path for each in group], columns_of(channels), settings, on_progress, name)
    samples = (sample for _, sample in samples_of(record, {name: channels}))
    left_out: Counter[str] = Counter()
    steady = _screened(samples, stack.model_copy(update={"signals": signals, "frozen_after_s": 0}), left_out)
    if timed or counted:
        steady = _without_glitches(steady, stack.rated.current_a, stack.cells, left_out)
    thinner, counter = _Thinner(), HourCounter()
    for row, sample in enumerate(steady):
        if counted and counter.read(sample.operating_hours, sample.time_s, sample.utc_s) is Tick.DOUBTED:
            continue
        hours = counter.hours if counted else sample.utc_s / 3600 if timed else 0.0
        load = model.load(sample.current_a, sample.fuel_flow_slpm, sample.air_flow_slpm)
        point = Point(row, hours, load, sample.temperature_c + 273.15, sample.voltage_v / stack.cells)
        thinner.add(round(_LOAD_BANDS * sample.current_a / stack.rated.current_a), point)
    reasons = ", ".join(f"{count} {reason}" for reason, count in (left_out + record.tally.rows_dropped).most_common())
    remarks = [f"left out: {reasons}"] * bool(reasons) + record.tally.notes
    if "temperature" not in columns:
        column = f"no column {wanted['temperature']!r}" if "temperature" in wanted else "no temperature column"
        remarks.append(f"{column}, so the rated {stack.rated.temperature_c:g} degC was used")
    if (usable := thinner.seen.total()) < FEWEST_POINTS:
        raise Refusal(
            f"{group[0].path}: a fit needs {FEWEST_POINTS} samples under load, and there are {usable}"
            f"{f' (left out: {reasons})' if reasons else ''}. Check the signals' columns and units, and the nameplate"
            + "".join(f"\n  {note}" for note in record.tally.notes)
        )
    return Series(title, thinner.points(), usable, remarks)


def _screened(samples: Iterable[Sample], stack: StackSettings, left_out: Counter[str]) -> Iterator[Sample]:
    assert stack.rated
    screen = Screen(stack)
    for sample in samples:
        if not stack.signals.temperature:
            sample.temperature_c = stack.rated.temperature_c
        verdict = screen.take(sample, hours=0.0).verdict
        if verdict.input is Input.RUNNING and not isnan(sample.temperature_c):
            yield sample
        else:
            left_out[verdict.reason] += 1


def _without_glitches(
    samples: Iterator[Sample], rated_a: float, cells: int, left_out: Counter[str]
) -> Iterator[Sample]:
    """Drops a lone current that the voltage did not follow. Being at a rare load, it would weigh much."""
    before = sample = next(samples, None)
    if before is None or sample is None:
        return
    for after in samples:
        lone = abs(sample.current_a - before.current_a) > 0.05 * rated_a > abs(after.current_a - before.current_a)
        noise_v = 3 * abs(after.voltage_v - before.voltage_v) + 0.003 * cells
        if lone and abs(sample.voltage_v - before.voltage_v) < noise_v:
            left_out["current glitch"] += 1
        else:
            yield sample
        before, sample = sample, after
    yield sample


class _Thinner:
    """A random choice of points from each band of load, so that one sweep counts beside years at the rated point."""

    def __init__(self) -> None:
        self.seen: Counter[int] = Counter()
        self._bands: dict[int, list[Point]] = defaultdict(list)
        self._random = random.Random(0)

    def add(self, band: int, point: Point) -> None:
        self.seen[band] += 1
        kept = self._bands[band]
        if len(kept) < MOST_POINTS:
            kept.append(point)
        elif (place := self._random.randrange(self.seen[band])) < MOST_POINTS:
            kept[place] = point

    def points(self) -> list[Point]:
        chosen: list[Point] = []
        bands = sorted(self._bands.values(), key=len)
        for done, kept in enumerate(bands):
            share = (MOST_POINTS - len(chosen)) // (len(bands) - done)
            chosen += self._random.sample(kept, min(share, len(kept)))
        return sorted(chosen)
