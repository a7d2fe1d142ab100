"""The pages and what they load. All of this blocks, and runs in a worker thread."""

from collections.abc import Iterable
from importlib.resources import files
from math import ceil
from typing import NamedTuple
from urllib.parse import urlencode

from markupsafe import Markup

from edge_agent import __version__
from edge_agent.config.root import Config
from edge_agent.core.status import QUARTER_H, QUARTERS, SITE, Event, Explanation, Forecast, StackStatus
from edge_agent.io.outputs.web.document import Snapshot
from edge_agent.io.outputs.web.spares import orders
from edge_agent.io.outputs.web.view import StackView, day, link, local_time, tally
from edge_agent.io.store.store import Store
from edge_agent.views import reasons
from edge_agent.views.axis import Axis
from edge_agent.views.chart import style, templates_of
from edge_agent.views.life import life_charts
from edge_agent.views.words import duration, sentence, who_and_effect

_PACKAGE = "edge_agent.io.outputs.web"
_BINS_DRAWN = 400
_EVENTS_SHOWN = 8
STACKS_A_PAGE = EVENTS_A_PAGE = 50


class Past(NamedTuple):
    """What a stack's page takes from the store."""

    charts: list[Markup]
    at_notes: list[Forecast]  # the bins that date its notes


class Pages:
    def __init__(self, config: Config, store: Store) -> None:
        self._stacks, self._store = config.stacks, store
        self.page_count = ceil(len(config.stacks) / STACKS_A_PAGE)
        self._templates = templates = templates_of(_PACKAGE, "templates")
        templates.filters.update({f.__name__: f for f in (day, duration, link, local_time, sentence, who_and_effect)})
        templates.globals.update(version=__version__)
        self._delivery_h = max(stack.lead_times.warning_h or 0.0 for stack in config.stacks.values())

    def overview(self, snapshot: Snapshot, page: int = 1) -> bytes:
        views = sorted((self._view(snapshot, name) for name in snapshot.agent.stacks), key=lambda view: view.urgency)
        shown = views[(page - 1) * STACKS_A_PAGE : page * STACKS_A_PAGE]
        # One scale for all the bars. A long tail runs off its end rather than squeeze the rest.
        reaches_h = [min(1.05 * life_h[2], 2 * life_h[1]) for view in shown if (life_h := view.quantiles_h)]
        scale = Axis(0, max(reaches_h)) if reaches_h else None
        closes_s = [snapshot.agent.utc_s + 3600 * QUARTER_H * number for number in range(1, QUARTERS + 1)]
        paging = {"page": page, "pages": self.page_count, "tally": tally(views)}
        to_order = orders(snapshot.agent.spares, snapshot.agent.utc_s, self._delivery_h)
        spares = {"orders": to_order, "delivery_h": self._delivery_h, "closes_s": closes_s}
        events = _recent(snapshot, snapshot.agent.stacks)
        return self._render("overview", snapshot, stacks=shown, events=events, scale=scale, **paging, **spares)

    def stack(self, snapshot: Snapshot, name: str, past: Past | None) -> bytes:
        """`past` is None if it is not ready."""
        view, events = self._view(snapshot, name), _recent(snapshot, [name])
        notes = reasons.noted(view.settings, view.status.notes, past.at_notes if past else [], day)
        why: dict[str, object] = {"advice": [], "basis": "", "listings": notes}
        if view.status.forecast:
            known = view.settings, view.status.forecast, view.status.explanation or Explanation()
            listings = [*reasons.listings(*known), *notes]
            why = {"advice": reasons.advice(*known), "basis": reasons.basis(*known), "listings": listings}
        return self._render("stack", snapshot, stack=view, charts=past and past.charts, events=events, **why)

    def past(self, name: str, status: StackStatus) -> Past:
        if not (now := status.forecast):
            return Past([], [])
        # The store may be ahead of `status` or, with a full disk, behind it.
        stored = self._store.overview(name, _BINS_DRAWN, notes_h := [note.at_h for note in status.notes])
        history = [*(old for old in stored if old.centre_h < now.centre_h), now]
        charts = life_charts(self._stacks[name], history, status.life, status.explanation)
        at_notes = [next((each for each in history if each.centre_h >= at_h), now) for at_h in notes_h]
        return Past([chart.html() for chart in charts], at_notes)

    def journal(self, snapshot: Snapshot, name: str | None, before: int | None) -> bytes:
        found = self._store.journal(name, before, EVENTS_A_PAGE + 1)
        shown, query = found[:EVENTS_A_PAGE], {"name": name} if name else {}
        older = f"events?{urlencode(query | {'before': str(shown[-1][0])})}" if len(found) > len(shown) else ""
        return self._render("journal", snapshot, name=name, events=[row[1:] for row in shown], older=older)

    def missing(self, snapshot: Snapshot) -> bytes:
        return self._render("missing", snapshot)

    def _render(self, template: str, snapshot: Snapshot, **shown: object) -> bytes:
        return self._templates.get_template(f"{template}.html").render(snapshot=snapshot, **shown).encode()

    def _view(self, snapshot: Snapshot, name: str) -> StackView:
        return StackView(name, self._stacks[name], snapshot.agent.stacks[name], snapshot.agent.utc_s)


def _recent(snapshot: Snapshot, names: Iterable[str]) -> list[tuple[str, Event]]:
    """Of these stacks and of the agent itself, newest first."""
    agent = snapshot.agent
    events = [(name, event) for name in names for event in agent.stacks[name].events]
    events += [(SITE, event) for event in agent.events]
    return sorted(events, key=lambda pair: pair[1].utc_s or 0)[: -_EVENTS_SHOWN - 1 : -1]


def assets() -> dict[str, tuple[bytes, str]]:
    """Content and type, by path."""
    folder = files(_PACKAGE) / "static"
    return {
        "/static/page.css": (style().encode() + (folder / "page.css").read_bytes(), "text/css; charset=utf-8"),
        "/static/page.js": ((folder / "page.js").read_bytes(), "text/javascript; charset=utf-8"),
        "/static/icon.svg": ((folder / "icon.svg").read_bytes(), "image/svg+xml"),
    }
