import argparse
from pathlib import Path

from edge_agent.cli.results import STORED_BINS, add_force, check_results
from edge_agent.config.knowledge import by_life
from edge_agent.config.load import load_config
from edge_agent.io.files import replacing
from edge_agent.io.outputs.table import ForecastTable
from edge_agent.io.store.folder import StateFolder, explained


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG")
    parser.add_argument("--out", type=Path, required=True, metavar="CSV", help="a row per bin, of every life")
    add_force(parser)


def main(args: argparse.Namespace) -> None:
    config = load_config(args.config)
    folder = StateFolder(config.agent.state_dir)
    store = folder.existing_store()
    check_results(args, STORED_BINS, inputs := [args.config, store.path, folder.backup.path])
    with explained(folder.path), replacing(args.out, inputs) as file:
        table = ForecastTable(file, config, stored=True)
        for stack, life in store.lives():
            identity = store.checkpoint(stack, life).get("identity", {})
            notes = store.notes(stack, life)
            if stack in config.stacks and life == store.present_life(stack):
                notes += by_life(config.stacks[stack].events)[-1][1]
            facts = identity | {"notes": "; ".join(note.happened(".10g") for note in notes)}
            for forecast in store.forecasts(stack, life):
                table.write(stack, forecast, life, facts)
                facts = identity  # the notes stand in the first row alone
    print(f"{table.rows} bins written to {args.out}")
