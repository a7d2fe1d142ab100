"""Events on their way to the store, and the outages among them."""

from collections.abc import Iterable
from math import inf
from typing import Any

import structlog

from edge_agent.core.status import Event
from edge_agent.io.outputs.tags import iso_time
from edge_agent.io.store.schema import Update
from edge_agent.views.words import duration

log = structlog.get_logger()

SHOWN_EVENTS = 20
_MOST_UNSAVED = 5000
_FREE_OUTAGES, _THEN_ONE_IN_S = 20, 600.0
_OUTAGES = {
    "link": ("link_lost", "link_up", "no link", "the link is up again"),
    "signal": ("signal_bad", "signal_good", "bad signal", "the signals are good again"),
}


class Journal:
    """A stack's, or the site's."""

    def __init__(self, name: str, stored: Iterable[Event] = ()) -> None:
        self.name, self.latest = name, tuple(stored)
        self.unsaved: list[Event] = []
        self.memos: dict[str, Any] = {}  # to be stored with them

    def note(self, event: Event) -> None:
        self.latest = (*self.latest[1 - SHOWN_EVENTS :], event)
        self.unsaved = [*self.unsaved[1 - _MOST_UNSAVED :], event]

    def log(self, event: Event) -> None:
        about = {key: value for key, value in (("stack", self.name), ("user", event.user)) if value}
        (log.warning if event.abnormal else log.info)(event.kind, **about, detail=event.text)

    def tell(self, news: Update, *, is_stored: bool = False) -> None:
        self.memos |= news.memos
        for event in news.events:
            self.note(event)
            self.log(event)
        if is_stored:
            self.saved(news)

    def saved(self, update: Update) -> None:
        written = {*map(id, update.events)}
        self.unsaved = [event for event in self.unsaved if id(event) not in written]
        self.memos = {key: value for key, value in self.memos.items() if update.memos.get(key) is not value}


class Outage:
    """One event for its start and one for its end, each with its true time, also across a restart.

    A fault that comes and goes without end would fill the disk. So after a number of outages in quick succession,
    those of ten minutes are told as one.
    """

    def __init__(self, kind: str, since_utc_s: float | None = None) -> None:
        self._began, self._ended, self._fault, self._over = _OUTAGES[kind]
        self.since_utc_s = since_utc_s
        self._back_utc_s: float | None = None  # while its end waits to be told
        self._spells, self._spent_until_s = 1, -inf

    def follow(self, problem: str, now_s: float, utc_s: float) -> Event | None:
        """`utc_s` is when the problem began, or with none the present."""
        if self.since_utc_s is None:
            if not problem:
                return None
            self.since_utc_s, self._spells = utc_s, 1
            return Event(utc_s, self._began, f"{self._fault}: {problem}", abnormal=True)
        if problem:
            self._spells, self._back_utc_s = self._spells + (self._back_utc_s is not None), None
            return None
        back_s = self._back_utc_s = self._back_utc_s or utc_s
        if now_s < self._spent_until_s - _FREE_OUTAGES * _THEN_ONE_IN_S:
            return None
        spells = f"{self._spells} outages in " if self._spells > 1 else ""
        text = f"{self._over}, after {spells}{since(self.since_utc_s, back_s)}"
        self._spent_until_s = max(self._spent_until_s, now_s) + _THEN_ONE_IN_S
        self.since_utc_s = self._back_utc_s = None
        return Event(back_s, self._ended, text)


def since(began_utc_s: float, ended_utc_s: float) -> str:
    return f"{duration(max(ended_utc_s - began_utc_s, 0))} since {iso_time(began_utc_s)}"
