"""What commands share: the stacks they name, the files they write, and tables and progress on the terminal."""

import re
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from edge_agent.config.load import load_config
from edge_agent.config.root import Config
from edge_agent.config.stack import StackSettings
from edge_agent.core.errors import Refusal, suggest
from edge_agent.io.files import check_result
from edge_agent.io.store.folder import StateFolder
from edge_agent.views.words import printable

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


def named_stack(args: Namespace) -> tuple[StackSettings, StateFolder]:
    config = load_config(args.config)
    return _stack_of(config, args.stack, args.config), StateFolder(config.agent.state_dir)


def only_stacks(args: Namespace) -> Config:
    """The configuration with the stacks that `--stack` names alone, if it names any."""
    config = load_config(args.config)
    names = args.stack or config.stacks
    return config.model_copy(update={"stacks": {name: _stack_of(config, name, args.config) for name in names}})


def _stack_of(config: Config, name: str, path: Path) -> StackSettings:
    if name not in config.stacks:
        raise Refusal(f"{path} has no stack {name!r}; {suggest(name, config.stacks)}")
    return config.stacks[name]


def check_results(args: Namespace, out_kind: Kind, inputs: Sequence[Path]) -> None:
    """A slip in `--out` or `--report` must not destroy an input, or a file of another kind. It is refused at once."""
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


def aligned(rows: Sequence[Sequence[str]], justify: Callable[[str, int], str] = str.ljust) -> list[str]:
    """Columns of text, of which the first is always flush left."""
    safe = [[printable(cell) for cell in row] for row in rows]  # a server may choose some of it
    first, *others = (max(map(len, column)) for column in zip(*safe, strict=True))
    return ["  ".join([name.ljust(first), *map(justify, cells, others)]).rstrip() for name, *cells in safe]


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(title, total=1.0)
        yield lambda share: bar.update(task, completed=share)
