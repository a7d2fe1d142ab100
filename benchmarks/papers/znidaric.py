"""Žnidarič, Gradišar and Juričić (2024). They give plots and findings, not figures, so each finding is measured."""

from pathlib import Path

import numpy as np

from benchmarks.papers import Row
from benchmarks.papers.records import moments_at, simulated
from edge_agent.config.forecast import ForecastSettings
from edge_agent.forecast.knowledge import Knowledge
from edge_agent.tools.compare.backtest import forecasts
from simulators.plants.plant import Plant

LIVES = 100


def measure(ageing: str, at_h: float, *methods: ForecastSettings) -> tuple[str, str]:
    """Of each method over many lives: the usual error of its median, and how often its interval held the truth."""
    found = []
    for seed in range(LIVES):
        plant = Plant("indicator", ageing=ageing, seed=seed)
        record = simulated(plant, at_h + 2)
        told = [Knowledge(record.stack.model_copy(update={"forecast": method})) for method in methods]
        found.append([forecasts(knowledge, record.bins, moments_at(record, [at_h]))[0][0] for knowledge in told])
    low, median, high = np.transpose(found) / (plant.true_life_h - at_h)
    errors, held = np.median(np.abs(median - 1), axis=1), np.mean((low <= 1) & (high >= 1), axis=1)
    return _percent(errors), _percent(held)


def rows(data: Path | None) -> list[Row]:
    def windows(*hours: float) -> list[ForecastSettings]:
        return [ForecastSettings(method="ols", window_h=window_h) for window_h in hours]

    def outcome(ageing: str, at_h: float, *methods: ForecastSettings) -> str:
        return "off by {}; intervals hold {}".format(*measure(ageing, at_h, *methods))

    both = ForecastSettings(method="ols"), ForecastSettings(method="arma")
    return [
        (
            "Case 1 at 400 h, windows of 400, 200 and 60 h",
            "the longest is best",
            outcome("case1", 400, *windows(400, 200, 60)),
            f"The paper shows one life; ours are medians over {LIVES}",
        ),
        (
            "Case 2 (a knee at 250 h) at 350 h, windows of 350, 100 and 20 h",
            "shorter is better, up to a point",
            outcome("case2", 350, *windows(350, 100, 20)),
            "",
        ),
        (
            "Case 4 (a knee at 500 h) at 1000 h, windows of 1000 and 500 h",
            "the last half is best; more gives false confidence",
            outcome("case4", 1000, *windows(1000, 500)),
            "Least squares takes correlated noise for independent, so even the right window is too sure",
        ),
        (
            "`ols` and `arma` after two thirds of a life",
            "similar",
            outcome("case3-arma", 167, *both),
            "The paper's SOFC record is confidential, so this is on its case 3, ARMA(1,1)",
        ),
        (
            "The same after one third",
            "`ols` widens, `arma` is overconfident",
            outcome("case3-arma", 83, *both),
            "Both are overconfident here: `ols` about its slope, `arma` about all its parameters",
        ),
    ]


def _percent(shares: np.ndarray) -> str:
    return ", ".join(f"{100 * share:.0f}" for share in shares) + " %"
