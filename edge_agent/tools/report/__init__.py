"""Reports: one HTML file that needs nothing else, runs no script and prints well.

    write_report(
        path,
        "Cell-to-cell analysis",
        [Section("Result", ["A paragraph.", Table(["Cell", "Voltage, V"], [["U1", 0.6612]]), chart])],
        settings=settings_used(config) | {"--degree": 3},
        rows={"A": {"used": 980, "idle": 20}},
        inputs=files,
    )

Charts come from `edge_agent.views`. All text is escaped.
"""

from edge_agent.tools.report.document import Section, Table, write_report
from edge_agent.tools.report.settings import settings_used

__all__ = ["Section", "Table", "settings_used", "write_report"]
