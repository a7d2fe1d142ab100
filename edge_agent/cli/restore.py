import argparse
from pathlib import Path

from edge_agent.cli.backup import remarks
from edge_agent.io.store.site_zip import unpack


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE.zip", help="from `edge-agent backup`")
    parser.add_argument("--to", type=Path, required=True, metavar="FOLDER", help="no file in it is overwritten")


def main(args: argparse.Namespace) -> None:
    contents = unpack(args.file, args.to)
    print(f"Restored and verified: {args.to}", *remarks(contents), sep="\n")
    print(f"Stop the agent that it came from, and then run `edge-agent run {args.to / contents.config}`.")
