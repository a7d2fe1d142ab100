import argparse
import sqlite3
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from edge_agent.cli.results import FORECASTS, add_force, check_results
from edge_agent.config.load import load_config
from edge_agent.config.root import Config
from edge_agent.core.errors import Refusal
from edge_agent.core.status import State
from edge_agent.io.files import replacing
from edge_agent.io.history.samples import StackSamples
from edge_agent.io.logs import configure_logs
from edge_agent.io.outputs.table import ForecastTable
from edge_agent.io.store.folder import StateFolder
from edge_agent.io.store.store import Store
from edge_agent.pipeline import Monitor
from edge_agent.tools.replay import Replay, Thinned, notes, seeding

_NOTHING_USED = "Check each signal's column and unit, the sign of the current, and the stack's cells and rated point."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG")
    parser.add_argument("files", type=Path, nargs="+", metavar="FILE", help="recorded history, in any order")
    parser.add_argument("--out", type=Path, metavar="CSV", help="write a row per closed bin")
    parser.add_argument("--report", type=Path, metavar="HTML", help="write a report with charts")
    parser.add_argument("--save-state", action="store_true", help="store the result, so that `run` carries on from it")
    add_force(parser)


def main(args: argparse.Namespace) -> None:
    config, inputs = load_config(args.config), [args.config, *args.files]
    check_results(args, FORECASTS, inputs)
    configure_logs()
    with ExitStack() as held:
        samples = StackSamples(config, args.files, held.enter_context(progress_bar("replay")))
        replay, thinned = Replay(config, samples), Thinned()
        sinks: list[Callable[..., None]] = [thinned.take] if args.report else []
        if args.out:
            sinks.append(ForecastTable(held.enter_context(replacing(args.out, inputs)), config).write)
        if args.save_state:
            store = held.enter_context(_backed_up_after(StateFolder(config.agent.state_dir)))
            sinks.append(held.enter_context(seeding(store, config, replay.monitors)))
        for name, forecast in replay:
            for write in sinks:
                write(name, forecast)
        if not any(monitor.measurer.advice.fates["used"] for monitor in replay.monitors.values()):
            summary = _summary(config, samples, replay.monitors)
            raise Refusal("\n".join(["no sample could be used:", *summary, _NOTHING_USED]))
    if args.report:
        from edge_agent.tools.report.replay import write_replay_report

        write_replay_report(args.report, config, args.files, replay.monitors, thinned, samples.tally)
    print(*_summary(config, samples, replay.monitors), sep="\n", file=sys.stderr)


@contextmanager
def _backed_up_after(folder: StateFolder) -> Iterator[Store]:
    """Or a repair would lose what was seeded, and the agent would have to copy it all as it starts."""
    with folder.owned() as store:
        yield store
        with suppress(sqlite3.Error, OSError):  # the seeding stands; the agent tries again, and reports a failure
            store.copy_to(folder.backup.path)


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None] | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(title, total=1.0)
        yield lambda share: bar.update(task, completed=share)


def _summary(config: Config, samples: StackSamples, monitors: Mapping[str, Monitor]) -> Iterator[str]:
    yield ", ".join(f"{count} {label}" for label, count in samples.tally.summary().items())
    yield from samples.tally.notes
    for name, monitor in monitors.items():
        yield f"{name}: {_outcome(monitor)}"
        if fates := monitor.measurer.advice.fates:
            yield "  samples: " + ", ".join(f"{count} {reason}" for reason, count in fates.most_common())
        yield from (f"  note: {text}" for text in notes(config.stacks[name], monitor))


def _outcome(monitor: Monitor) -> str:
    if not (forecast := monitor.forecaster.forecast) or not forecast.rul:
        watched_h = monitor.measurer.hours
        return f"still learning after {watched_h:.6g} operating hours; a forecast needs up to 24 bins of bin_h"
    hours = f"after {forecast.operating_hours:.6g} operating hours"
    if forecast.state is not State.TRACKING:
        return f"{forecast.state.name.lower()} {hours}"
    low, median, high = (forecast.rul.quantiles_h[level] for level in (0.05, 0.5, 0.95))
    return f"{median:.0f} h left (90 % interval {low:.0f} to {high:.0f} h) {hours}"
