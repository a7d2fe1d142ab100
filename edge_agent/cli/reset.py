import argparse
from pathlib import Path

from edge_agent.config.load import load_config
from edge_agent.errors import Refusal, suggest
from edge_agent.logs import configure_logs
from edge_agent.store.folder import InUse, StateFolder
from edge_agent.store.schema import Update


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG")
    parser.add_argument("stack", metavar="STACK")


def main(args: argparse.Namespace) -> None:
    config, name = load_config(args.config), args.stack
    if name not in config.stacks:
        raise Refusal(f"{args.config} has no stack {name!r}; {suggest(name, config.stacks)}")
    configure_logs()
    folder = StateFolder(config.agent.state_dir)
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
