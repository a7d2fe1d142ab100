"""The report of `replay`: for each stack what the status page would show at the record's end, and how it fared."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from edge_agent.config.root import Config
from edge_agent.config.stack import StackSettings
from edge_agent.core.status import Explanation, Forecast
from edge_agent.io.history.tally import Tally
from edge_agent.pipeline import Monitor
from edge_agent.tools.hindsight import end_of_life_h
from edge_agent.tools.replay import Thinned, notes_on_the_record
from edge_agent.tools.report.document import Section, Table, fates, write_report
from edge_agent.tools.report.settings import settings_used
from edge_agent.views import Chart, alpha_lambda, reasons, words
from edge_agent.views.course import Course, course_of
from edge_agent.views.life import life_charts, quantile_series


def write_replay_report(
    path: Path,
    config: Config,
    files: Sequence[Path],
    monitors: Mapping[str, Monitor],
    forecasts: Thinned,
    tally: Tally,
) -> None:
    sections = [_stack(name, config.stacks[name], forecasts.of(name), monitor) for name, monitor in monitors.items()]
    write_report(
        path,
        "Remaining life from recorded history",
        [*sections, Section("Assumed in reading the files", tally.notes)],
        settings=settings_used(config, monitors),
        rows=fates(tally, {name: monitor.measurer for name, monitor in monitors.items()}),
        inputs=files,
        cells_dropped=tally.cells_dropped,
    )


def _stack(name: str, stack: StackSettings, history: Sequence[Forecast], monitor: Monitor) -> Section:
    advice = [f"Note: {text}." for text in notes_on_the_record(stack, monitor)]
    if not history:
        return Section(f"Stack {name}", ["No bin closed, so there is no forecast. See the rows read, below.", *advice])
    last, explanation = history[-1], monitor.forecaster.explanation or Explanation()
    wording = words.remaining_life(last, stack.forecast.horizon_h)
    facts = {"Remaining life": wording.headline, "Operating hours": f"{last.operating_hours:,.0f} h"}
    facts |= words.facts(stack, last)
    if flags := [flag.text for flag in words.flags(last)]:
        facts["Flags"] = ", ".join(flags)
    table = Table(["At the last forecast", ""], list(facts.items()))
    blocks: list[str | Table | Chart] = [f"{wording.detail} {reasons.basis(stack, last, explanation)}".rstrip()]
    blocks += [f"{flag}. {text}" for flag, text in reasons.advice(stack, last, explanation)]
    blocks += [*advice, table, *life_charts(stack, history, monitor.forecaster.life, explanation)]
    blocks += [
        Table(each.header, each.rows, each.title, each.remark) for each in reasons.listings(stack, last, explanation)
    ]
    end_h = _end_h(course_of(stack, history, explanation.notes))
    return Section(f"Stack {name}", [*blocks, *_hindsight(stack, history, end_h)])


def _hindsight(stack: StackSettings, history: Sequence[Forecast], end_h: float | None) -> list[str | Chart]:
    if end_h is None:
        return ["There is no α-λ plot: the record does not clearly pass the limit, so the true life is not known."]
    before = [forecast for forecast in history if forecast.operating_hours < end_h]
    hours, early_h, median_h, late_h = quantile_series(before, stack.forecast.horizon_h)
    passed = f"The record passes its limit at {end_h:,.0f} operating hours."
    if np.isnan(median_h).all():
        return [f"{passed} There is no α-λ plot, because there was no forecast by then."]
    medians = {"Median forecast": (hours, median_h)}
    chart = alpha_lambda(end_h, medians, interval=(hours, early_h, late_h), start_h=history[0].centre_h)
    return [f"{passed} Each forecast below knew only what came before it.", chart]


def _end_h(course: Course) -> float | None:
    if course.limit is None:
        return None
    past = course.values >= course.limit if course.rises else course.values <= course.limit
    return end_of_life_h(course.hours.tolist(), past)
