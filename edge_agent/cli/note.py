import argparse
import sys

from pydantic import ValidationError

from edge_agent.cli.stored import add_stack_arguments, amount, life_left, make_edits, named_stack
from edge_agent.config.knowledge import NOTE_KINDS, Note, by_life
from edge_agent.config.stack import StackSettings
from edge_agent.core.errors import Refusal
from edge_agent.core.schema import mistakes_in
from edge_agent.io.logs import configure_logs
from edge_agent.io.store.edits import AddNote, WithdrawNote
from edge_agent.io.store.folder import explained
from edge_agent.io.store.resume import resume, stored_forecaster
from edge_agent.io.store.store import Store

_FLAGS = {"at_h": "--at", "until_h": "--until", "text": "--text"}
_FAR_AHEAD_H = 168.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_stack_arguments(parser)
    kinds = "sensor: a transducer was changed; repair: the stack was; upset: the readings say nothing of wear"
    parser.add_argument(
        "kind", nargs="?", choices=NOTE_KINDS, metavar="KIND", help=f"{kinds} (default: list the notes)"
    )
    parser.add_argument("--at", type=amount, metavar="HOURS", help="default: at the unexplained step, or else now")
    parser.add_argument("--until", type=amount, metavar="HOURS", help="when an upset was over (default: now)")
    parser.add_argument("--text", default="", help="what happened, for the page")
    parser.add_argument("--withdraw", action="store_true", help="take a mistaken note back")


def main(args: argparse.Namespace) -> None:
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
            return print("\n".join(lines) or f"Stack {name} has no notes in this life.")
        note = _chosen(args, notes) if args.withdraw else _new(args, store, stack)
        make_edits(folder, [(WithdrawNote if args.withdraw else AddNote)(stack=name, note=note)], {name: stack})
        print(f"{'Withdrawn' if args.withdraw else 'Noted'} for stack {name}: {note.told}")
        if (forecast := stored_forecaster(store, name, life, stack).forecast) and forecast.rul:
            step = " A step is still unexplained." if forecast.step_seen else ""
            print(f"It now has {life_left(forecast.rul)}.{step}")
        if stack.forecast.method != "adaptive":
            print(f"The method {stack.forecast.method} takes no notice of notes; adaptive does.")
    return None


def _new(args: argparse.Namespace, store: Store, stack: StackSettings) -> Note:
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
        raise Refusal("\n".join(f"{_FLAGS[str(keys[0])]} {text}" for keys, text in mistakes_in(error))) from None


def _chosen(args: argparse.Namespace, notes: list[Note]) -> Note:
    found = [
        note for note in notes if args.kind in (None, note.kind) and (args.at is None or abs(note.at_h - args.at) < 1)
    ]
    if len(found) != 1:
        listed = "".join(f"\n  {note.told}" for note in notes) or " none"
        reason = "several notes fit; give KIND and --at" if found else "no note fits"
        raise Refusal(f"{reason}. One in the configuration is removed there. Stack {args.stack} has:{listed}")
    return found[0]
