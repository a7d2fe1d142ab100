import argparse
import time
from pathlib import Path

from edge_agent.config.load import load_config
from edge_agent.core.errors import Refusal, suggest
from edge_agent.core.status import Event
from edge_agent.io.logs import configure_logs
from edge_agent.io.store.checkpoint import changed_identity
from edge_agent.io.store.folder import StateFolder
from edge_agent.io.store.requests import this_user
from edge_agent.io.store.schema import Update


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG")
    parser.add_argument("old", metavar="OLD", help="the name under which the history is stored")
    parser.add_argument("new", metavar="NEW", help="the name that the stack now has in CONFIG")


def main(args: argparse.Namespace) -> None:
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
