"""The options `--out` and `--report`. A slip in one of them must not destroy a file of another kind."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from edge_agent.core.errors import Refusal
from edge_agent.io.files import check_result

_START_BYTES = 2**16


class Kind(NamedTuple):
    name: str
    mark: str  # a pattern that the start of such a file holds, whichever release wrote it


REPORT = Kind("a report", r"Written on .* by fuelcell-edge-agent")
FORECASTS = Kind("a table from `replay`", r"\Astack,operating_hours,health,(?!.*,life\b)")
STORED_BINS = Kind("a table from `export`", r"\Astack,operating_hours,health,.*,life\b")
EVENTS = Kind("a table from `events`", r"\Atime,stack,event,user,")
SCORES = Kind("a table from `compare`", r"\Astack,rank,method,")
CELLS = Kind("a table from `cells`", r"\Ahours,mean,mean_low,")
RATES = Kind("a result of `warranty`", r'"chance_over_guarantee"\s*:')
EXPERIENCE = Kind("an experience file", r'"format"\s*:\s*"fuelcell-edge-agent experience"')


def add_force(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="let a result replace a file of another kind")


def check_results(args: argparse.Namespace, out_kind: Kind, inputs: Sequence[Path]) -> None:
    """Refuse before the work is done, and before either file is written."""
    out, report = args.out, getattr(args, "report", None)
    if out and report and out.resolve() == report.resolve():
        raise Refusal(f"--out and --report both name {out}; give each its own file")
    for path, kind in ((out, out_kind), (report, REPORT)):
        if path:
            check_result(path, inputs)
            if not args.force and not _is_empty_or(kind, path):
                remedy = "choose another name, or add --force to replace it"
                raise Refusal(f"{path} exists, and is not {kind.name}; {remedy}")


def _is_empty_or(kind: Kind, path: Path) -> bool:
    if not path.is_file():
        return True
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        start = file.read(_START_BYTES)
    return not start or bool(re.search(kind.mark, start))
