"""The reports of `replay` and of the store: what the status page would show of each life, and how it fared."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from edge_agent.config.root import Config
from edge_agent.config.stack import StackSettings
from edge_agent.core.status import SITE, Explanation, Forecast, State
from edge_agent.io.store.resume import resume
from edge_agent.io.store.store import Store
from edge_agent.tools.lives import end_of_life_h
from edge_agent.tools.replay import FollowedLife, Replay, notes_on_the_record
from edge_agent.tools.report.document import (
    Block,
    Section,
    Table,
    alpha_lambda,
    reading_of,
    settings_used,
    write_report,
)
from edge_agent.views import reasons, words
from edge_agent.views.life import WearCurve, life_charts, quantile_series, wear_curve
from edge_agent.views.marks import Band

_MOST_EVENTS = 30


def write_replay_report(path: Path, config: Config, files: Sequence[Path], replay: Replay) -> None:
    lives = {replay.title(life): life for life in replay.all_lives}
    sections = [_summary(lives)]
    sections += [Section(f"Stack {title}", _life(life, is_stored=False)) for title, life in lives.items()]
    measurers = {title: life.monitor.measurer for title, life in lives.items()}
    sections += [*reading_of(replay.samples.tally, measurers), settings_used(config, replay.lives)]
    write_report(path, "Remaining life from recorded history", sections, files)


def write_stored_report(path: Path, config: Config, store: Store) -> None:
    """That of `replay`, with the journal."""
    lives = {name: FollowedLife(name, *resume(store, name, stack)) for name, stack in config.stacks.items()}
    sections = [_summary(lives)]
    for name, life in lives.items():
        now = life.monitor.forecaster.forecast
        for forecast in store.forecasts(name, life.number) if now else ():
            if now and forecast.centre_h <= now.centre_h:  # a running agent may have stored more since
                life.kept.take(now if forecast.centre_h == now.centre_h else forecast)
        sections.append(Section(f"Stack {name}", [*_life(life, is_stored=True), *_journal(store, name)]))
    sections += [Section("The agent", _journal(store, SITE)), settings_used(config, lives)]
    write_report(path, "Remaining life", sections, [store.path])


def _summary(lives: Mapping[str, FollowedLife]) -> Section:
    rows = []
    for title, life in lives.items():
        last = life.monitor.forecaster.forecast
        wording = words.remaining_life(last, life.stack.forecast.horizon_h)
        flags = ", ".join(flag.text for flag in words.flags(last)) if last else ""
        dates = (words.utc_time(last.utc_s), _replacement(last)) if last else ("", "")
        rows.append([title, f"{wording.headline} ({wording.brief})", flags or "none", *(day or "–" for day in dates)])
    note = "The remaining life is the median, with its 90 % interval, in operating hours. Dates are in UTC."
    return Section("Summary", [Table(["Stack", "Remaining life", "Flags", "As of", "Replacement"], rows, note=note)])


def _life(life: FollowedLife, *, is_stored: bool) -> list[Block]:
    stack, forecaster, history = life.stack, life.monitor.forecaster, life.kept.forecasts
    advice = [f"Note: {text}." for text in notes_on_the_record(life)]
    if not history:
        where = "" if is_stored else " See the rows read, below."
        return [f"No bin closed, so there is no forecast.{where}", *advice]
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
    blocks: list[Block] = [f"{wording.detail} {reasons.basis(stack, last, explanation)}".rstrip()]
    blocks += [f"{flag}. {text}" for flag, text in reasons.advice(stack, last, explanation, is_stored=is_stored)]
    blocks += [*advice, table, *life_charts(stack, history, forecaster.life, explanation)]
    notes = reasons.noted(stack, forecaster.knowledge.notes, history, words.utc_time)
    listings = *reasons.listings(stack, last, explanation), *notes
    blocks += [Table(each.header, each.rows, each.title, each.remark) for each in listings]
    return blocks + _hindsight(stack, history, wear_curve(stack, history, explanation.notes))


def _replacement(last: Forecast) -> str:
    return words.utc_time(last.replacement_utc_s, "%Y-%m") if last.state is State.TRACKING else ""


def _hindsight(stack: StackSettings, history: Sequence[Forecast], curve: WearCurve) -> list[Block]:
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


def _journal(store: Store, name: str) -> list[Table]:
    rows = [
        [words.utc_time(event.utc_s, "%Y-%m-%d %H:%M"), words.sentence(event.text), words.who_and_effect(event)]
        for event in reversed(store.latest_events(name, _MOST_EVENTS))
    ]
    note = "These are the latest. `edge-agent events` writes them all." if len(rows) == _MOST_EVENTS else ""
    return [Table(["Time, UTC", "Event", "Who, and the effect"], rows, "Journal", note)] if rows else []
