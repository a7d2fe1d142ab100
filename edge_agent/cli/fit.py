from argparse import Namespace
from pathlib import Path

from edge_agent.cli.arguments import CONFIG, argument, command
from edge_agent.cli.shared import progress_bar
from edge_agent.config.load import load_config, refusal
from edge_agent.core.errors import Refusal
from edge_agent.models import MODELS
from edge_agent.tools.fit import solve
from edge_agent.tools.fit.points import Recording, read_series, wanted_columns
from edge_agent.tools.fit.summary import as_toml, comment


@command(CONFIG, argument("files", type=Path, nargs="+", metavar="FILE", help="polarisation curves, or history"))
def fit(args: Namespace) -> None:
    config = load_config(args.config)
    columns = {name: wanted_columns(stack) for name, stack in config.stacks.items() if stack.model in MODELS}
    if not columns:
        raise Refusal(f"{args.config}: an indicator has no parameters; fit needs a stack with a model")
    needed = {name: config.stacks[name].required_signals[:2] for name in columns}
    unmapped = [(name, kind) for name, own in columns.items() for kind in needed[name] if kind not in own]
    mapped = [name for name in columns if name not in dict(unmapped)]
    if not mapped:
        remedy = 'files need its column; add column = "NAME"'
        raise refusal(args.config, [(("stacks", name, "signals", kind), remedy) for name, kind in unmapped])
    known = [column for name in mapped for column in columns[name].values()]
    recordings = [Recording.of(path, config.history, known) for path in args.files]
    recorded = [name for name in mapped if any(each.has(columns[name]["voltage"]) for each in recordings)]
    parts = [comment(f"Stack {name} is not in these files.") + "\n" for name in columns if name not in recorded]
    fitted = False
    for name in recorded or mapped:  # if none is, reading will name the missing column
        stack = config.stacks[name]
        with progress_bar("fit") as on_progress:
            series = read_series(name, stack, config.history, recordings, on_progress)
        if not series:
            parts.append(comment(f"No row of these files is of stack {name}; see history.stack.") + "\n")
            continue
        fitted = True
        alone = [solve.fit(stack, [each]) for each in series] if len(series) > 1 else []
        parts.append(as_toml(name, stack, series, solve.fit(stack, series), alone))
    if not fitted:
        raise Refusal(f"{args.files[0]}: no row is of {' or '.join(mapped)}; check history.stack, and its names")
    print(*parts, sep="\n", end="")
