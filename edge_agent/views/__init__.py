"""Charts and wording for the status page and the reports. A chart is inline SVG, whose text never scales.

`Chart(...).html()` is a `<figure>` for a page that has the style sheet `style()`. It needs no script.
"""

from edge_agent.views.chart import Chart, style, templates_of
from edge_agent.views.marks import Band, Dots, Level, Line, Mark

__all__ = ["Band", "Chart", "Dots", "Level", "Line", "Mark", "style", "templates_of"]
