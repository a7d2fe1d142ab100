import argparse

from edge_agent.cli.stored import add_stack_arguments, named_stack
from edge_agent.config.stack import StackSettings
from edge_agent.io.logs import configure_logs
from edge_agent.io.store.folder import InUse, explained
from edge_agent.io.store.schema import VERSION, Update
from edge_agent.io.store.store import Store


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_stack_arguments(parser)


def main(args: argparse.Namespace) -> None:
    (stack, folder), name = named_stack(args), args.stack
    configure_logs()
    try:
        with folder.owned() as store:
            if not (life := store.present_life(name)):
                print(f"Nothing is stored for stack {name} in {folder.path}, so there is no life to end.")
                return
            _keep_events(store, name, stack)
            folder.save([Update(name, life + 1, {})])
            store.copy_to(folder.backup.path)  # or a repair would bring the old stack back
    except InUse:
        with explained(folder.path):
            _keep_events(folder.store, name, stack)
        folder.ask_the_agent("reset", name)
    print(f"Stack {name} starts a new life. The old one stays on record: see `edge-agent export`.")
    if stack.events:
        print(f"Its `events` are kept as notes of the old life. Remove that key from {args.config}.")


def _keep_events(store: Store, name: str, stack: StackSettings) -> None:
    if stack.events and (life := store.present_life(name)) and store.format() == VERSION:
        store.set_notes(name, life, [*store.notes(name, life), *stack.events])
