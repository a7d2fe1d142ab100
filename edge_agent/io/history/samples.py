"""Recorded files as the samples of each stack."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from edge_agent.config.load import dotted
from edge_agent.config.root import Config
from edge_agent.config.stack import StackSettings
from edge_agent.core.errors import Refusal
from edge_agent.io.history.column import Column
from edge_agent.io.history.picker import Picker, columns_of
from edge_agent.io.history.record import Record
from edge_agent.io.history.shapes.stacks import Share, Splitter, splitting
from edge_agent.io.history.tally import Tally
from edge_agent.measure.sample import Sample


class StackSamples:
    """Iterating yields `(stack name, sample)`, each stack's in time order, for the stacks that map columns."""

    def __init__(
        self, config: Config, paths: Sequence[Path], on_progress: Callable[[float], None] | None = None
    ) -> None:
        stacks = {name: stack for name, stack in config.stacks.items() if columns_of(stack.signals.channels())}
        stacks = stacks or config.stacks  # so that the refusal names the keys to add
        timed = config.history.time is not None
        if mistakes := [text for name, stack in stacks.items() for text in _mistakes(name, stack, timed)]:
            raise Refusal("\n".join(mistakes))
        self.stacks = list(stacks)
        self._settings, self._paths, self._on_progress = config.history, paths, on_progress
        self._channels = {name: stack.as_recorded().signals.channels() for name, stack in stacks.items()}
        # Stacks share a pass over the files, unless each has rows of its own or a counter of its own orders them.
        self._passes: dict[tuple[str | None, Column | None], list[str]] = {}
        for name, channels in self._channels.items():
            counter = None if timed else columns_of([each for each in channels if each.kind == "operating_hours"])[0]
            self._passes.setdefault((name if config.history.stack else None, counter), []).append(name)
        self._records: list[Record] = []
        self._split = Tally()

    @property
    def tally(self) -> Tally:
        whole = Tally()
        for tally in (self._split, *(record.tally for record in self._records)):
            whole.rows_read = max(whole.rows_read, tally.rows_read)
            if self._settings.stack:
                whole.rows_dropped += tally.rows_dropped
            else:  # each pass reads the same rows, and other cells
                whole.rows_dropped |= tally.rows_dropped
            whole.cells_dropped += tally.cells_dropped
            for note in tally.notes:
                whole.note(note)
        return whole

    def __iter__(self) -> Iterator[tuple[str, Sample]]:
        self._records, self._split, by = [], Tally(), self._settings.stack
        with ExitStack() as held:
            splitter = held.enter_context(splitting(by, self.stacks, self._split)) if by else None
            for (stack, counter), names in self._passes.items():
                yield from self._pass(names, counter, Share(splitter, stack) if splitter and stack else None)
            if splitter and by:
                self._account_for_absent_stacks(splitter, by.column)

    def _pass(self, names: list[str], counter: Column | None, share: Share | None) -> Iterator[tuple[str, Sample]]:
        columns = columns_of([channel for name in names for channel in self._channels[name]])
        progress = self._on_progress and partial(_part_done, self._on_progress, len(self._records), len(self._passes))
        self._records.append(record := Record(self._paths, columns, self._settings, counter, progress, share))
        pickers = [(name, Picker(self._channels[name], columns)) for name in names]
        for utc_s, row in record:
            for name, picker in pickers:
                if sample := picker.sample(utc_s, row, record.tally):
                    yield name, sample
        for _, picker in pickers:
            picker.remark(record.tally)

    def _account_for_absent_stacks(self, splitter: Splitter, column: str) -> None:
        absent = [name for name in self.stacks if not splitter.has(name)]
        if absent == self.stacks:
            raise Refusal(f"{self._paths[0]}: {splitter.lacks(absent[0], column)}")
        for name in absent:
            self._split.note(splitter.lacks(name, column))


def _part_done(on_progress: Callable[[float], None], part: int, parts: int, fraction: float) -> None:
    on_progress((part + fraction) / parts)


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
