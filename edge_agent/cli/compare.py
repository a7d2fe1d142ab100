import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from math import isfinite
from pathlib import Path

from edge_agent.cli.arguments import CONFIG, FORCE, HISTORY, argument, command
from edge_agent.cli.shared import SCORES, aligned, check_results, only_stacks, progress_bar
from edge_agent.config.root import Config
from edge_agent.core.errors import Refusal
from edge_agent.io.files import replacing
from edge_agent.io.history.samples import StackSamples
from edge_agent.io.store.experience import complete_knowledge_of
from edge_agent.tools.compare import entrants, report
from edge_agent.tools.compare.comparison import Comparison
from edge_agent.tools.compare.record import RecordedLife


@command(
    CONFIG,
    HISTORY,
    argument("--methods", metavar="A,B", help="such as adaptive,ols:200,experience,life-table (default: all)"),
    argument("--stack", nargs=1, metavar="NAME", help="only this stack"),
    argument(
        "--end-of-life", type=float, metavar="HOURS", help="the true end, in operating hours (default: off the record)"
    ),
    argument("--out", type=Path, metavar="CSV", help="write the scores"),
    argument("--report", type=Path, metavar="HTML", help="write a report with an α-λ plot for each method"),
    FORCE,
)
def compare(args: Namespace) -> None:
    config, inputs = only_stacks(args), [args.config, *args.files]
    named = None if args.methods is None else entrants.named(args.methods)
    check_results(args, SCORES, inputs)
    if args.report:
        _check_writable(args.report)
    for name, stack in config.stacks.items():
        complete_knowledge_of(name, stack)
    with replacing(args.out) if args.out else nullcontext() as out:
        with progress_bar("reading") as progress:
            samples = StackSamples(config, args.files, progress)
            _check_end_of_life(args.end_of_life, samples.stacks)
            records = _recorded_lives(config, samples)
        comparison = Comparison(records, args.end_of_life)
        with progress_bar("back-testing") as progress:
            comparison.run(named, progress)
        if out:
            report.write_csv(out, comparison)
    if args.report:
        report.write_html(args.report, comparison, config, inputs, samples.tally)
    rankings = {f"{trial.name}: {report.headline(trial)}": each for trial, each in comparison.rankings.items()}
    if comparison.is_fleet:
        rankings[f"The fleet: {report.FLEET}"] = comparison.pooled()
    for title, results in rankings.items():
        print(title, *aligned([report.HEADER, *map(report.cells, results)], str.rjust), sep="\n", end="\n\n")
    print(*report.KEY, sep="\n")
    print(*samples.tally.lines(), *(f"left out: {why}" for why in comparison.left_out), sep="\n", file=sys.stderr)


def _check_writable(path: Path) -> None:
    """Begin the file and give it up, so that a wrong path is refused now and not after minutes of work."""
    with suppress(InterruptedError), replacing(path):
        raise InterruptedError


def _check_end_of_life(end_h: float | None, stacks: Sequence[str]) -> None:
    if end_h is not None and not (isfinite(end_h) and end_h > 0):
        raise Refusal(f"--end-of-life should be the operating hours at which the life ended, not {end_h:g}")
    if end_h is not None and len(stacks) > 1:
        raise Refusal(f"--end-of-life is one stack's; add --stack and one of {', '.join(stacks)}")


def _recorded_lives(config: Config, samples: StackSamples) -> dict[str, RecordedLife]:
    for name in samples.stacks:
        if any(event.kind == "swap" for event in config.stacks[name].events):
            raise Refusal(f"stacks.{name}.events has a swap; `compare` takes one life, so cut the record there")
    records = {name: RecordedLife(config.stacks[name]) for name in samples.stacks}
    for name, sample in samples:
        records[name].extend(records[name].measurer.take(sample))
    for record in records.values():
        record.extend(record.measurer.finish())
    return records
