"""Order rows by an hour counter. Where it steps back, exports overlap or are out of order, or it has restarted."""

from collections.abc import Iterator, Mapping
from itertools import pairwise

from edge_agent.core.errors import Refusal
from edge_agent.io.history.spool import Run, Spool
from edge_agent.io.history.tally import Tally

_NEAR_ZERO = 0.05  # of the reading before a restart
_NEAR_STEPS = 5  # usual steps, within which one run takes up where another left off


def runs_by_counter(spool: Spool, files: Mapping[Run, str], shuffled: bool, tally: Tally) -> list[Run]:
    """`files` has each table's rows and label, in the order given."""
    if shuffled:
        return list(files)
    rising = {file: list(_rising_runs(spool, file)) for file in files}
    order = sorted(files, key=lambda file: (spool.key(file.first), spool.key(file.last)))
    restarts = any(_ends_after_restart(spool, runs) for runs in rising.values()) or any(
        _starts_anew(spool, before, file) for before, file in pairwise(order)
    )
    if restarts and len(files) > 1:
        order = list(files)
        tally.note("the hour counter restarts, so the files were taken in the order given")
    placed: list[Run] = []
    era, era_start = 0, 0.0
    for file in order:
        for run in rising[file]:
            start, is_new_file = spool.key(run.first), run is rising[file][0]
            if not placed:
                era_start = start
            elif start < spool.key(placed[-1].last) and (restarts or not is_new_file):
                if _is_repeat(spool, run) or _leads_up_to(spool, run, era_start):
                    era_start = min(era_start, start)
                elif is_new_file and not _starts_anew(spool, placed[-1], run):
                    remedy = "name the files from the oldest to the newest, or give history.time"
                    raise Refusal(f"{files[file]}: the hour counter restarts, so it cannot place this file; {remedy}")
                else:
                    era, era_start = era + 1, start
            placed.append(run._replace(era=era))
    return placed


def _rising_runs(spool: Spool, file: Run) -> Iterator[Run]:
    first = file.first
    for (row, key), (next_row, next_key) in pairwise(spool.keys(file)):
        if next_key < key:
            yield Run(first, row)
            first = next_row
    yield Run(first, file.last)


def _ends_after_restart(spool: Spool, runs: list[Run]) -> bool:
    """A counter that shows 0 for a moment and then its old count has not restarted."""
    end = spool.key(runs[-1].last)
    return any(_starts_anew(spool, before, run) and end < spool.key(before.last) for before, run in pairwise(runs))


def _starts_anew(spool: Spool, before: Run, run: Run) -> bool:
    start, end = spool.key(run.first), spool.key(before.last)
    return start < _NEAR_ZERO * end and not _is_repeat(spool, run) and not _is_repeat(spool, before, within=run)


def _is_repeat(spool: Spool, run: Run, within: Run | None = None) -> bool:
    """Whether the run's first or last row is also in another."""
    twins = (twin for row in run[:2] for twin in spool.twins(row))
    return any(within.holds(twin) if within else not run.holds(twin) for twin in twins)


def _leads_up_to(spool: Spool, run: Run, start: float) -> bool:
    """Whether the run is the part that comes just before `start`."""
    first, last = spool.key(run.first), spool.key(run.last)
    usual_step = (last - first) / max(abs(run.last - run.first), 1)
    return 0 <= start - last <= max(_NEAR_STEPS * usual_step, 1.0)  # a counter may tick in whole hours
