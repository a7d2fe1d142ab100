"""Charts as inline SVG, for the status page and the reports. They need no script, and their text never scales.

    chart = Chart(
        title="Cell voltage",
        x_label="Operating hours",
        y_label="V",
        marks=[Band(hours, low, high, "90 % interval"), Line(hours, mean, "Mean"), Level(0.6, "Limit")],
    )

`chart.html()` is a `<figure>` for a page that has the style sheet `style()`. All text is escaped.
"""

from edge_agent.views.alpha_lambda import alpha_lambda
from edge_agent.views.chart import Chart
from edge_agent.views.marks import Band, Dots, Level, Line, Mark, Tone, series_tone
from edge_agent.views.templates import style

__all__ = ["Band", "Chart", "Dots", "Level", "Line", "Mark", "Tone", "alpha_lambda", "series_tone", "style"]
