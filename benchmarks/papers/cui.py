"""Cui et al. (2022), on their five-cell hydrogen stack as the simulator has it."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.lives import method_of
from benchmarks.papers import Row
from benchmarks.papers.records import simulated
from simulators.plants.plant import Plant

TEST_H, BAND, LIVES = 1600, 0.125, 10
_OHM_CM2_PER_CELL_V = 100 / 15


class Track(NamedTuple):
    hours: np.ndarray
    rul_error: np.ndarray  # of the median, as a share of the truth
    asr_error_ohm_cm2: np.ndarray

    @property
    def settled_h(self) -> float:
        """From when the median stays in the band."""
        return float(self.hours[np.abs(self.rul_error) > BAND].max(initial=0))


def tracks(seed: int, *methods: str) -> list[Track]:
    plant = Plant("cui", seed=seed)
    course, found = simulated(plant, TEST_H), []
    new_v, limit_v = next(plant.readings()).true_rated_voltage_v, plant.stack.end_of_life_v
    for name in methods:
        method, points = method_of(course.scale, method=name), []
        for count, (each, limit) in enumerate(zip(course.bins, course.limits, strict=True), 1):
            method.add(each, limit)
            if count % 20 == 0:
                said, true_h = method.predict(each.operating_hours, limit), plant.true_life_h - each.operating_hours
                median_h = said.life.summary([0.5], 1e6).quantiles_h[0.5]
                true_gap_v = (new_v - limit_v) / plant.stack.cells * true_h / plant.true_life_h
                off_v = true_gap_v - (limit.wear - said.wear)
                points.append((each.operating_hours, median_h / true_h - 1, off_v * _OHM_CM2_PER_CELL_V))
        found.append(Track(*np.transpose(points)))
    return found


def rows(data: Path | None) -> list[Row]:
    kalman, particle = zip(*(tracks(seed, "kalman", "particle") for seed in range(LIVES)), strict=True)

    def settles(lives: tuple[Track, ...]) -> str:
        hours = [life.settled_h for life in lives]
        return f"from {np.median(hours):.0f} h (at worst {max(hours):.0f} h)"

    def rmse(lives: tuple[Track, ...]) -> str:
        return f"{np.sqrt(np.mean([life.asr_error_ohm_cm2**2 for life in lives])):.4f}"

    return [
        (
            f"RUL within ±12.5 % up to {TEST_H} h",
            "throughout",
            f"`kalman` {settles(kalman)}, `particle` {settles(particle)}; {LIVES} lives",
            "The paper gives the filter its starting rate (eq. 40). Ours has to learn it from noise of 0.1 Ω·cm²",
        ),
        (
            "RMSE of the resistance in Ω·cm², particle and Kalman filter",
            "0.0008, 0.0126",
            f"{rmse(particle)}, {rmse(kalman)}",
            "The model is linear and Gaussian, so the Kalman filter is exact, and particles converge on it",
        ),
    ]
