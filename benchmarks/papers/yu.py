"""Yu et al., tables II and V, on FC1."""

from pathlib import Path

import numpy as np
from edge_agent.tools.compare.course import Course

from benchmarks.lives import method_of
from benchmarks.papers import Row
from benchmarks.papers.records import FC1, moments_at, phm_stack, phm_table
from edge_agent.forecast.papers.placements import PLACEMENTS, Placements, transitions
from edge_agent.tools.compare.backtest import Trial
from edge_agent.tools.compare.entrants import named

LIFE_H, CELLS, LIMIT_V = 991, 5, 3.212
TRAINED_H = [share * LIFE_H for share in (0.6, 0.7, 0.8)]


class Fc1:
    def __init__(self, data: Path) -> None:
        self.course, self._table = phm_stack(data / FC1, LIMIT_V), phm_table(data / FC1)
        self.moments = moments_at(self.course, TRAINED_H)

    def rmse_v(self, moment: int, expected_wear) -> float:
        """Of the stack voltage that is forecast from that bin to the end of the test."""
        last, hours = self.course.bins[moment], self._table["operating_hours"]
        later = (hours > last.operating_hours) & (hours <= LIFE_H)
        voltage = LIMIT_V + CELLS * (self.course.limits[moment].wear - expected_wear(hours[later] - last.centre_h))
        return float(np.sqrt(np.mean((voltage - self._table["voltage_v"][later]) ** 2)))

    def method_rmse_v(self, name: str) -> list[float]:
        method, found = method_of(self.course.scale, method=name), []
        for moment, each in enumerate(self.course.bins[: self.moments[-1] + 1]):
            method.add(each, self.course.scale.limit)
            if moment in self.moments:
                found.append(self.rmse_v(moment, method.expected_wear))
        return found


def as_printed(fc1: Fc1) -> tuple[Placements, list[float]]:
    """The filter with the paper's own start (δ = 1) and noise, and the RMSE under its likeliest placement."""
    course: Course = fc1.course
    wear_at = np.vectorize(course.scale.wear_at)
    bank, found = Placements(np.array([1.0, 0.0, 0.001]), 0.01 * np.eye(3)), []

    def observe(h: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return wear_at(h), (wear_at(h + 1e-6) - wear_at(h)) / 1e-6

    def expected_wear(ahead_h: np.ndarray) -> np.ndarray:
        A = transitions(bank.xi[best, :1], PLACEMENTS[best], 1.0)[0]
        return wear_at([(np.linalg.matrix_power(A, round(hours)) @ bank.xi[best, 1:])[0] for hours in ahead_h])

    for moment, each in enumerate(course.bins[: fc1.moments[-1] + 1]):
        bank.predict(1.0, 1e-10)
        bank.update(each.wear, 0.01 / CELLS**2, observe)
        best = int(bank.probabilities.argmax())
        if moment in fc1.moments:
            found.append(fc1.rmse_v(moment, expected_wear))
    return bank, found


def likeliest(bank: Placements, count: int) -> str:
    order = np.argsort(-bank.probabilities)[:count]
    return ", ".join(f"d{place + 1} at {100 * bank.probabilities[place]:.0f} %" for place in order)


def rows(data: Path) -> list[Row]:
    def listed(values: list[float], digits: int = 4) -> str:
        return ", ".join(f"{value:.{digits}f}" for value in values)

    fc1 = Fc1(data)
    printed, printed_rmse_v = as_printed(fc1)
    ssue = method_of(fc1.course.scale, method="ssue")
    for each in fc1.course.bins[: fc1.moments[-1] + 1]:
        ssue.add(each, fc1.course.scale.limit)
    trial = Trial("FC1", fc1.course, LIFE_H)
    accuracy = [trial.run(entrant).scores.relative_accuracy for entrant in named("ukf,aukf,ssue-lstm")]
    rmse, proposed = "Voltage RMSE on FC1 in V, after 60, 70 and 80 %", "0.0090, 0.0101, 0.0110"
    return [
        (
            f"{rmse}: `ukf`",
            "0.0111, 0.0101, 0.0105",
            listed(fc1.method_rmse_v("ukf")),
            "Our first state and noise are learnt, not set",
        ),
        (
            "The same: `aukf`",
            "0.0098, 0.0092, 0.0122",
            listed(fc1.method_rmse_v("aukf")),
            "The paper does not say how its filter adapts",
        ),
        (
            "The same: `ssue-lstm`",
            proposed,
            listed(fc1.method_rmse_v("ssue-lstm")),
            "Started at δ = 0, the filter is free to find a fading rate, and reads one into the recoveries",
        ),
        ("The same: `ssue`, which holds δ", "not given", listed(fc1.method_rmse_v("ssue")), ""),
        (
            "The same filter with the paper's start and noise, δ held",
            proposed,
            listed(printed_rmse_v),
            "Under d2, δ only rescales the rate, so this is `ukf` again",
        ),
        (
            "The likeliest of the 15 placements on FC1",
            "d2, δ = 0.97",
            f"with the paper's start {likeliest(printed, 1)}, δ = {printed.xi[printed.probabilities.argmax(), 0]:.2f}; "
            f"`ssue` {likeliest(ssue.placements, 3)}",
            "At δ = 1 every placement but d2 makes health grow exponentially within hours, and is ruled out at once",
        ),
        (
            "Accuracy over the life (eq. 38): `ukf`, `aukf`, `ssue-lstm`",
            "0.74, 0.66, 0.83",
            listed(accuracy, 2),
            f"Eq. 38 lets early and late errors cancel, and the paper's limit is the filter's own last value. "
            f"Ours are absolute errors, each at most 1, against {LIMIT_V} V",
        ),
    ]
