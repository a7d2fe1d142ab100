"""A chart: marks over two axes, with a title and a legend. The pages that hold charts share its set-up of Jinja.

`Chart(...).html()` is a `<figure>` for a page that has `style()`. It is inline SVG, whose text never scales.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from edge_agent.views.axis import Axis, Range
from edge_agent.views.marks import SIDE, Mark, Name


def templates_of(package: str, folder: str = ".") -> Environment:
    """The templates in a folder of `package`. Whatever they are given is escaped."""
    return Environment(
        loader=PackageLoader(package, folder),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )


def style() -> str:
    """Colours, type, tables and charts."""
    return files("edge_agent.views").joinpath("style.css").read_text(encoding="utf-8")


_TEMPLATE = templates_of("edge_agent.views").get_template("chart.html")


@dataclass(frozen=True)
class Chart:
    """Later marks lie over earlier ones. An end of a range that is None follows the data; marks are cut at the rest."""

    title: str
    x_label: str
    y_label: str
    marks: Sequence[Mark]
    x_range: Range = (None, None)
    y_range: Range = (None, None)
    note: str = ""  # how to read it
    names: Sequence[Name] = ()

    def html(self) -> Markup:
        extents = [mark.extent() for mark in self.marks]
        across = Axis.around((x for x, _ in extents), self.x_range)
        up = Axis.around((y for _, y in extents), self.y_range, margin=0.06)
        drawn = _TEMPLATE.render(
            chart=self,
            side=SIDE,
            x_ticks=across.ticks(6 if across.high < 1000 else 5),  # long labels would touch on a phone
            y_ticks=up.ticks(),
            paths=[(mark, mark.path(across, up)) for mark in self.marks],
            names=[(name, float(across.share(name.x)), float(up.share(name.y))) for name in self.names],
            legend={mark.label: mark for mark in self.marks if mark.label},
        )
        return Markup(drawn)
