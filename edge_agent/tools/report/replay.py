"""The report of `replay`: for each stack what the status page would show at the record's end, and how it fared."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from edge_agent.config.root import Config
from edge_agent.config.stack import StackSettings
from edge_agent.core.status import Explanation, Forecast, State
from edge_agent.io.history.tally import Tally
from edge_agent.tools.hindsight import end_of_life_h
from edge_agent.tools.replay import FollowedLife, Replay, notes_on_the_record
from edge_agent.tools.report.document import Section, Table, alpha_lambda, write_history_report
from edge_agent.views import Band, Chart, reasons, words
from edge_agent.views.life import WearCurve, life_charts, quantile_series, wear_curve


def write_replay_report(path: Path, config: Config, files: Sequence[Path], replay: Replay, tally: Tally) -> None:
    lives = {replay.title(life): life for life in replay.all_lives}
    sections = [summary_section(lives), *(life_section(*each, is_stored=False) for each in lives.items())]
    measurers = {title: life.monitor.measurer for title, life in lives.items()}
    title = "Remaining life from recorded history"
    write_history_report(path, title, sections, config, files, tally, measurers, replay.lives)


def summary_section(lives: Mapping[str, FollowedLife]) -> Section:
    rows = []
    for title, life in lives.items():
        last = life.monitor.forecaster.forecast
        wording = words.remaining_life(last, life.stack.forecast.horizon_h)
        flags = ", ".join(flag.text for flag in words.flags(last)) if last else ""
        dates = (words.utc_time(last.utc_s), _replacement(last)) if last else ("", "")
        rows.append([title, f"{wording.headline} ({wording.brief})", flags or "none", *(day or "–" for day in dates)])
    note = "The remaining life is the median, with its 90 % interval, in operating hours. Dates are in UTC."
    return Section("Summary", [Table(["Stack", "Remaining life", "Flags", "As of", "Replacement"], rows, note=note)])


def life_section(title: str, life: FollowedLife, *, is_stored: bool) -> Section:
    stack, forecaster, history = life.stack, life.monitor.forecaster, life.kept.forecasts
    advice = [f"Note: {text}." for text in notes_on_the_record(stack, life.monitor)]
    if not history:
        where = "" if is_stored else " See the rows read, below."
        return Section(f"Stack {title}", [f"No bin closed, so there is no forecast.{where}", *advice])
    last, explanation = history[-1], forecaster.explanation or Explanation()
    wording = words.remaining_life(last, stack.forecast.horizon_h)
    facts = {
        "Remaining life": wording.headline,
        "Replacement": _replacement(last),
        "Operating hours": f"{last.operating_hours:,.0f} h",
        "On record": " to ".join(filter(None, (words.utc_time(each.utc_s) for each in (history[0], last)))),
        **words.facts(stack, last),
        "Flags": ", ".join(flag.text for flag in words.flags(last)),
    }
    table = Table(["At the last forecast", ""], [fact for fact in facts.items() if fact[1]])
    blocks: list[str | Table | Chart] = [f"{wording.detail} {reasons.basis(stack, last, explanation)}".rstrip()]
    blocks += [f"{flag}. {text}" for flag, text in reasons.advice(stack, last, explanation, is_stored=is_stored)]
    blocks += [*advice, table, *life_charts(stack, history, forecaster.life, explanation)]
    notes = reasons.noted(stack, forecaster.knowledge.notes, history, words.utc_time)
    listings = *reasons.listings(stack, last, explanation), *notes
    blocks += [Table(each.header, each.rows, each.title, each.remark) for each in listings]
    return Section(f"Stack {title}", blocks + _hindsight(stack, history, wear_curve(stack, history, explanation.notes)))


def _replacement(last: Forecast) -> str:
    return words.utc_time(last.replacement_utc_s, "%Y-%m") if last.state is State.TRACKING else ""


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
