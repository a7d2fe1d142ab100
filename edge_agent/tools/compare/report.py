"""A comparison as tables, as CSV, and as a report with the record and an α-λ plot of each method."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import TextIO

from edge_agent.config.root import Config
from edge_agent.io.files import spreadsheet_text
from edge_agent.io.history.tally import Tally
from edge_agent.tools.compare.backtest import ALPHA, CAP, HORIZON_ALPHA, Result, Scores, Trial
from edge_agent.tools.compare.comparison import Comparison
from edge_agent.tools.report.document import Section, Table, alpha_lambda, reading_of, settings_used, write_report
from edge_agent.views.chart import Chart
from edge_agent.views.life import wear_curve
from edge_agent.views.marks import Band, Level, Line, Mark
from edge_agent.views.words import quantity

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


def write_csv(file: TextIO, comparison: Comparison) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["stack", "rank", "method", *Scores._fields, "cost_ms", "forecasts", "end_of_life_h"])
    for trial, results in comparison.rankings.items():
        for rank, result in enumerate(results, 1):
            figures = (*result.scores, result.cost_ms, len(trial.hours), trial.end_h)
            writer.writerow([spreadsheet_text(trial.name), rank, result.method, *(f"{x:.6g}" for x in figures)])


def write_html(path: Path, comparison: Comparison, config: Config, inputs: Sequence[Path], tally: Tally) -> None:
    sections = [_stack(*ranking) for ranking in comparison.rankings.items()]
    if comparison.is_fleet:
        sections.insert(0, Section("The fleet", [f"These are {FLEET}".replace("`", '"'), _table(comparison.pooled())]))
    sections += [Section("Left out", comparison.left_out), Section("The scores", KEY)]
    measurers = {name: record.measurer for name, record in comparison.records.items()}
    sections += [*reading_of(tally, measurers), settings_used(config, measurers)]
    write_report(path, "Forecast methods compared", sections, inputs)


def _table(results: Sequence[Result]) -> Table:
    return Table(HEADER, [cells(result) for result in results], "Best first, by pinball loss")


def _stack(trial: Trial, results: Sequence[Result]) -> Section:
    charts = [_record_chart(trial), *(_forecast_chart(trial, result) for result in results)]
    return Section(f"Stack {trial.name}", [headline(trial), _table(results), *charts])


def _record_chart(trial: Trial) -> Chart:
    drawn = wear_curve(trial.record.stack, trial.record.history)
    assert drawn.limit is not None
    span = [min(drawn.values.min(), drawn.limit), max(drawn.values.max(), drawn.limit)]
    marks: list[Mark] = [
        Line([each.centre_h for each in trial.record.bins], drawn.values, "The record", "mid"),
        Level(drawn.limit, f"Limit, {quantity(drawn.limit, drawn.unit)}", dashed=True),
        Line([trial.end_h] * 2, span, "End of life"),
    ]
    return Chart(title=drawn.title, x_label="Operating hours", y_label=drawn.unit, marks=marks)


def _forecast_chart(trial: Trial, result: Result) -> Chart:
    low, median, high = result.quantiles_h.T
    title = f"{result.method}: forecasts against the true remaining life (α-λ)"
    interval = Band(trial.hours, low, high, "90 % interval")
    return alpha_lambda(title, (trial.start_h, trial.end_h), interval, median, "Median", ALPHA)
