import argparse
from datetime import datetime

from edge_agent.cli.stored import add_stack_arguments, amount, make_edits, named_stack
from edge_agent.io.logs import configure_logs
from edge_agent.io.store.edits import Reset, UndoReset
from edge_agent.io.store.folder import explained


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_stack_arguments(parser)
    either, when = parser.add_mutually_exclusive_group(), "operating hours, or a local date such as 2027-03-14T09:30"
    either.add_argument("--at", type=_moment, default={}, metavar="WHEN", help=f"for a swap that was earlier: {when}")
    either.add_argument("--undo", action="store_true", help="join the present life to the one before")


def main(args: argparse.Namespace) -> None:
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


def _moment(text: str) -> dict[str, float]:
    try:
        return {"at_h": amount(text)}
    except ValueError:
        try:
            return {"at_utc_s": datetime.fromisoformat(text).timestamp()}
        except (ValueError, OSError, OverflowError):
            raise argparse.ArgumentTypeError("give operating hours, or a date such as 2027-03-14T09:30") from None
