"""The report of `compare`: for each stack the ranking, the record, and an α-λ plot of each method."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from edge_agent.config.root import Config
from edge_agent.io.history.tally import Tally
from edge_agent.tools.compare.backtest import Result, Trial
from edge_agent.tools.compare.fleet import FEWEST_LIVES, pooled
from edge_agent.tools.compare.record import RecordedLife
from edge_agent.tools.compare.results import FLEET, HEADER, KEY, Ranking, cells, headline
from edge_agent.tools.compare.scores import ALPHA
from edge_agent.tools.report.document import Section, Table, alpha_lambda, write_history_report
from edge_agent.views import Band, Chart, Level, Line, Mark
from edge_agent.views.life import wear_curve
from edge_agent.views.words import quantity


def write_compare_report(
    path: Path,
    config: Config,
    inputs: Sequence[Path],
    rankings: Sequence[Ranking],
    left_out: Sequence[str],
    tally: Tally,
    records: Mapping[str, RecordedLife],
) -> None:
    sections = [_stack(*ranking) for ranking in rankings]
    if len(rankings) >= FEWEST_LIVES:
        sections.insert(0, Section("The fleet", [f"These are {FLEET}".replace("`", '"'), _ranked(pooled(rankings))]))
    sections += [Section("Left out", left_out), Section("The scores", KEY)]
    measurers = {name: record.measurer for name, record in records.items()}
    write_history_report(path, "Forecast methods compared", sections, config, inputs, tally, measurers)


def _ranked(results: Sequence[Result]) -> Table:
    return Table(HEADER, [cells(result) for result in results], "Best first, by pinball loss")


def _stack(trial: Trial, results: Sequence[Result]) -> Section:
    charts = [_record_chart(trial), *(_forecast_chart(trial, result) for result in results)]
    return Section(f"Stack {trial.name}", [headline(trial), _ranked(results), *charts])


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
