import argparse
from pathlib import Path

from edge_agent.cli.results import REPORT, add_force, check_results
from edge_agent.cli.stored import only_stacks
from edge_agent.config.load import load_config
from edge_agent.io.store.folder import StateFolder, explained
from edge_agent.tools.report.stored import write_stored_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG")
    parser.add_argument("--out", type=Path, required=True, metavar="HTML", help="each stack's present life")
    parser.add_argument("--stack", action="append", metavar="NAME", help="this stack alone; may be repeated")
    add_force(parser)


def main(args: argparse.Namespace) -> None:
    config = only_stacks(load_config(args.config), args)
    folder = StateFolder(config.agent.state_dir)
    store = folder.existing_store()
    check_results(args, REPORT, [args.config, store.path, folder.backup.path])
    with explained(folder.path):
        write_stored_report(args.out, config, store)
    print(f"The report is written to {args.out}")
