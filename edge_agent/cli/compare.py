import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from math import isfinite
from pathlib import Path

from edge_agent.cli.arguments import CONFIG, FORCE, HISTORY, argument, command
from edge_agent.cli.shared import SCORES, aligned, check_results, progress_bar
from edge_agent.config.load import load_config
from edge_agent.config.root import Config
from edge_agent.core.errors import Refusal, suggest
from edge_agent.io.files import replacing
from edge_agent.io.history.samples import StackSamples
from edge_agent.io.history.tally import Tally
from edge_agent.io.store.experience import complete_knowledge_of
from edge_agent.tools.compare import entrants, results
from edge_agent.tools.compare.backtest import Result, Trial, ranked
from edge_agent.tools.compare.fleet import FEWEST_LIVES, Fleet, pooled
from edge_agent.tools.compare.record import RecordedLife
from edge_agent.tools.report.compare import write_compare_report


@command(
    CONFIG,
    HISTORY,
    argument("--methods", metavar="A,B", help="such as adaptive,ols:200,experience,life-table (default: all)"),
    argument("--stack", metavar="NAME", help="only this stack"),
    argument(
        "--end-of-life", type=float, metavar="HOURS", help="the true end, in operating hours (default: off the record)"
    ),
    argument("--out", type=Path, metavar="CSV", help="write the scores"),
    argument("--report", type=Path, metavar="HTML", help="write a report with an α-λ plot for each method"),
    FORCE,
)
def compare(args: Namespace) -> None:
    config, inputs = _only(load_config(args.config), args.stack), [args.config, *args.files]
    chosen = entrants.everyone() if args.methods is None else entrants.named(args.methods)
    check_results(args, SCORES, inputs)
    if args.report:
        _check_writable(args.report, inputs)
    for name, stack in config.stacks.items():
        complete_knowledge_of(name, stack)
    left_out: list[str] = []
    with ExitStack() as held:
        out = held.enter_context(replacing(args.out, inputs)) if args.out else None
        with progress_bar("reading") as progress:
            samples = StackSamples(config, args.files, progress)
            _check_end_of_life(args.end_of_life, samples.stacks)
            for name in samples.stacks:
                if any(event.kind == "swap" for event in config.stacks[name].events):
                    raise Refusal(f"stacks.{name}.events has a swap; `compare` takes one life, so cut the record there")
            records = {name: RecordedLife(config.stacks[name]) for name in samples.stacks}
            for name, sample in samples:
                records[name].extend(records[name].measurer.take(sample))
            for record in records.values():
                record.extend(record.measurer.finish())
        trials = list(_trials(records, args.end_of_life, left_out))
        if not trials:
            raise Refusal("\n".join(left_out))
        if args.methods is None and len(trials) >= FEWEST_LIVES:
            chosen += entrants.named(",".join(entrants.OF_A_FLEET))
        fleet = Fleet(records if any(each.label in entrants.OF_A_FLEET for each in chosen) else {}, trials)
        rankings = [(trial, _rank(trial, fleet, chosen, None if args.methods else left_out)) for trial in trials]
        if out:
            results.write_csv(out, rankings)
    left_out = list(dict.fromkeys(left_out))
    if args.report:
        write_compare_report(args.report, config, inputs, rankings, left_out, samples.tally, records)
    _show(rankings, left_out, samples.tally)


def _only(config: Config, stack: str | None) -> Config:
    if stack is None:
        return config
    if stack not in config.stacks:
        raise Refusal(f"--stack: {stack!r} is not in the configuration; {suggest(stack, config.stacks)}")
    return config.model_copy(update={"stacks": {stack: config.stacks[stack]}})


def _check_writable(path: Path, inputs: Sequence[Path]) -> None:
    """Begin the file and give it up, so that a wrong path is refused now and not after minutes of work."""
    with suppress(InterruptedError), replacing(path, inputs):
        raise InterruptedError


def _check_end_of_life(end_h: float | None, stacks: Sequence[str]) -> None:
    if end_h is not None and not (isfinite(end_h) and end_h > 0):
        raise Refusal(f"--end-of-life should be the operating hours at which the life ended, not {end_h:g}")
    if end_h is not None and len(stacks) > 1:
        raise Refusal(f"--end-of-life is one stack's; add --stack and one of {', '.join(stacks)}")


def _trials(records: dict[str, RecordedLife], end_h: float | None, left_out: list[str]) -> Iterator[Trial]:
    for name, record in records.items():
        try:
            yield Trial(name, record, end_h)
        except Refusal as reason:
            left_out.append(str(reason))


def _rank(trial: Trial, fleet: Fleet, chosen: Sequence[entrants.Entrant], left_out: list[str] | None) -> list[Result]:
    """A method that cannot run is noted in `left_out`. Without that list it was asked for by name, and is refused."""
    found = []
    with progress_bar("back-testing") as progress:
        for done, entrant in enumerate(chosen):
            progress(done / len(chosen))
            try:
                found.append(fleet.run(trial, entrant) if entrant.label in entrants.OF_A_FLEET else trial.run(entrant))
            except Refusal as reason:
                if left_out is None:
                    raise
                left_out.append(str(reason))
    return ranked(found)


def _show(rankings: Sequence[results.Ranking], left_out: Sequence[str], tally: Tally) -> None:
    for trial, ranking in rankings:
        print(f"{trial.name}: {results.headline(trial)}", *_table(ranking), sep="\n", end="\n\n")
    if len(rankings) >= FEWEST_LIVES:
        print(f"The fleet: {results.FLEET}", *_table(pooled(rankings)), sep="\n", end="\n\n")
    print(*results.KEY, sep="\n")
    read = ", ".join(f"{count} {label}" for label, count in tally.summary().items())
    print(read, *tally.notes, *(f"left out: {reason}" for reason in left_out), sep="\n", file=sys.stderr)


def _table(ranking: Sequence[Result]) -> list[str]:
    return aligned([results.HEADER, *map(results.cells, ranking)], str.rjust)
