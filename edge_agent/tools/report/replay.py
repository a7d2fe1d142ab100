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
from edge_agent.tools.report.document import Section, Table, alpha_lambda, write_history_report
from edge_agent.views import Band, Chart, reasons, words
from edge_agent.views.life import WearCurve, life_charts, quantile_series, wear_curve


def write_replay_report(
    path: Path, config: Config, files: Sequence[Path], monitors: Mapping[str, Monitor], kept: Thinned, tally: Tally
) -> None:
    sections = [_stack(name, config.stacks[name], kept.of(name), monitor) for name, monitor in monitors.items()]
    measurers = {name: monitor.measurer for name, monitor in monitors.items()}
    write_history_report(path, "Remaining life from recorded history", sections, config, files, tally, measurers)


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
    listings = reasons.listings(stack, last, explanation)
    blocks += [Table(each.header, each.rows, each.title, each.remark) for each in listings]
    return Section(f"Stack {name}", blocks + _hindsight(stack, history, wear_curve(stack, history, explanation.notes)))


def _hindsight(stack: StackSettings, history: Sequence[Forecast], curve: WearCurve) -> list[str | Chart]:
    end_h = None
    if curve.limit is not None:
        end_h = end_of_life_h(curve.hours.tolist(), (curve.values - curve.limit) * (1 if curve.rises else -1))
    if end_h is None:
        return ["There is no α-λ plot: the record does not clearly pass the limit, so the true life is not known."]
    before = [forecast for forecast in history if forecast.operating_hours < end_h]
    hours, early_h, median_h, late_h = quantile_series(before, stack.forecast.horizon_h)
    passed = f"The record passes its limit at {end_h:,.0f} operating hours."
    if np.isnan(median_h).all():
        return [f"{passed} There is no α-λ plot, because there was no forecast by then."]
    title, interval = "Forecasts against the true remaining life (α-λ)", Band(hours, early_h, late_h, "90 % interval")
    chart = alpha_lambda(title, (history[0].centre_h, end_h), interval, median_h, "Median forecast")
    return [f"{passed} Each forecast below knew only what came before it.", chart]
