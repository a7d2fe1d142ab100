"""A record as the model needs it: every cell at every time, under load, and not too many times."""

from array import array
from dataclasses import dataclass
from math import ceil
from pathlib import Path

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from edge_agent.config.history import HistorySettings
from edge_agent.core.arrays import Array
from edge_agent.core.errors import Refusal
from edge_agent.io.history.names import listed
from edge_agent.tools.cells.source import CellSource, Selection

FEWEST_CELLS = 3
MOST_VALUES = 20_000_000
MOST_POINTS = 4000
_LARGEST = 1e30  # beyond it lie the codes for "no data", such as 3.4e38
_UNEVEN = 10  # usual steps


@dataclass(frozen=True)
class CellRecord:
    names: list[str]
    hours: Array
    values: Array  # a row per time, a column per cell
    rows: dict[str, int]  # by what became of them; those of one time count as one
    notes: list[str]


def read_cells(path: Path, selection: Selection, settings: HistorySettings) -> CellRecord:
    source = CellSource(path, selection, settings)
    table, names = _table(source, path), list(source.names)
    notes = [*source.tally.notes, *source.time_notes()]

    absent = ~(np.abs(table) < _LARGEST)
    if incomplete := int(absent.any(axis=1).sum()):
        count, worst = max(zip(absent.sum(axis=0), [selection.time, *names], strict=True))
        notes.append(f"{incomplete} times were left out because a value is missing; {worst} is missing at {count}.")
        if incomplete > len(table) / 2:
            raise Refusal(f"{path}: {notes[-1]} Every cell is needed at each time: align them, or --exclude a cell")
        table = table[~absent.any(axis=1)]
    if len(back := np.flatnonzero(np.diff(table[:, 0]) < 0)):
        before, after = table[back[0] : back[0] + 2, 0]
        raise Refusal(f"{path}: the time goes back from {before:g} to {after:g} h; give one life, on one counter")

    stops = _stops(table[:, 0], np.median(table[:, 1:], axis=1))
    if stopped := int(stops.sum()):
        notes.append(f"{stopped} times were left out because the whole stack was far off its course, as in a stop.")
        table = table[~stops]
    rows = {"used": len(table), "a value is missing": incomplete, "a stop": stopped, **source.tally.rows_dropped}

    if (group := ceil(len(table) / MOST_POINTS)) > 1:
        notes.append(f"Each point is the mean of {group} readings.")
        starts = np.arange(0, len(table), group)
        table = np.add.reduceat(table, starts) / np.diff(starts, append=len(table))[:, None]
    hours, values = table[:, 0], table[:, 1:]
    if (total := _sum_of_the_others(values)) is not None:
        notes.append(f"{names.pop(total)} is the sum of the other columns, so it is not taken for a cell.")
        values = np.delete(values, total, axis=1)
    if len(steps := np.diff(hours)) and steps.max() > _UNEVEN * np.median(steps):
        notes.append(f"Points are up to {steps.max():.4g} h apart; the noise model takes them as evenly spaced.")
    return CellRecord(names, hours, values, rows, notes)


def _table(source: CellSource, path: Path) -> Array:
    """Hours in the first column, and then the cells."""
    if len(source.names) < FEWEST_CELLS:
        raise Refusal(
            f"{path}: it takes {FEWEST_CELLS} cells or more, and these were found: {listed(source.names)}. Widen "
            "--columns, or give --cell-column if the file has a row per cell and time"
        )
    flat = array("d")
    for hours, values in source:
        flat.extend([hours, *values])
        if len(flat) > MOST_VALUES:
            raise Refusal(f"{path}: there are over {MOST_VALUES:,} values; export hourly means")
    if not flat:
        raise Refusal(f"{path}: there are no rows of data under the header; export it again")
    return np.frombuffer(flat).reshape(-1, 1 + len(source.names))


def _stops(hours: Array, level: Array) -> NDArray[np.bool_]:
    """Where the typical cell's `level` is off its trend by ten times its scatter, and by a tenth of itself."""
    usual = float(np.median(np.abs(level)))
    if len(np.unique(hours)) < 20 or not usual:
        return np.zeros(len(hours), bool)
    X = legendre.legvander(2 * (hours - hours[0]) / np.ptp(hours) - 1, 3)
    some = np.searchsorted(hours, np.linspace(hours[0], hours[-1], 1000))  # by time: a counter stands still in a stop
    off = level - np.median(level[some])
    for _ in range(20):  # least absolute deviations, which the stops cannot bend
        weights = (np.abs(off[some]) + 1e-6 * usual) ** -0.5
        off = level - X @ np.linalg.lstsq(X[some] * weights[:, None], level[some] * weights)[0]
    stops: NDArray[np.bool_] = np.abs(off) > max(15 * float(np.median(np.abs(off[some]))), 0.1 * usual)
    if abs(level[-1]) > 0.1 * usual:  # what neither comes back nor ends at zero may be the stack's own collapse
        stops[np.flatnonzero(~stops)[-1] :] = False
    return stops


def _sum_of_the_others(values: Array) -> int | None:
    """A pattern such as U* also matches the stack's voltage."""
    largest = int(np.abs(values).mean(axis=0).argmax())
    total = values[:, largest]
    mismatch = np.abs(values.sum(axis=1) - 2 * total)
    return largest if values.shape[1] > FEWEST_CELLS and np.mean(mismatch < 0.03 * np.abs(total)) > 0.8 else None
