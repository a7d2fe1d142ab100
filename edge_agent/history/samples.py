"""Recorded files as the samples of each stack."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from math import isnan, nan
from pathlib import Path

from edge_agent.config.load import dotted
from edge_agent.config.root import Config
from edge_agent.config.signals import Channel, Signal
from edge_agent.config.stack import StackSettings
from edge_agent.errors import Refusal
from edge_agent.history.merge import Held
from edge_agent.history.record import Record
from edge_agent.history.tally import Tally
from edge_agent.measure.sample import Sample, Sampler

_FLOAT32_ROUNDING = 1e-6  # a file holds a sentinel to six or seven digits


class StackSamples:
    """Iterating yields `(stack name, sample)` in time order, for the stacks that map columns."""

    def __init__(
        self, config: Config, paths: Sequence[Path], on_progress: Callable[[float], None] | None = None
    ) -> None:
        stacks = {name: stack for name, stack in config.stacks.items() if _columns(stack.signals.channels())}
        stacks = stacks or config.stacks  # so that the refusal names the keys to add
        timed = config.history.time is not None
        if mistakes := [text for name, stack in stacks.items() for text in _mistakes(name, stack, timed)]:
            raise Refusal("\n".join(mistakes))
        self.stacks = list(stacks)
        # Without a time column, a counter puts the rows in order, and it can do so only for its own stacks.
        by_counter: dict[str | None, dict[str, list[Channel]]] = {}
        for name, stack in stacks.items():
            signals = stack.as_recorded().signals
            counter = signals.operating_hours.column if signals.operating_hours and not timed else None
            by_counter.setdefault(counter, {})[name] = signals.channels()
        self._passes: list[tuple[Record, list[tuple[str, Picker]]]] = []
        for counter, group in by_counter.items():
            columns = _columns([channel for own in group.values() for channel in own])
            progress = on_progress and partial(_part_done, on_progress, len(self._passes), len(by_counter))
            record = Record(paths, columns, config.history, counter, progress)
            self._passes.append((record, [(name, Picker(own, columns)) for name, own in group.items()]))

    @property
    def tally(self) -> Tally:
        whole = Tally()
        for record, _ in self._passes:  # each reads the same rows, and other cells
            whole.rows_read = max(whole.rows_read, record.tally.rows_read)
            whole.rows_dropped |= record.tally.rows_dropped
            whole.cells_dropped += record.tally.cells_dropped
            for note in record.tally.notes:
                whole.note(note)
        return whole

    def __iter__(self) -> Iterator[tuple[str, Sample]]:
        for record, pickers in self._passes:
            for utc_s, row in record:
                for name, picker in pickers:
                    if sample := picker.sample(utc_s, row, record.tally):
                        yield name, sample


def _part_done(on_progress: Callable[[float], None], part: int, parts: int, fraction: float) -> None:
    on_progress((part + fraction) / parts)


class Picker:
    """Takes one stack's share of a row."""

    def __init__(self, channels: Sequence[Channel], columns: Sequence[str]) -> None:
        self._sampler = Sampler(channels)
        place_of = {column: place for place, column in enumerate(columns)}
        self._places = [place_of[channel.signal.column or ""] for channel in channels]
        self._measured = [self._places[n] for n, channel in enumerate(channels) if channel.kind != "operating_hours"]
        self._sentinels = [(n, code) for n, channel in enumerate(channels) for code in _no_data_codes(channel.signal)]

    def sample(self, utc_s: float, row: Sequence[float], tally: Tally) -> Sample | None:
        for place in self._measured:
            if not isnan(row[place]) and type(row[place]) is not Held:
                break
        else:
            return None  # the row has news of other stacks only
        values = [row[place] for place in self._places]
        for n, code in self._sentinels:
            if abs(values[n] - code) <= _FLOAT32_ROUNDING * abs(code):
                values[n] = nan
                tally.cells_dropped["sentinel"] += 1
        return self._sampler(values, utc_s, utc_s)


def _no_data_codes(signal: Signal) -> list[float]:
    """A historian may have logged the register, or the value that it scales to."""
    return [code for raw in signal.sentinels for code in (raw, raw * signal.scale + signal.offset)]


def _columns(channels: Sequence[Channel]) -> list[str]:
    return list(dict.fromkeys(channel.signal.column for channel in channels if channel.signal.column))


def _mistakes(name: str, stack: StackSettings, timed: bool) -> Iterator[str]:
    recorded = stack.as_recorded().signals
    for kind in stack.required_signals:
        if not getattr(recorded, kind):
            yield f'{dotted(("stacks", name, "signals", kind))}: files need its column; add column = "NAME"'
    if not timed and not recorded.operating_hours:
        yield (
            f'{dotted(("stacks", name))}: nothing tells the time of a row; add time = {{ column = "NAME" }} under '
            '[history], or signals.operating_hours = { column = "NAME", unit = "h" }'
        )
