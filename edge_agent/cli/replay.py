import sys
import time
import uuid
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from edge_agent.cli.arguments import CONFIG, FORCE, HISTORY, SOME_STACKS, argument, command
from edge_agent.cli.edits import make_edits
from edge_agent.cli.shared import FORECASTS, check_results, only_stacks, progress_bar
from edge_agent.config.root import Config
from edge_agent.core.errors import Refusal
from edge_agent.core.status import Forecast, State
from edge_agent.io.files import replacing
from edge_agent.io.history.samples import StackSamples
from edge_agent.io.logs import configure_logs
from edge_agent.io.outputs.table import ForecastTable
from edge_agent.io.store.edits import Edit, Seed
from edge_agent.io.store.folder import StateFolder, explained
from edge_agent.io.store.store import Store
from edge_agent.pipeline import Monitor
from edge_agent.tools.replay import FollowedLife, Replay, notes, storing

_FORSAKEN_AFTER_S = 86400
_NOTHING_USED = "Check each signal's column and unit, the sign of the current, and the stack's cells and rated point."


@command(
    CONFIG,
    HISTORY,
    argument("--out", type=Path, metavar="CSV", help="write a row per closed bin"),
    argument("--report", type=Path, metavar="HTML", help="write a report with charts"),
    argument("--save-state", action="store_true", help="store the result, so that `run` carries on from it"),
    SOME_STACKS,
    FORCE,
)
def replay(args: Namespace) -> None:
    config, inputs = only_stacks(args), [args.config, *args.files]
    check_results(args, FORECASTS, inputs)
    configure_logs()
    with ExitStack() as held:
        samples = StackSamples(config, args.files, held.enter_context(progress_bar("replay")))
        replayed = Replay(config, samples)
        table = ForecastTable(held.enter_context(replacing(args.out, inputs)), config) if args.out else None
        save = held.enter_context(_seeding(config, replayed, args.files)) if args.save_state else None
        for life, forecast in replayed:
            if args.report:
                life.kept.take(forecast)
            if table:
                table.write(life.name, forecast)
            if save:
                save(life, forecast)
        if not any(life.is_used for life in replayed.all_lives):
            raise Refusal("\n".join(["no sample could be used:", *_summary(replayed), _NOTHING_USED]))
    if args.report:
        from edge_agent.tools.report.lives import write_replay_report

        write_replay_report(args.report, config, args.files, replayed)
    print(*_summary(replayed), sep="\n", file=sys.stderr)


@contextmanager
def _seeding(config: Config, replayed: Replay, files: list[Path]) -> Iterator[Callable[[FollowedLife, Forecast], None]]:
    """The replay fills a store of its own, so that a running agent is held up only while it takes that over."""
    folder = StateFolder(config.agent.state_dir)
    folder.path.mkdir(parents=True, exist_ok=True)
    for path in folder.path.glob("*.seed*"):
        with suppress(OSError):
            if time.time() - path.stat().st_mtime > _FORSAKEN_AFTER_S:
                path.unlink()
    seed = Store(folder.path / f"{uuid.uuid4().hex}.seed")
    try:
        with explained(folder.path), storing(seed, config, replayed) as save:
            yield save
        named = [path.name.encode(errors="replace").decode() for path in files]
        used = (name for name, lives in replayed.lives.items() if any(life.is_used for life in lives))
        seeds: list[Edit] = [Seed(stack=name, source=seed.path, files=named) for name in used]
        make_edits(folder, seeds, config.stacks)
    finally:
        seed.path.unlink(missing_ok=True)


def _summary(replayed: Replay) -> Iterator[str]:
    yield from replayed.samples.tally.lines()
    for life in replayed.all_lives:
        yield f"{replayed.title(life)}: {_outcome(life.monitor)}"
        if fates := life.monitor.measurer.advice.fates:
            yield "  samples: " + ", ".join(f"{count} {reason}" for reason, count in fates.most_common())
        yield from (f"  note: {text}" for text in notes(life))
    for name, record in replayed.records.items():
        yield from (f"{name}: the record ends before the swap at {at_h:g} h" for at_h in record.swaps_ahead_h)


def _outcome(monitor: Monitor) -> str:
    if not (forecast := monitor.forecaster.forecast) or not forecast.rul:
        watched_h = monitor.measurer.hours
        return f"still learning after {watched_h:.6g} operating hours; a forecast needs up to 24 bins of bin_h"
    hours = f"after {forecast.operating_hours:.6g} operating hours"
    if forecast.state is not State.TRACKING:
        return f"{forecast.state.name.lower()} {hours}"
    low, median, high = (forecast.rul.quantiles_h[level] for level in (0.05, 0.5, 0.95))
    return f"{median:.0f} h left (90 % interval {low:.0f} to {high:.0f} h) {hours}"
