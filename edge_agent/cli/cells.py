import argparse
import csv
import math
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from edge_agent.cli.results import CELLS, add_force, check_results
from edge_agent.config.history import HistorySettings
from edge_agent.config.load import load_config
from edge_agent.io.files import replacing
from edge_agent.tools.cells.findings import Findings
from edge_agent.tools.cells.model import Estimate, Limit
from edge_agent.tools.cells.record import read_cells
from edge_agent.tools.cells.source import Selection

_MOST_TIMES = 10_000
_REPORTED = ("time", "columns", "cell_column", "exclude", "unit", "stack", "below", "above", "degree")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="a record of the cells at constant load")
    add("--time", required=True, metavar="COLUMN", help="operating hours, or timestamps")
    add("--columns", required=True, metavar="GLOB", help="the cells' columns, such as 'U? (V)'")
    limit = parser.add_mutually_exclusive_group(required=True)
    limit.add_argument("--below", type=_number, metavar="X", help="a cell has failed below this value")
    limit.add_argument("--above", type=_number, metavar="X", help="a cell has failed above this value")
    add("--cell-column", metavar="COLUMN", help="with a row per cell and time: the column that names the cell")
    add("--exclude", action="append", default=[], metavar="CELL", help="leave this cell out; may be repeated")
    add("--unit", default="", help="of the limit; cells that carry another, such as mV for V, are converted")
    add("--stack", default="", metavar="NAME", help="read this stack's rows alone, by history.stack in the --config")
    add("--degree", type=int, choices=range(1, 6), default=3, help="of each cell's polynomial (default: 3)")
    add("--at", type=_hours, default=[], metavar="HOURS,...", help="times to estimate at (default: 11 in the record)")
    add("--config", type=Path, metavar="CONFIG", help="read the file as this configuration's [history] table says")
    add("--out", type=Path, metavar="CSV", help="write a row per time")
    add("--report", type=Path, metavar="HTML", help="write a report with charts")
    add_force(parser)


def main(args: argparse.Namespace) -> None:
    inputs = [path for path in (args.file, args.config) if path]
    check_results(args, CELLS, inputs)
    settings = load_config(args.config).history if args.config else HistorySettings()
    selection = Selection(args.time, args.columns, args.cell_column, args.exclude, args.unit, args.stack)
    record = read_cells(args.file, selection, settings)
    limit = Limit(args.below, rising=False) if args.above is None else Limit(args.above, rising=True)
    findings = Findings(record, limit, args.degree, args.at)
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
    tables = _aligned(*findings.estimate_table()), _aligned(*findings.check_table())
    parts = findings.summary(), *tables, findings.cautions()
    print("\n\n".join(map("\n".join, parts)).rstrip())


def _aligned(header: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in (header, *rows)]


def _number(text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number; write it as in 0.65")


def _hours(text: str) -> list[float]:
    hours = [_number(part) for part in text.split(",")]
    if min(hours) < 0 or len(hours) > _MOST_TIMES:
        raise argparse.ArgumentTypeError(f"give up to {_MOST_TIMES} times, none of them negative")
    return hours
