"""Every method on every measured record and on synthetic lives."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks import lives
from benchmarks.papers.records import FC1, FC2, falling_indicator, phm_stack, phm_table
from benchmarks.papers.starts import DEFAULT
from edge_agent.tools.compare.backtest import Trial
from edge_agent.tools.compare.entrants import Entrant, everyone, named

SHARES_OF_FALL = (0.6, 0.7, 0.8)
SYNTHETIC, SYNTHETIC_BINS = "Synthetic", 600


def limits(values: np.ndarray) -> list[float]:
    first, last = (np.median(part) for part in (values[: len(values) // 20], values[-len(values) // 20 :]))
    return [float(first - share * (first - last)) for share in SHARES_OF_FALL]


def measured(data: Path) -> Iterator[Trial]:
    for name, path in (("FC1", data / FC1), ("FC2", data / FC2)):
        for limit_v in limits(phm_table(path)["voltage_v"]):
            yield Trial(name, phm_stack(path, limit_v))
    for path in sorted(data.glob("nasa_battery/*.csv")):
        cycles, capacity = np.loadtxt(path, delimiter=",", skiprows=1).T
        for limit in limits(capacity):
            yield Trial("Batteries", falling_indicator(cycles, capacity, limit))


def synthetic(seed: int = 0) -> Iterator[Trial]:
    rng = np.random.default_rng(seed)
    for trend, noise in product(lives.TRENDS, lives.NOISES):
        damage = lives.life(trend, noise, SYNTHETIC_BINS, rng)
        yield Trial(SYNTHETIC, falling_indicator(np.arange(len(damage)), 1 - damage, 0.0), end_h=len(damage))


def losses_and_coverage(entrant: Entrant, trials: Sequence[Trial]) -> np.ndarray:
    """A row for each kind of record."""
    found = defaultdict(list)
    for trial in trials:
        scores = trial.run(entrant).scores
        found[trial.name].append((scores.pinball_loss, scores.coverage))
    return np.array([np.mean(pairs, axis=0) for pairs in found.values()])


def lines(data: Path, default_only: bool) -> Iterator[Sequence[str]]:
    trials = [*measured(data), *synthetic()]
    yield "Method", *dict.fromkeys(trial.name for trial in trials), "Mean"
    entrants = named(DEFAULT) if default_only else everyone()
    table = {entrant.label: losses_and_coverage(entrant, trials) for entrant in entrants}
    for method, rows in sorted(table.items(), key=lambda item: item[1][:, 0].mean()):
        yield f"`{method}`", *(f"{loss:.2f}, {100 * held:.0f} %" for loss, held in (*rows, rows.mean(axis=0)))
