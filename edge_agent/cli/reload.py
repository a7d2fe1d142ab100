import argparse
from pathlib import Path

from edge_agent.config.load import load_config
from edge_agent.core.errors import Failure
from edge_agent.io.store.folder import StateFolder, explained
from edge_agent.io.store.requests import Request, ask, this_user


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG")


def main(args: argparse.Namespace) -> None:
    folder = StateFolder(load_config(args.config).agent.state_dir)
    if not (folder.path.is_dir() and folder.is_in_use):
        raise Failure(f"no agent is running on {folder.path}; start it. A new agent.state_dir needs a restart")
    with explained(folder.path):
        lines = ask(folder, Request(user=this_user(), reload=args.config.absolute()))
    print(f"The agent has read {args.config} again.", *lines, sep="\n  ")
