"""Recorded files as the samples of each stack."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain
from math import isnan, nan
from pathlib import Path

from edge_agent.config.load import dotted
from edge_agent.config.root import Config
from edge_agent.config.signals import Channel, Signal
from edge_agent.config.stack import StackSettings
from edge_agent.core.errors import Refusal
from edge_agent.core.signals import units_of
from edge_agent.io.history.merge import Held
from edge_agent.io.history.record import Record
from edge_agent.io.history.spool import blocks
from edge_agent.io.history.stacks import Splitter, StackAbsent
from edge_agent.io.history.tally import Tally
from edge_agent.io.history.units import Column
from edge_agent.measure.sample import Sample, Sampler

_FLOAT32_ROUNDING = 1e-6  # a file holds a sentinel to six or seven digits
_OFTEN = 0.1  # of the rows


class StackSamples:
    """Iterating yields `(stack name, sample)`, each stack's in time order, for the stacks that map columns."""

    def __init__(
        self, config: Config, paths: Sequence[Path], on_progress: Callable[[float], None] = lambda share: None
    ) -> None:
        mapped = [name for name, stack in config.stacks.items() if columns_of(stack.signals.channels())]
        # If there is none, all are taken, so that the refusal names the keys to add.
        stacks = {name: config.stacks[name].as_recorded() for name in mapped or config.stacks}
        timed = config.history.time is not None
        if mistakes := [text for name, stack in stacks.items() for text in _mistakes(name, stack, timed)]:
            raise Refusal("\n".join(mistakes))
        self.stacks = list(stacks)
        self._settings, self._paths, self._on_progress = config.history, paths, on_progress
        # Stacks share a pass over the files, unless each has rows of its own or a counter of its own orders them.
        self._passes: dict[tuple[str, Column | None], dict[str, Sequence[Channel]]] = {}
        for name, stack in stacks.items():
            channels = stack.signals.channels()
            counter = None if timed else columns_of([each for each in channels if each.kind == "operating_hours"])[0]
            self._passes.setdefault((name if config.history.stack else "", counter), {})[name] = channels
        self.tally = Tally()  # complete once all samples have been read

    def __iter__(self) -> Iterator[tuple[str, Sample]]:
        splitter = Splitter(self._settings.stack, self.stacks) if self._settings.stack else None
        self.tally, absent = splitter.tally if splitter else Tally(), []
        for done, ((stack, _), channels) in enumerate(self._passes.items()):
            columns = columns_of([*chain.from_iterable(channels.values())])
            record = Record(self._paths, columns, self._settings, partial(self._tell_progress, done), stack, splitter)
            try:
                yield from samples_of(record, channels)
            except StackAbsent as refusal:
                absent.append(refusal)
                record.tally.note(refusal.reason)
            self.tally.add(record.tally, same_rows=not splitter)
        if len(absent) == len(self.stacks):
            raise absent[0]

    def _tell_progress(self, passes_done: int, share: float) -> None:
        self._on_progress((passes_done + share) / len(self._passes))


def _mistakes(name: str, stack: StackSettings, timed: bool) -> Iterator[str]:
    for kind in stack.required_signals:
        if not getattr(stack.signals, kind):
            yield f'{dotted(("stacks", name, "signals", kind))}: files need its column; add column = "NAME"'
    if not timed and not stack.signals.operating_hours:
        yield (
            f'{dotted(("stacks", name))}: nothing tells the time of a row; add time = {{ column = "NAME" }} under '
            '[history], or signals.operating_hours = { column = "NAME", unit = "h" }'
        )


def columns_of(channels: Sequence[Channel]) -> list[Column]:
    return list(dict.fromkeys(_column(channel) for channel in channels if channel.signal.column))


def _column(channel: Channel) -> Column:
    kind, _, signal = channel
    # With a factor the file may be in any unit, such as the millivolts of a shunt.
    is_converted = bool(units_of(kind)) and (abs(signal.column_scale), signal.column_offset) == (1, 0)
    unit = signal.unit or channel.standard_unit if is_converted or kind == "health" else ""
    return Column(signal.column or "", kind, unit)


def samples_of(record: Record, stacks: Mapping[str, Sequence[Channel]]) -> Iterator[tuple[str, Sample]]:
    """The record's tally is complete after the last sample."""
    pickers = [(name, _Picker(channels, record.columns, record.tally)) for name, channels in stacks.items()]
    found = ((name, each) for utc_s, row in record for name, picker in pickers if (each := picker.sample(utc_s, row)))
    # Made one by one, samples cost twice as much: the caller's work on each empties the processor's caches.
    for block in blocks(found):
        yield from block
    for _, picker in pickers:
        picker.remark()


class _Picker:
    """Takes one stack's sample out of a row of values."""

    def __init__(self, channels: Sequence[Channel], columns: Sequence[Column], tally: Tally) -> None:
        self._sampler, self._tally = Sampler(channels), tally
        place_of = {column: place for place, column in enumerate(columns)}
        self._places = [place_of[_column(channel)] for channel in channels]
        self._measured = [self._places[n] for n, channel in enumerate(channels) if channel.kind != "operating_hours"]
        signals = list(enumerate(channel.signal for channel in channels))
        self._sentinels = [(n, code) for n, signal in signals for code in _no_data_codes(signal)]
        self._bits = [(n, signal.bit) for n, signal in signals if signal.bit is not None]
        # Beside a live address, a column may hold the flag that the bit was logged as, or the whole status word.
        self._words = {n for n, signal in signals if not (signal.table or signal.node)}
        scales = ((n, signal.column_scale, signal.column_offset) for n, signal in signals)
        self._scales = [(n, scale, offset) for n, scale, offset in scales if (scale, offset) != (1, 0)]
        self._current = next((channel.signal for channel in channels if channel.kind == "current"), None)
        self._names = [channel.signal.column for channel in channels]
        self._rows, self._missing = 0, Counter[str | None]()  # rows without a value, by column
        self._net_a = 0.0  # the sum of the currents

    def sample(self, utc_s: float, row: Sequence[float]) -> Sample | None:
        for place in self._measured:
            if not isnan(row[place]) and type(row[place]) is not Held:
                break
        else:
            return None  # the row has news of other stacks only
        values = [row[place] for place in self._places]
        self._rows += 1
        if isnan(sum(values)):
            self._missing.update(name for name, value in zip(self._names, values, strict=True) if isnan(value))
        for n, code in self._sentinels:
            if abs(values[n] - code) <= _FLOAT32_ROUNDING * abs(code):
                values[n] = nan
                self._tally.cells_dropped["sentinel"] += 1
        for n, bit in self._bits:
            if not isnan(values[n]) and (n in self._words or abs(values[n]) > 1):
                self._words.add(n)
                values[n] = int(values[n]) >> bit & 1
        for n, scale, offset in self._scales:
            values[n] = values[n] * scale + offset
        sample = self._sampler(values, utc_s, utc_s)
        if not isnan(sample.current_a):
            self._net_a += sample.current_a
        return sample

    def remark(self) -> None:
        """After the last row."""
        for name, count in self._missing.most_common(1):
            if _OFTEN * self._rows < count < self._rows:
                self._tally.note(
                    f"column {name!r} has no value in {count} of its stack's {self._rows} rows. If it is logged only "
                    "when it changes, set history.hold_h to the hours for which a value may stand"
                )
        if self._current and self._net_a < 0:
            self._tally.note(
                f"the current in column {self._current.column!r} is mostly negative. If that is how it counts the "
                f"power that the stack gives, set column_scale = {-self._current.column_scale:g} in signals.current"
            )


def _no_data_codes(signal: Signal) -> list[float]:
    """A historian may have logged the register, or the value that it scales to."""
    return [code for raw in signal.sentinels for code in (raw, raw * signal.scale + signal.offset)]
