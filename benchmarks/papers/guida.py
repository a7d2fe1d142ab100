"""Guida, Postiglione and Pulcini (2015). Their records are confidential, but their fitted coefficients are printed.

Run as a module, it measures how often the intervals hold the truth on simulated stacks.
"""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.polynomial.polynomial import polyvander
from scipy import signal, special

from edge_agent.tools.cells.abnormal import departures
from edge_agent.tools.cells.model import CellModel, Limit, Population


def _symmetric(*lower: float) -> np.ndarray:
    matrix = np.zeros((4, 4))
    matrix[np.tril_indices(4)] = lower
    return matrix + np.tril(matrix, -1).T


# fmt: off
TABLE_1 = np.array([
    [0.188765, -0.027651, 0.037759, -0.030708],
    [0.188663, -0.041010, 0.073653, -0.057346],
    [0.187663, -0.037286, 0.079173, -0.071681],
    [0.184942, -0.031351, 0.051944, -0.050941],
])
TABLE_3 = np.array([
    [0.192299, -0.018925, 0.045986, -0.048372],
    [0.189773, -0.018090, 0.041007, -0.046342],
    [0.191700, -0.009754, 0.011825, -0.021579],
    [0.192600, -0.026780, 0.053129, -0.052486],
    [0.192396, -0.008727, 0.010622, -0.023290],
])
MATRIX_18 = _symmetric(3.17294e-6, -2.47318e-6, 3.56147e-5, 3.81697e-6, -1.06814e-4, 3.70663e-4,
                       4.94123e-6, 7.97576e-5, -3.10248e-4, 2.89543e-4)
MATRIX_19 = _symmetric(7.96622e-8, -5.93644e-7, 6.60323e-6, 1.20405e-6, -1.55011e-5, 3.92351e-5,
                       -7.11100e-7, 9.92951e-6, -2.63248e-5, 1.82178e-5)  # printed with 9.92951e-5
MATRIX_21 = _symmetric(1.33839e-6, -5.61395e-7, 5.50015e-5, -1.24443e-6, -1.41958e-4, 3.96480e-4,
                       1.79380e-6, 1.03135e-4, -2.92747e-4, 2.18049e-4)
MATRIX_22 = _symmetric(9.38623e-8, -8.93644e-7, 1.17090e-5, 2.27214e-6, -3.38453e-5, 1.04720e-4,
                       -1.68593e-6, 2.69272e-5, -8.69397e-5, 7.43075e-5)
MATRIX_24 = _symmetric(1.33694e-6, -5.21717e-7, 5.39212e-5, -1.40880e-6, -1.37482e-4, 3.77940e-4,
                       1.95584e-6, 9.87232e-5, -2.74470e-4, 2.00031e-4)
# fmt: on
CASE_A, CASE_B = Population(TABLE_1, MATRIX_19), Population(TABLE_3, MATRIX_22)
TEST_H = 10_000.0  # the paper's unit of time is secret


@dataclass(frozen=True)
class Stacks:
    """Simulated stacks of case A's cells, with AR(2) noise of case A's size."""

    cells: int = 5
    points: int = 288
    spread: float = 1.0  # between cells, as a multiple of case A's
    own_sd: float = 4e-4
    shared_sd: float = 0.0

    def record(self, draw: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        hours = np.linspace(0, TEST_H, self.points)
        curves = polyvander(hours / TEST_H, 3) @ self._cells(draw, self.cells).T
        return hours, curves + self.own_sd * self._noise(draw, self.cells) + self.shared_sd * self._noise(draw, 1)

    def measure(self, count: int, seed: int) -> dict[str, float]:
        """The share of intervals that held the truth, at four times in the test, and of stacks with a cell named."""
        draw, held = np.random.default_rng(seed), defaultdict(list)
        for _ in range(count):
            model = CellModel(*self.record(draw), degree=3)
            for x in polyvander([0.1, 0.4, 0.7, 1.0], 3):
                mean, sd = x @ CASE_A.mean, self.spread * np.sqrt(x @ MATRIX_18 @ x)
                z = draw.uniform(-1, 2.5)
                found = model.estimate(x[1] * TEST_H, Limit(mean - z * sd, rising=False))
                readings = draw.normal(mean, np.sqrt(sd**2 + self.own_sd**2 + self.shared_sd**2), 50)
                held["mean"].append(found.mean_low <= mean <= found.mean_high)
                held["prediction"].extend((found.prediction_low <= readings) & (readings <= found.prediction_high))
                held["reliability"].append(found.reliability_low <= special.ndtr(z) <= found.reliability_high)
            held["false alarm"].append(bool(departures(model, Limit(0, rising=False))))
        return {name: float(np.mean(outcomes)) for name, outcomes in held.items()}

    def detection(self, loss: float, count: int, seed: int) -> float:
        """How often a cell is named that drifts from two thirds of the test on, and loses this share by its end."""
        draw, named = np.random.default_rng(seed), 0
        for _ in range(count):
            hours, values = self.record(draw)
            values[:, 0] -= loss * CASE_A.mean[0] * np.maximum(3 * hours / TEST_H - 2, 0)
            named += any(found.cell == 0 for found in departures(CellModel(hours, values, 3), Limit(0, rising=False)))
        return named / count

    def _cells(self, draw: np.random.Generator, count: int) -> np.ndarray:
        return draw.multivariate_normal(CASE_A.mean, self.spread**2 * CASE_A.total, count, method="eigh")

    def _noise(self, draw: np.random.Generator, runs: int) -> np.ndarray:
        settled = signal.lfilter([1], [1, -0.6, -0.25], draw.normal(size=(200 + self.points, runs)), axis=0)[200:]
        return settled * np.sqrt(1.25 * (0.75**2 - 0.6**2) / 0.75)  # to unit variance


SCENARIOS = {
    "5 cells, as case A": Stacks(),
    "3 cells": Stacks(cells=3),
    "60 cells": Stacks(cells=60),
    "15 cells, 17 points": Stacks(cells=15, points=17),
    "5 cells, a tenth of the spread": Stacks(spread=0.1),
    "5 cells, shared noise 10 times their own": Stacks(shared_sd=4e-3),
    "60 cells, shared noise 10 times their own": Stacks(cells=60, shared_sd=4e-3),
}


def non_monotone_share(mean: np.ndarray, covariance: np.ndarray) -> float:
    """By the paper's criterion, which looks at all time, before and after the test too."""
    _, b1, b2, b3 = np.random.default_rng(0).multivariate_normal(mean, covariance, 1_000_000, method="eigh").T
    return float(np.mean(b2**2 >= 3 * b1 * b3))


def rows(data: Path | None) -> list[tuple[str, str, str, str]]:
    """Figure, published, ours, and the reason for a difference. None of them needs the measured records."""

    def matrix(name: str, ours: np.ndarray, printed: np.ndarray, reason: str) -> tuple[str, str, str, str]:
        return name, "10 entries", f"all within {100 * np.abs(ours / printed - 1).max():.2g} %", reason

    def variation(case: Population) -> str:
        return f"{100 * np.sqrt(case.between[0, 0]) / case.mean[0]:.2f} %"

    held, rounded = Stacks().measure(500, seed=1), "The tables are rounded to six decimals"
    from_24 = non_monotone_share(CASE_B.mean, MATRIX_24)
    return [
        matrix("Matrix 18, from table 1", CASE_A.total, MATRIX_18, rounded),
        matrix("Matrix 21, from table 3", CASE_B.total, MATRIX_21, rounded),
        (
            "Matrix 24, variance of the cubic term",
            f"{MATRIX_24[3, 3]:.2e}",
            f"{CASE_B.between[3, 3]:.2e}",
            "The paper keeps each eigenvalue λ > 1 whole; Amemiya's estimator, which it cites, keeps λ − 1",
        ),
        (
            "Curves that are not monotone, case A",
            "under 0.14 %",
            f"{100 * non_monotone_share(CASE_A.mean, CASE_A.total):.2f} %",
            "",
        ),
        (
            "Curves that are not monotone, case B",
            "about 1.8 %",
            f"{100 * non_monotone_share(CASE_B.mean, CASE_B.total):.1f} %",
            f"Not known. Ours is from matrix 21; matrix 24 gives {100 * from_24:.1f} %",
        ),
        ("Variation when new, cases A and B", "about 1 %, 0.6 %", f"{variation(CASE_A)}, {variation(CASE_B)}", ""),
        (
            "Coverage of the mean, prediction and reliability intervals",
            "90 % (nominal)",
            ", ".join(f"{100 * held[name]:.0f} %" for name in ("mean", "prediction", "reliability")),
            "Measured on 500 simulated five-cell stacks; the paper's records are confidential",
        ),
    ]


def main() -> None:
    print("| Stacks | Mean | Prediction | Reliability | False alarm | Drift of 10 % named | Of 30 % |")
    print("| --- " * 7 + "|")
    for name, stacks in SCENARIOS.items():
        shares = [*stacks.measure(1000, seed=1).values(), *(stacks.detection(loss, 300, seed=2) for loss in (0.1, 0.3))]
        print(f"| {name} | {' | '.join(f'{100 * share:.0f} %' for share in shares)} |")


if __name__ == "__main__":
    main()
