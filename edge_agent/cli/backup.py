import argparse
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from edge_agent.config.load import load_config
from edge_agent.core.errors import Failure, Refusal
from edge_agent.io.store.folder import StateFolder, explained, is_damage
from edge_agent.io.store.site_zip import Contents, pack


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG")
    what = "a new file: the whole site if its name ends in .zip, and else the store alone"
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help=what)


def main(args: argparse.Namespace) -> None:
    config, contents = load_config(args.config), None
    folder = StateFolder(config.agent.state_dir)
    if args.out.exists() or not args.out.parent.is_dir():
        raise Refusal(f"{args.out}: name a new file in a folder that exists")
    with explained(folder.path):
        store = folder.existing_store()
        try:
            if args.out.suffix.lower() == ".zip":
                contents = pack(args.config, config, args.out)
            else:
                store.copy_to(args.out)
        except sqlite3.Error as error:
            if is_damage(error):
                raise
            raise Failure(f"{args.out} was not made: {error}; check the free space and permissions there") from None
    print(f"Copied and verified: {args.out}", *remarks(contents) if contents else (), sep="\n")


def remarks(contents: Contents) -> Iterator[str]:
    if contents.private:
        yield f"It holds keys or passwords, so keep it private: {', '.join(contents.private)}"
    if contents.environment:
        yield f"It lacks the passwords in these environment variables: {', '.join(contents.environment)}"
    if contents.missing:
        yield f"It lacks these files, which the configuration names but were not there: {', '.join(contents.missing)}"
    yield from (f"Its configuration has {new} in place of {old}" for old, new in contents.moved.items())
