"""The commands that change a site, most of them also while its agent runs."""

import sqlite3
import sys
import time
from argparse import ArgumentTypeError, Namespace
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime

from pydantic import ValidationError

from edge_agent.cli.arguments import CONFIG, STACK, amount, argument, command, either
from edge_agent.cli.shared import named_stack
from edge_agent.config.knowledge import NOTE_KINDS, Note, by_life
from edge_agent.config.load import load_config
from edge_agent.config.stack import StackSettings
from edge_agent.core.errors import Failure, Refusal, suggest
from edge_agent.core.schema import mistakes_in
from edge_agent.core.status import Event
from edge_agent.io.logs import configure_logs
from edge_agent.io.store.checkpoint import changed_identity
from edge_agent.io.store.edits import AddNote, Edit, Reset, UndoReset, WithdrawNote, amend
from edge_agent.io.store.folder import InUse, StateFolder, explained
from edge_agent.io.store.requests import Request, ask, this_user
from edge_agent.io.store.resume import resume, stored_forecaster
from edge_agent.io.store.schema import Update
from edge_agent.io.store.store import Store
from edge_agent.views.words import life_left

_NOTE_FLAGS = {"at_h": "--at", "until_h": "--until", "text": "--text"}
_FAR_AHEAD_H = 168.0
_KINDS = "sensor: a transducer was changed; repair: the stack was; upset: the readings say nothing of wear"
_WHEN = "operating hours, or a local date such as 2027-03-14T09:30"


def make_edits(folder: StateFolder, edits: list[Edit], stacks: Mapping[str, StackSettings]) -> list[str]:
    """Here, or else in the running agent. Gives what the journal says of each."""
    try:
        with folder.owned() as store:
            results = amend(store, edits, stacks, this_user())
            with suppress(sqlite3.Error, OSError):  # the change stands; the agent tries again, and reports a failure
                store.copy_to(folder.backup.path)  # or a repair would undo it
        return [taken.news.events[0].text for taken in results]
    except InUse:
        with explained(folder.path):
            return ask(folder, Request(user=this_user(), edits=edits))


def _moment(text: str) -> dict[str, float]:
    try:
        return {"at_h": amount(text)}
    except ValueError:
        try:
            return {"at_utc_s": datetime.fromisoformat(text).timestamp()}
        except (ValueError, OSError, OverflowError):
            raise ArgumentTypeError("give operating hours, or a date such as 2027-03-14T09:30") from None


@command(
    CONFIG,
    STACK,
    either(
        argument("--at", type=_moment, default={}, metavar="WHEN", help=f"for a swap that was earlier: {_WHEN}"),
        argument("--undo", action="store_true", help="join the present life to the one before"),
    ),
)
def reset(args: Namespace) -> None:
    (stack, folder), name = named_stack(args), args.stack
    configure_logs()
    with explained(folder.path):
        if not folder.store.present_life(name) and not (folder.path.is_dir() and folder.is_in_use):
            print(f"Nothing is stored for stack {name} in {folder.path}, so there is no life to end.")
            return
    edit = UndoReset(stack=name) if args.undo else Reset(stack=name, **args.at)
    [outcome] = make_edits(folder, [edit], {name: stack})
    if args.undo:
        print(f"Stack {name}: {outcome}.")
        return
    print(f"Stack {name} starts a new life{f': {outcome}' if args.at else '. The old one stays on record'}.")
    print("`edge-agent export` shows both. If this was a mistake, add --undo.")
    if stack.events:
        print(f"Its `events` are kept as notes. Remove that key from {args.config}.")


@command(
    CONFIG,
    STACK,
    argument("kind", nargs="?", choices=NOTE_KINDS, metavar="KIND", help=f"{_KINDS} (default: list the notes)"),
    argument("--at", type=amount, metavar="HOURS", help="default: at the unexplained step, or else now"),
    argument("--until", type=amount, metavar="HOURS", help="when an upset was over (default: now)"),
    argument("--text", default="", help="what happened, for the page"),
    argument("--withdraw", action="store_true", help="take a mistaken note back"),
)
def note(args: Namespace) -> None:
    (stack, folder), name = named_stack(args), args.stack
    configure_logs()
    with explained(folder.path):
        store = folder.existing_store()
        if not (life := store.present_life(name)):
            raise Refusal(f"nothing is stored for stack {name} yet; for recorded files, give its `events` key instead")
        notes = store.notes(name, life)
        if not args.kind and not args.withdraw:
            lines = [note.told for note in notes]
            lines += [f"{note.told} (in the configuration)" for note in by_life(stack.events)[-1][1]]
            print("\n".join(lines) or f"Stack {name} has no notes in this life.")
            return
        meant = _chosen_note(args, notes) if args.withdraw else _new_note(args, store, stack)
        make_edits(folder, [(WithdrawNote if args.withdraw else AddNote)(stack=name, note=meant)], {name: stack})
        print(f"{'Withdrawn' if args.withdraw else 'Noted'} for stack {name}: {meant.told}")
        if (forecast := stored_forecaster(store, name, life, stack).forecast) and forecast.rul:
            step = " A step is still unexplained." if forecast.step_seen else ""
            print(f"It now has {life_left(forecast.rul)}.{step}")
        if stack.forecast.method != "adaptive":
            print(f"The method {stack.forecast.method} takes no notice of notes; adaptive does.")


def _new_note(args: Namespace, store: Store, stack: StackSettings) -> Note:
    monitor = resume(store, args.stack, stack)[1]
    now_h, explanation = monitor.measurer.hours, monitor.forecaster.explanation
    at_h = args.at
    if at_h is None:
        steps_h = explanation.unexplained_steps_h if explanation else ()
        at_h = steps_h[-1] if steps_h else now_h
    elif at_h > 1.1 * now_h + 24 * stack.forecast.bin_h:
        raise Refusal(f"--at {at_h:g} lies ahead: stack {args.stack} has run {now_h:.0f} operating hours in this life")
    until_h = now_h if args.kind == "upset" and args.until is None and now_h > at_h else args.until
    if until_h and until_h > now_h + _FAR_AHEAD_H:
        print(
            f"warning: --until {until_h:g} lies {until_h - now_h:,.0f} operating hours ahead, and no reading "
            "until then will count as wear; if that is a slip, take the note back with --withdraw",
            file=sys.stderr,
        )
    try:
        return Note(
            kind=args.kind, at_h=round(at_h, 3), until_h=until_h, text=args.text.encode(errors="replace").decode()
        )
    except ValidationError as error:
        raise Refusal("\n".join(f"{_NOTE_FLAGS[str(keys[0])]} {text}" for keys, text in mistakes_in(error))) from None


def _chosen_note(args: Namespace, notes: list[Note]) -> Note:
    found = [
        note for note in notes if args.kind in (None, note.kind) and (args.at is None or abs(note.at_h - args.at) < 1)
    ]
    if len(found) != 1:
        listed = "".join(f"\n  {note.told}" for note in notes) or " none"
        reason = "several notes fit; give KIND and --at" if found else "no note fits"
        raise Refusal(f"{reason}. One in the configuration is removed there. Stack {args.stack} has:{listed}")
    return found[0]


@command(
    CONFIG,
    argument("old", metavar="OLD", help="the name under which the history is stored"),
    argument("new", metavar="NEW", help="the name that the stack now has in CONFIG"),
)
def rename(args: Namespace) -> None:
    config, old, new = load_config(args.config), args.old, args.new
    if new not in config.stacks:
        raise Refusal(
            f"{args.config} has no stack {new!r}; give the new name there first, or {suggest(new, config.stacks)}"
        )
    if old in config.stacks:
        raise Refusal(f"{args.config} still has a stack {old!r}, which would lose its history; rename it there first")
    configure_logs()
    folder = StateFolder(config.agent.state_dir)
    folder.existing_store()
    with folder.owned() as store:
        if not (life := store.present_life(old)):
            raise Refusal(f"nothing is stored for a stack {old!r}; {suggest(old, [name for name, _ in store.lives()])}")
        if (saved := store.checkpoint(old, life)) and (change := changed_identity(config.stacks[new], saved)):
            key, then, now = change
            raise Refusal(f"stacks.{new}.{key} is {now}, but {old} was recorded with {then}; is it the same stack?")
        begun = store.present_life(new)
        with store.transaction() as within:
            within.rename(old, new)
            event = Event(time.time(), "stack_renamed", f"renamed from {old} to {new}", user=this_user())
            within.write(Update(new, begun + life, events=[event]))
        store.copy_to(folder.backup.path)  # or a repair would bring the old name back
    print(f"The history of stack {old} now belongs to stack {new}, which carries on from it.")
    if begun:
        print(f"What had been stored as {new} in the meantime stays on record as an earlier life.")


@command(CONFIG)
def reload(args: Namespace) -> None:
    folder = StateFolder(load_config(args.config).agent.state_dir)
    if not (folder.path.is_dir() and folder.is_in_use):
        raise Failure(f"no agent is running on {folder.path}; start it. A new agent.state_dir needs a restart")
    with explained(folder.path):
        lines = ask(folder, Request(user=this_user(), reload=args.config.absolute()))
    print(f"The agent has read {args.config} again.", *lines, sep="\n  ")
