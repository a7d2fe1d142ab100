import argparse
import csv
from pathlib import Path

from edge_agent.cli.results import EVENTS, add_force, check_results
from edge_agent.config.load import load_config
from edge_agent.io.files import replacing, spreadsheet_text
from edge_agent.io.outputs.tags import iso_time
from edge_agent.io.store.folder import StateFolder, explained

_COLUMNS = "time", "stack", "event", "user", "detail", "rul_p50_before_h", "rul_p50_after_h", "operating_hours"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG")
    parser.add_argument("--out", type=Path, required=True, metavar="CSV", help="a row per event, as they were recorded")
    add_force(parser)


def main(args: argparse.Namespace) -> None:
    folder = StateFolder(load_config(args.config).agent.state_dir)
    store, count = folder.existing_store(), 0
    check_results(args, EVENTS, inputs := [args.config, store.path, folder.backup.path])
    with explained(folder.path), replacing(args.out, inputs) as file:
        (table := csv.writer(file, lineterminator="\n")).writerow(_COLUMNS)
        for stack, event in store.events():
            time = "" if event.utc_s is None else iso_time(event.utc_s)
            texts = map(spreadsheet_text, (stack, event.kind, event.user or "", event.text))
            hours = event.rul_p50_before_h, event.rul_p50_after_h, event.operating_hours
            table.writerow([time, *texts, *("" if each is None else f"{each:.1f}" for each in hours)])
            count += 1
    print(f"{count} events written to {args.out}")
