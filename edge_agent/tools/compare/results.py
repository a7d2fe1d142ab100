"""The ranking, as a table and as CSV."""

import csv
from collections.abc import Sequence
from typing import TextIO, TypeAlias

from edge_agent.io.files import spreadsheet_text
from edge_agent.tools.compare.backtest import Result, Trial
from edge_agent.tools.compare.scores import ALPHA, CAP, HORIZON_ALPHA, Scores

Ranking: TypeAlias = tuple[Trial, Sequence[Result]]  # best first

HEADER = ("Method", "Pinball", "Coverage", "Late", "α-λ", "RA", "Horizon, h", "PHM", "Cost, ms")
FLEET = (
    "the means over its stacks. `experience` is adaptive taught by all the other lives, and `life-table` knows only "
    "their lengths."
)
KEY = (
    f"Pinball: the loss of P05, P50 and P95 over the true remaining life, each capped at {CAP} times that; 0 is best.",
    "Coverage: 90 % intervals that held the truth. Late: those whose P05 was already too long; 5 % is right.",
    f"α-λ: medians within {100 * ALPHA:g} % of the true remaining life. RA: their mean relative accuracy.",
    f"Horizon: how long before the end the median stayed within {100 * HORIZON_ALPHA:g} % of the whole life.",
    "PHM: the score of the 2014 challenge, which punishes late forecasts harder; 1 is best. Cost: per forecast.",
    "One life is one sample, and its forecasts err together. Another life may rank close methods the other way.",
)


def headline(trial: Trial) -> str:
    basis = "as given" if trial.end_given else "read off the record"
    made = f"{len(trial.hours)} forecasts from {trial.hours[0]:.0f} to {trial.hours[-1]:.0f} h"
    return f"End of life at {trial.end_h:.0f} h, {basis}; {made}."


def cells(result: Result) -> list[str]:
    scores = result.scores
    return [
        result.method,
        f"{scores.pinball_loss:.3f}",
        *(f"{100 * share:.0f} %" for share in (scores.coverage, scores.late, scores.alpha_lambda)),
        f"{scores.relative_accuracy:.2f}",
        f"{scores.prognostic_horizon_h:.0f}",
        f"{scores.phm_score:.2f}",
        f"{result.cost_ms:.1f}",
    ]


def write_csv(file: TextIO, rankings: Sequence[Ranking]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["stack", "rank", "method", *Scores._fields, "cost_ms", "forecasts", "end_of_life_h"])
    for trial, results in rankings:
        for rank, result in enumerate(results, 1):
            figures = (*result.scores, result.cost_ms, len(trial.hours), trial.end_h)
            writer.writerow([spreadsheet_text(trial.name), rank, result.method, *(f"{x:.6g}" for x in figures)])
