import csv
import math
from argparse import ArgumentTypeError, Namespace
from contextlib import ExitStack, suppress
from pathlib import Path

from edge_agent.cli.arguments import FORCE, argument, command, either
from edge_agent.cli.shared import CELLS, aligned, check_results
from edge_agent.config.history import HistorySettings
from edge_agent.config.load import load_config
from edge_agent.io.files import replacing
from edge_agent.tools.cells.findings import Findings
from edge_agent.tools.cells.model import Estimate, Limit
from edge_agent.tools.cells.record import read_cells
from edge_agent.tools.cells.source import Selection

_MOST_TIMES = 10_000
_REPORTED = ("time", "columns", "cell_column", "exclude", "unit", "stack", "below", "above", "degree")


def _number(text: str) -> float:
    with suppress(ValueError):
        if math.isfinite(value := float(text)):
            return value
    raise ArgumentTypeError(f"{text!r} is not a number; write it as in 0.65")


def _hours(text: str) -> list[float]:
    hours = [_number(part) for part in text.split(",")]
    if min(hours) < 0 or len(hours) > _MOST_TIMES:
        raise ArgumentTypeError(f"give up to {_MOST_TIMES} times, none of them negative")
    return hours


@command(
    argument("file", type=Path, metavar="FILE", help="a record of the cells at constant load"),
    argument("--time", required=True, metavar="COLUMN", help="operating hours, or timestamps"),
    argument("--columns", required=True, metavar="GLOB", help="the cells' columns, such as 'U? (V)'"),
    either(
        argument("--below", type=_number, metavar="X", help="a cell has failed below this value"),
        argument("--above", type=_number, metavar="X", help="a cell has failed above this value"),
        required=True,
    ),
    argument("--cell-column", metavar="COLUMN", help="with a row per cell and time: the column that names the cell"),
    argument("--exclude", action="append", default=[], metavar="CELL", help="leave this cell out; may be repeated"),
    argument("--unit", default="", help="of the limit; cells that carry another, such as mV for V, are converted"),
    argument(
        "--stack", default="", metavar="NAME", help="read this stack's rows alone, by history.stack in the --config"
    ),
    argument("--degree", type=int, choices=range(1, 6), default=3, help="of each cell's polynomial (default: 3)"),
    argument("--at", type=_hours, metavar="HOURS,...", help="times to estimate at (default: 11 in the record)"),
    argument(
        "--config", type=Path, metavar="CONFIG", help="read the file as this configuration's [history] table says"
    ),
    argument("--out", type=Path, metavar="CSV", help="write a row per time"),
    argument("--report", type=Path, metavar="HTML", help="write a report with charts"),
    FORCE,
)
def cells(args: Namespace) -> None:
    inputs = [path for path in (args.file, args.config) if path]
    check_results(args, CELLS, inputs)
    settings = load_config(args.config).history if args.config else HistorySettings()
    selection = Selection(args.time, args.columns, args.cell_column, args.exclude, args.unit, args.stack)
    record = read_cells(args.file, selection, settings)
    limit = Limit(args.below, rising=False) if args.above is None else Limit(args.above, rising=True)
    findings = Findings(record, limit, args.degree, args.at or ())
    with ExitStack() as held:  # if the report is refused, the table is not replaced either
        if args.out:
            table = csv.writer(held.enter_context(replacing(args.out, inputs)), lineterminator="\n")
            table.writerow(Estimate._fields)
            table.writerows(["" if value is None else f"{value:.10g}" for value in row] for row in findings.estimates)
        if args.report:
            from edge_agent.tools.cells.report import write_cells_report

            given = {key.replace("_", "-"): vars(args)[key] for key in _REPORTED} | {"exclude": ", ".join(args.exclude)}
            used = {flag: value for flag, value in given.items() if value not in (None, "")}
            write_cells_report(args.report, findings, used, inputs)
    tables = [aligned([header, *rows]) for header, rows in (findings.estimate_table(), findings.check_table())]
    parts = findings.summary(), *tables, findings.cautions()
    print("\n\n".join(map("\n".join, parts)).rstrip())
