"""Yu et al., tables II and V, on FC1."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.papers import Row
from benchmarks.papers.jouin import LIMIT_V, known
from benchmarks.papers.records import FC1, moments_at, phm_stack, phm_table
from benchmarks.papers.starts import DEFAULT, Start, said
from edge_agent.core.ukf import Ukf
from edge_agent.forecast.papers.placements import Placements
from edge_agent.forecast.papers.ssue_lstm import extend

LIFE_H, CELLS = 991, 5
TIMES_H = LIFE_H * np.linspace(0.10, 0.95, 18)
TRAINED = [10, 12, 14]  # of those times: 60, 70 and 80 % of the life
X0, P0, RATE_Q, R = np.array([0.0, 0.001]), 0.01, 1e-10, 0.01 / CELLS**2  # section IV-A; R is a cell's here
PUBLISHED = {
    "ukf": ("0.0111, 0.0101, 0.0105", "0.74"),
    "aukf": ("0.0098, 0.0092, 0.0122", "0.66"),
    "ssue-lstm": ("0.0090, 0.0101, 0.0110", "0.83"),
}
_AHEAD_H, _DRIFT_POINTS = np.arange(5.0 * LIFE_H), 60


class Outcome(NamedTuple):
    rmse_v: list[float]
    hours: np.ndarray
    rul_h: np.ndarray

    def figures(self) -> tuple[str, str]:
        """The accuracy is eq. 38, on errors that are absolute and count for at most 1."""
        errors = np.minimum(np.abs(self.rul_h / (LIFE_H - self.hours) - 1), 1)
        return ", ".join(f"{volts:.4f}" for volts in self.rmse_v), f"{1 - errors.mean():.2f}"


class Fc1:
    def __init__(self, data: Path) -> None:
        self.record, self._table = phm_stack(data / FC1, LIMIT_V), phm_table(data / FC1)
        self._moments = moments_at(self.record, TIMES_H)
        self._hours = np.array([self.record.bins[moment].operating_hours for moment in self._moments])
        self._wear = [closed.wear for closed in self.record.bins if closed.operating_hours <= LIFE_H]
        self._wear_at = np.vectorize(self.record.scale.wear_at)

    def ours(self, method: str, start: Start) -> Outcome:
        """The voltage goes straight from the trend's present value to the limit at P50."""
        hours, median_h, gap = said(self.record, start, TIMES_H, method=method)
        gaps = (gap[at] * (1 - _AHEAD_H / median_h[at]) if median_h[at] else gap[at] + 0 * _AHEAD_H for at in TRAINED)
        return Outcome(self._rmse_v(gaps), hours, median_h)

    def printed_ukf(self) -> Outcome:
        state, states = Ukf(X0, P0 * np.eye(2)), []
        for wear in self._wear:
            state.predict(np.array([[1.0, 1.0], [0.0, 1.0]]), np.diag([0.0, RATE_Q]))
            state.update(state.innovation(wear, np.zeros(2), R, self.record.scale.wear_at))
            states.append(state.x)
        return self._printed([states[at][0] + states[at][1] * _AHEAD_H for at in self._moments], states[-1][0])

    def printed_ssue(self, lstm: bool) -> tuple[Outcome, Placements]:
        """δ starts at 1. Eq. 33 goes on under the paper's placement d2, in which h gains (1 + δ) × rate an hour."""
        bank, states, paths = Placements(np.array([1.0, *X0]), P0 * np.eye(3)), [], []
        for wear in self._wear:
            bank.predict(1.0, RATE_Q)
            bank.update(wear, R, lambda h: (self._wear_at(h), (self._wear_at(h + 1e-6) - self._wear_at(h)) / 1e-6))
            states.append(bank.xi[1].copy())
        for at in self._moments:
            (drift, h, rate), times = states[at], np.linspace(0, at, _DRIFT_POINTS)
            so_far = np.interp(times, range(len(states)), np.array(states)[:, 0])
            drifts = np.interp(_AHEAD_H, times, extend(so_far, _DRIFT_POINTS, 0)) if lstm else drift + 0 * _AHEAD_H
            paths.append(h + rate * np.cumsum(1 + drifts))
        return self._printed(paths, states[-1][1]), bank

    def _printed(self, paths: Sequence[np.ndarray], last_health: float) -> Outcome:
        """Each path is the health at `_AHEAD_H`. The paper's limit is the filter's own last health."""
        gaps = (self.record.limits[self._moments[at]].wear - self._wear_at(paths[at][:LIFE_H]) for at in TRAINED)
        rul_h = [_AHEAD_H[path >= last_health].min(initial=np.inf) for path in paths]
        return Outcome(self._rmse_v(gaps), self._hours, np.array(rul_h))

    def _rmse_v(self, gaps: Iterable[np.ndarray]) -> list[float]:
        """Of the stack's voltage until the end of the test. Each gap is a cell's way to the limit at `_AHEAD_H`."""
        hours, found = self._table["operating_hours"], []
        for now_h, gap in zip(self._hours[TRAINED], gaps, strict=True):
            later = (hours > now_h) & (hours <= LIFE_H)
            voltage = LIMIT_V + CELLS * np.interp(hours[later] - now_h, _AHEAD_H[: len(gap)], gap)
            found.append(float(np.sqrt(np.mean((voltage - self._table["voltage_v"][later]) ** 2))))
        return found


def rows(data: Path) -> list[Row]:
    _, bank = Fc1(data).printed_ssue(lstm=False)
    best = bank.probabilities.argmax()
    return [
        (
            "The likeliest of the 15 placements on FC1, from the paper's start",
            "d2, δ = 0.97",
            f"d{best + 1} at {100 * bank.probabilities[best]:.0f} %, δ = {bank.xi[best, 0]:.2f}",
            "At δ = 1 every other placement makes health grow exponentially within hours, and is ruled out at once",
        )
    ]


def lines(data: Path, default_only: bool) -> Iterator[Sequence[str]]:
    yield "Yu's test", "Starts from", "Voltage RMSE in V", "Accuracy"
    fc1, given, own = Fc1(data), known(data, LIFE_H), "section IV-A"
    if not default_only:
        yield from ((f"**Published**, {method}", own, *figures) for method, figures in PUBLISHED.items())
        yield "As printed, ukf", own, *fc1.printed_ukf().figures()
        yield "As printed, ssue-lstm", own, *fc1.printed_ssue(lstm=True)[0].figures()
    for method in *(() if default_only else ("ukf", "aukf", "ssue-lstm")), DEFAULT:
        for start in given:
            yield f"`{method}`", start.label, *fc1.ours(method, start).figures()
