import argparse
import sqlite3
from pathlib import Path

from edge_agent.config.load import load_config
from edge_agent.core.errors import Failure, Refusal
from edge_agent.io.store.folder import StateFolder, explained, is_damage


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="a new file for the copy")


def main(args: argparse.Namespace) -> None:
    folder = StateFolder(load_config(args.config).agent.state_dir)
    if args.out.exists() or not args.out.parent.is_dir():
        raise Refusal(f"{args.out}: name a new file in a folder that exists")
    with explained(folder.path):
        try:
            folder.existing_store().copy_to(args.out)
        except sqlite3.Error as error:
            if is_damage(error):
                raise
            raise Failure(f"{args.out} was not made: {error}; check the free space and permissions there") from None
    print(f"Copied and verified: {args.out}")
