"""The report on the store: that of `replay`, with the journal."""

from pathlib import Path

from edge_agent.config.root import Config
from edge_agent.core.status import SITE
from edge_agent.io.store.resume import resume
from edge_agent.io.store.store import Store
from edge_agent.tools.replay import FollowedLife
from edge_agent.tools.report.document import Section, Table, settings_used, write_report
from edge_agent.tools.report.replay import life_section, summary_section
from edge_agent.views import words

_MOST_EVENTS = 30


def write_stored_report(path: Path, config: Config, store: Store) -> None:
    lives = {name: FollowedLife(name, *resume(store, name, stack)) for name, stack in config.stacks.items()}
    sections = [summary_section(lives)]
    for name, life in lives.items():
        now = life.monitor.forecaster.forecast
        for forecast in store.forecasts(name, life.number) if now else ():
            if now and forecast.centre_h <= now.centre_h:  # a running agent may have stored more since
                life.kept.take(now if forecast.centre_h == now.centre_h else forecast)
        section = life_section(name, life, is_stored=True)
        sections.append(Section(section.title, [*section.blocks, *_journal(store, name)]))
    sections.append(Section("The agent", _journal(store, SITE)))
    settings = settings_used(config, lives)
    write_report(path, "Remaining life", sections, settings=settings, rows={}, inputs=[store.path])


def _journal(store: Store, name: str) -> list[Table]:
    rows = [
        [words.utc_time(event.utc_s, "%Y-%m-%d %H:%M"), words.sentence(event.text), words.who_and_effect(event)]
        for event in reversed(store.latest_events(name, _MOST_EVENTS))
    ]
    note = "These are the latest. `edge-agent events` writes them all." if len(rows) == _MOST_EVENTS else ""
    return [Table(["Time, UTC", "Event", "Who, and the effect"], rows, "Journal", note)] if rows else []
