import csv
import io
import sys
from argparse import Namespace

from edge_agent.cli.arguments import CONFIG, command
from edge_agent.config.load import load_config
from edge_agent.io.files import spreadsheet_text
from edge_agent.io.outputs.tags import NAMESPACE_INDEX, all_tags

COLUMNS = ("node_id", "stack", "tag", "type", "unit", "low", "high", "states", "history", "description")


@command(CONFIG)
def tags(args: Namespace) -> None:
    config = load_config(args.config)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # a node id with a replaced character would bind to nothing
    rows = csv.writer(sys.stdout, lineterminator="\n")
    rows.writerow(COLUMNS)
    for path, stack, tag in all_tags(config):
        rows.writerow(
            [
                f"ns={NAMESPACE_INDEX};s={path}",
                spreadsheet_text(stack or ""),
                tag.name,
                tag.data_type,
                spreadsheet_text(tag.unit),
                *([f"{bound:.10g}" for bound in tag.span] if tag.span else ["", ""]),
                " ".join(f"{number}={name}" for number, name in enumerate(tag.state_names)),
                "yes" if tag.history else "no",
                tag.description,
            ]
        )
