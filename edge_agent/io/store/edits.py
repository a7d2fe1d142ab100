"""The changes that a person makes to a stack's record. The same code runs in the command and in the running agent."""

import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile
from math import inf, isnan, nan
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, Field

from edge_agent.config.knowledge import Note, by_life
from edge_agent.config.stack import StackSettings
from edge_agent.core.bins import Bin
from edge_agent.core.errors import Refusal
from edge_agent.core.status import Event
from edge_agent.io.store.checkpoint import changed_identity, checkpoint
from edge_agent.io.store.journal import Seen, TakenUp, basis_of, take_up
from edge_agent.io.store.resume import stored_forecaster, stored_measurer
from edge_agent.io.store.schema import Update
from edge_agent.io.store.snapshot import snapshot
from edge_agent.io.store.store import Store, parted_memo
from edge_agent.measure.measurer import Measurer
from edge_agent.measure.splice import carry_on, on_scale_of, shift_bin, shift_hours


class _Edit(BaseModel):
    """Its `kind` is that of its event in the journal, and `apply` gives the event's text."""

    stack: str


class AddNote(_Edit):
    kind: Literal["note_added"] = "note_added"
    note: Note

    def apply(self, store: Store, life: int, settings: StackSettings) -> str:
        notes = store.notes(self.stack, life)
        if any(old.happened(".3f") == self.note.happened(".3f") for old in notes):
            raise Refusal(f"stack {self.stack} already has this note; to change it, first take it back with --withdraw")
        store.set_notes(self.stack, life, [*notes, self.note])
        return f"noted: {self.note.told}"


class WithdrawNote(_Edit):
    kind: Literal["note_withdrawn"] = "note_withdrawn"
    note: Note

    def apply(self, store: Store, life: int, settings: StackSettings) -> str:
        store.set_notes(self.stack, life, [old for old in store.notes(self.stack, life) if old != self.note])
        return f"withdrawn: {self.note.told}"


class Reset(_Edit):
    """A swap: now, or earlier by operating hours or by the date."""

    kind: Literal["stack_reset"] = "stack_reset"
    at_h: float | None = None
    at_utc_s: float | None = None

    def apply(self, store: Store, life: int, settings: StackSettings) -> str:
        name, notes = self.stack, [*store.notes(self.stack, life), *by_life(settings.events)[-1][1]]
        at_h = self.at_h if self.at_utc_s is None else self._hours_at(store, life, self.at_utc_s)
        store.remember(parted_memo(name, life + 1), at_h is not None)
        if at_h is None:
            store.set_notes(name, life, notes)
            # What the server's history holds of the time before is the old stack's.
            seen = replace(Seen.of(store, name), measured_utc_s=time.time())
            store.write(Update(name, life + 1, {}, memos=seen.memo(name)))
            return f"life {life + 1} begins; the last one stays on record"
        old, new = (stored_measurer(store, name, life, settings) for _ in range(2))
        first = store.first(name, life)
        if not first or not first.centre_h < at_h <= old.hours:
            raise Refusal(
                f"--at lies outside this life of stack {name}, whose record runs from "
                f"{first.centre_h if first else old.hours:.0f} to {old.hours:.0f} operating hours"
            )
        moved = [shift_bin(each, -at_h) for each in store.cut(name, life, at_h)]
        store.set_notes(name, life, [note for note in notes if note.at_h < at_h])
        store.set_notes(name, life + 1, [note.shifted(-at_h) for note in notes if note.at_h >= at_h])
        shift_hours(new, -at_h)
        new.advice.first_h = moved[0].centre_h if moved else nan
        old.finish()  # the open bin is the new stack's
        old.meter.hours = at_h
        store.write(Update(name, life, checkpoint(settings, old)))
        _extend(store, name, life + 1, settings, new, moved)
        return f"life {life + 1} began at {at_h:,.0f} operating hours of the last one, which stays on record"

    def _hours_at(self, store: Store, life: int, utc_s: float) -> float:
        before = [*takewhile(lambda each: (each.utc_s or -inf) <= utc_s, store.forecasts(self.stack, life))]
        if not (before and before[-1].utc_s) or utc_s > time.time():
            raise Refusal(f"the record of stack {self.stack} does not reach that date; give --at in operating hours")
        return before[-1].operating_hours + 1e-6


class UndoReset(_Edit):
    kind: Literal["reset_undone"] = "reset_undone"

    def apply(self, store: Store, life: int, settings: StackSettings) -> str:
        name = self.stack
        if life < 2:
            raise Refusal(f"stack {name} is in its first life, so there is no reset to undo")
        if change := changed_identity(settings, store.checkpoint(name, life - 1) or {"identity": {}}):
            raise Refusal(f"stacks.{name}.{change[0]} was {change[1]} in the last life, so that was another stack")
        first, last = store.first(name, life), store.last(name, life - 1)
        if first and last and (first.utc_s or inf) < (last.utc_s or -inf):
            raise Refusal(f"the last two lives of stack {name} overlap in time, so they cannot be joined")
        earlier, later = (stored_measurer(store, name, number, settings) for number in (life - 1, life))
        shift_h = max(_counted_between(earlier, later) or 0.0, earlier.hours)
        bins, notes = store.cut(name, life), store.notes(name, life)
        store.delete_life(name, life)
        store.set_notes(name, life - 1, [*store.notes(name, life - 1), *(note.shifted(shift_h) for note in notes)])
        if store.recall(parted_memo(name, life)):
            shift_hours(later, shift_h)
            later.advice.first_h = earlier.advice.first_h
            _extend(store, name, life - 1, settings, later, [shift_bin(each, shift_h) for each in bins])
        else:
            _join(store, name, life - 1, settings, earlier, later, bins, shift_h)
        return f"life {life} is joined to life {life - 1} again, at {shift_h:,.0f} operating hours"


class Seed(_Edit):
    """A replayed past, from a store of its own. It goes before whatever the present life has recorded."""

    kind: Literal["history_seeded"] = "history_seeded"
    source: Path
    files: list[str]

    def apply(self, store: Store, life: int, settings: StackSettings) -> str:
        name, source, life = self.stack, Store(self.source), max(life, 1)
        lives, first = source.present_life(name), store.first(name, life)
        if not lives:
            raise Refusal(f"the replayed record of stack {name} is gone from {self.source}; replay it again")
        if first and lives > 1:
            raise Refusal(f"the record of stack {name} has a swap, so it can seed only a life that has no bins yet")
        later = stored_measurer(store, name, life, settings) if first else None
        bins, notes, seen = store.cut(name, life), store.notes(name, life), Seen.of(store, name)
        for number in range(lives):
            store.remember(parted_memo(name, life + number), False)
            store.copy_life(source, (name, number + 1), (name, life + number))
        events = [event for stack, event in source.events() if stack == name]
        earlier = stored_measurer(store, name, life + lives - 1, settings)
        if first and later:
            shift_h = self._make_room(store, life, first, _counted_between(earlier, later))
            store.set_notes(name, life, [note.shifted(shift_h) for note in notes])
            events = [event for event in events if (event.operating_hours or 0.0) < first.centre_h + shift_h]
            store.write(Update(name, life, events=events))
            earlier.finish()  # its open bin may lie among the recorded ones
            _join(store, name, life, settings, earlier, later, bins, shift_h)
            return (
                f"seeded with the {first.centre_h + shift_h:,.0f} operating hours before the record, from {self._named}"
            )
        earlier.new_clock()
        seen.measured_utc_s = None  # the server's history is read from the end of the files
        store.write(Update(name, life + lives - 1, checkpoint(settings, earlier), events=events, memos=seen.memo(name)))
        return f"seeded with {earlier.hours:,.0f} operating hours from {self._named}"

    @property
    def _named(self) -> str:
        return self.files[0] + (f" and {len(self.files) - 1} more files" if self.files[1:] else "")

    def _make_room(self, store: Store, life: int, first: Bin, counted_h: float | None) -> float:
        """Drop the seeded bins that the record has too. Gives the hours by which the record moves."""
        seeded = store.forecasts(self.stack, life)
        if counted_h is None:
            kept = [*takewhile(lambda each: (each.utc_s or inf) < (first.utc_s or -inf), seeded)]
        else:
            kept = [*takewhile(lambda each: each.operating_hours < first.centre_h + counted_h, seeded)]
        if not kept:
            raise Refusal(
                f"the files hold nothing of stack {self.stack} that is known to lie before its stored record, so "
                "nothing was seeded. To seed another stack alone, add --stack NAME. Only if the files should take that "
                f"record's place, first run `edge-agent reset CONFIG {self.stack}`, which keeps it"
            )
        store.cut(self.stack, life, kept[-1].centre_h)
        return kept[-1].operating_hours if counted_h is None else counted_h


Edit = Annotated[AddNote | WithdrawNote | Reset | UndoReset | Seed, Field(discriminator="kind")]


def amend(store: Store, edits: Sequence[Edit], stacks: Mapping[str, StackSettings], user: str) -> list[TakenUp]:
    """Make the edits, forecast again and write the journal: all of it, or none."""
    results = []
    with store.transaction() as store:
        for edit in edits:
            name, settings = edit.stack, stacks[edit.stack]
            earlier = _changes_so_far(store, name, settings)
            text = edit.apply(store, store.present_life(name), settings)
            taken = take_up(store, name, settings, user, Event(time.time(), edit.kind, text, user=user))
            kept = snapshot(taken.monitor.forecaster, taken.news.life)
            store.write(replace(taken.news, snapshot=kept, memos=taken.news.memos | taken.seen.memo(name)))
            taken.news.events += earlier
            results.append(taken)
    return results


def _changes_so_far(store: Store, name: str, settings: StackSettings) -> list[Event]:
    """Put on record what an upgrade or new settings have done to the median, or the edit would get the blame."""
    if store.last(name, store.present_life(name)) and store.recall(f"basis {name}") != basis_of(settings):
        with suppress(Refusal):  # a life that cannot go on can still be ended
            taken = take_up(store, name, settings)
            store.write(replace(taken.news, memos=taken.news.memos | taken.seen.memo(name)))
            return taken.news.events
    store.write(Update(name, 0, memos=Seen.of(store, name).memo(name)))  # the edit may take away the last bin
    return []


def _counted_between(earlier: Measurer, later: Measurer) -> float | None:
    """From the one's zero of operating hours to the other's, if both have read the plant's counter."""
    old, new = earlier.meter.counter, later.meter.counter
    return old.offset_h - new.offset_h if old and new and not isnan(old.reading + new.reading) else None


def _join(
    store: Store,
    name: str,
    life: int,
    settings: StackSettings,
    earlier: Measurer,
    later: Measurer,
    bins: Sequence[Bin],
    shift_h: float,
) -> None:
    """The earlier measurer goes on, since it knows the stack from its youth. To it, the later bins were an outage."""
    bins = [shift_bin(each, shift_h) for each in bins]
    shift_hours(later, shift_h)
    if bins:
        bins = [*earlier.finish(), *on_scale_of(earlier, later, store.last(name, life), bins)]
    carry_on(earlier, later)
    _extend(store, name, life, settings, earlier, bins)


def _extend(
    store: Store, name: str, life: int, settings: StackSettings, measurer: Measurer, bins: Iterable[Bin]
) -> None:
    """Add bins to the present life. They get new forecasts, since their own were made on a life that never was."""
    store.write(Update(name, life, checkpoint(settings, measurer)))
    forecaster = stored_forecaster(store, name, life, settings)
    forecasts = [forecaster.take(each) for each in bins]
    store.write(Update(name, life, bins=forecasts, snapshot=snapshot(forecaster, life)))
