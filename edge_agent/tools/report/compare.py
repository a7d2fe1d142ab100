"""The report of `compare`: for each stack the ranking, the record, and an α-λ plot of each method."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from edge_agent.config.root import Config
from edge_agent.io.history.tally import Tally
from edge_agent.tools.compare.backtest import Result, Trial
from edge_agent.tools.compare.course import Course
from edge_agent.tools.compare.fleet import FEWEST_LIVES, pooled
from edge_agent.tools.compare.results import FLEET, HEADER, KEY, Ranking, cells, headline
from edge_agent.tools.compare.scores import ALPHA
from edge_agent.tools.report.document import Section, Table, fates, write_report
from edge_agent.tools.report.settings import settings_used
from edge_agent.views import Chart, Level, Line, Mark, alpha_lambda
from edge_agent.views.course import course_of
from edge_agent.views.words import quantity


def write_compare_report(
    path: Path,
    config: Config,
    inputs: Sequence[Path],
    rankings: Sequence[Ranking],
    left_out: Sequence[str],
    tally: Tally,
    courses: Mapping[str, Course],
) -> None:
    write_report(
        path,
        "Forecast methods compared",
        [
            Section("The fleet", _fleet(rankings)),
            *(_stack(*ranking) for ranking in rankings),
            Section("Left out", left_out),
            Section("The scores", KEY),
            Section("Assumed in reading the files", tally.notes),
        ],
        settings=settings_used(config, courses),
        rows=fates(tally, {name: course.measurer for name, course in courses.items()}),
        inputs=inputs,
        cells_dropped=tally.cells_dropped,
    )


def _fleet(rankings: Sequence[Ranking]) -> list[str | Table]:
    if len(rankings) < FEWEST_LIVES:
        return []
    return [
        f"These are {FLEET}".replace("`", '"'),
        Table(HEADER, [*map(cells, pooled(rankings))], "Best first, by pinball loss"),
    ]


def _stack(trial: Trial, results: Sequence[Result]) -> Section:
    table = Table(HEADER, [cells(result) for result in results], "Best first, by pinball loss")
    charts = [_record_chart(trial), *(_forecast_chart(trial, result) for result in results)]
    return Section(f"Stack {trial.name}", [headline(trial), table, *charts])


def _record_chart(trial: Trial) -> Chart:
    drawn = course_of(trial.course.stack, trial.course.history)
    assert drawn.limit is not None
    span = [min(drawn.values.min(), drawn.limit), max(drawn.values.max(), drawn.limit)]
    marks: list[Mark] = [
        Line([each.centre_h for each in trial.course.bins], drawn.values, "The record", "mid"),
        Level(drawn.limit, f"Limit, {quantity(drawn.limit, drawn.unit)}", dashed=True),
        Line([trial.end_h] * 2, span, "End of life"),
    ]
    return Chart(title=drawn.title, x_label="Operating hours", y_label=drawn.unit, marks=marks)


def _forecast_chart(trial: Trial, result: Result) -> Chart:
    low, median, high = result.quantiles_h.T
    return alpha_lambda(
        trial.end_h,
        {"Median": (trial.hours, median)},
        interval=(trial.hours, low, high),
        start_h=trial.start_h,
        alpha=ALPHA,
        title=f"{result.method}: forecasts against the true remaining life (α-λ)",
    )
