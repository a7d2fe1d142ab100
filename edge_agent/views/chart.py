"""A chart: marks over two axes, with a title and a legend."""

from collections.abc import Sequence
from dataclasses import dataclass

from markupsafe import Markup

from edge_agent.views.axis import Axis, Range
from edge_agent.views.marks import SIDE, Mark
from edge_agent.views.templates import templates_of

_TEMPLATE = templates_of("edge_agent.views").get_template("chart.html")


@dataclass(frozen=True, kw_only=True)
class Chart:
    """Later marks lie over earlier ones. An end of a range that is None follows the data; marks are cut at the rest."""

    title: str
    x_label: str
    y_label: str
    marks: Sequence[Mark]
    x_range: Range = (None, None)
    y_range: Range = (None, None)
    note: str = ""  # how to read it

    def html(self) -> Markup:
        extents = [mark.extent() for mark in self.marks]
        across = Axis.around((x for x, _ in extents), self.x_range)
        up = Axis.around((y for _, y in extents), self.y_range, margin=0.06)
        return Markup(
            _TEMPLATE.render(
                chart=self,
                side=SIDE,
                x_ticks=across.ticks(6 if across.high < 10_000 else 5),  # long labels would touch on a phone
                y_ticks=up.ticks(),
                paths=[(mark, mark.path(across, up)) for mark in self.marks],
                legend={mark.label: mark for mark in self.marks if mark.label},
            )
        )
