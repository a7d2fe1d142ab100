"""The pages and what they load. All of this blocks, and runs in a worker thread."""

from importlib.resources import files
from math import ceil

from markupsafe import Markup

from edge_agent import __version__
from edge_agent.config.root import Config
from edge_agent.core.status import QUARTER_H, QUARTERS, Archive, StackStatus
from edge_agent.io.outputs.web.document import Snapshot
from edge_agent.io.outputs.web.view import StackView, duration, local_time, tally
from edge_agent.views import style, templates_of
from edge_agent.views.axis import Axis
from edge_agent.views.life import life_charts

_PACKAGE = "edge_agent.io.outputs.web"
_BINS_DRAWN = 400
_EVENTS_SHOWN = 8
STACKS_A_PAGE = 50


class Pages:
    def __init__(self, config: Config, archive: Archive) -> None:
        self._stacks, self._archive = config.stacks, archive
        self.page_count = ceil(len(config.stacks) / STACKS_A_PAGE)
        templates = templates_of(_PACKAGE, "templates")
        templates.filters.update(duration=duration, local_time=local_time)
        templates.globals.update(version=__version__, most_events=_EVENTS_SHOWN)
        self._overview, self._stack = map(templates.get_template, ("overview.html", "stack.html"))

    def overview(self, snapshot: Snapshot, page: int = 1) -> bytes:
        views = sorted((self._view(snapshot, name) for name in snapshot.agent.stacks), key=lambda view: view.urgency)
        events = [(event, view) for view in views for event in view.status.events[-_EVENTS_SHOWN:]]
        events.sort(key=lambda pair: pair[0].utc_s or 0)
        shown = views[(page - 1) * STACKS_A_PAGE : page * STACKS_A_PAGE]
        # One scale for all the bars. A long tail runs off its end rather than squeeze the rest.
        reaches_h = [min(1.05 * life_h[2], 2 * life_h[1]) for view in shown if (life_h := view.quantiles_h)]
        scale = Axis(0, max(reaches_h)) if reaches_h else None
        closes_s = [snapshot.agent.utc_s + 3600 * QUARTER_H * number for number in range(1, QUARTERS + 1)]
        paging = {"page": page, "pages": self.page_count, "tally": tally(views)}
        return self._overview.render(
            paging, snapshot=snapshot, stacks=shown, events=events, scale=scale, closes_s=closes_s
        ).encode()

    def stack(self, snapshot: Snapshot, name: str, charts: list[Markup] | None) -> bytes:
        """`charts` is None if they are not ready."""
        return self._stack.render(snapshot=snapshot, stack=self._view(snapshot, name), charts=charts).encode()

    def charts(self, name: str, status: StackStatus) -> list[Markup]:
        if not (now := status.forecast):
            return []
        # The archive may be ahead of `status` or, with a full disk, behind it.
        past = [old for old in self._archive.overview(name, _BINS_DRAWN) if old.centre_h < now.centre_h]
        charts = life_charts(self._stacks[name], [*past, now], status.life, status.explanation)
        return [chart.html() for chart in charts]

    def _view(self, snapshot: Snapshot, name: str) -> StackView:
        return StackView(name, self._stacks[name], snapshot.agent.stacks[name])


def assets() -> dict[str, tuple[bytes, str]]:
    """Content and type, by path."""
    folder = files(_PACKAGE) / "static"
    return {
        "/static/page.css": (style().encode() + (folder / "page.css").read_bytes(), "text/css; charset=utf-8"),
        "/static/page.js": ((folder / "page.js").read_bytes(), "text/javascript; charset=utf-8"),
        "/static/icon.svg": ((folder / "icon.svg").read_bytes(), "image/svg+xml"),
    }
