import argparse

from edge_agent.cli.stored import add_stack_arguments, named_stack
from edge_agent.logs import configure_logs
from edge_agent.store.folder import InUse
from edge_agent.store.schema import Update


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_stack_arguments(parser)


def main(args: argparse.Namespace) -> None:
    (_, folder), name = named_stack(args), args.stack
    configure_logs()
    try:
        with folder.owned() as store:
            if not (life := store.present_life(name)):
                print(f"Nothing is stored for stack {name} in {folder.path}, so there is no life to end.")
                return
            folder.save([Update(name, life + 1, {})])
            store.copy_to(folder.backup.path)  # or a repair would bring the old stack back
    except InUse:
        folder.ask_the_agent("reset", name)
    print(f"Stack {name} starts a new life. The old one stays on record: see `edge-agent export`.")
