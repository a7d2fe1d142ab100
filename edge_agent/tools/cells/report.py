"""The report of `cells`: the paper's figures, drawn for the user's record."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from scipy import special

from edge_agent.core.arrays import Array
from edge_agent.tools.cells.checks import autocorrelation, r_squared
from edge_agent.tools.cells.findings import Findings
from edge_agent.tools.cells.model import Estimate
from edge_agent.tools.report.document import Section, Table, row_counts, settings_section, write_report
from edge_agent.views.chart import Chart
from edge_agent.views.marks import Band, Dots, Level, Line, Mark

_MOST_CELLS_DRAWN = 40
_LAGS = 40


def write_cells_report(path: Path, findings: Findings, settings: Mapping[str, object], inputs: Sequence[Path]) -> None:
    curve = dict(zip(Estimate._fields, np.array(findings.curve, dtype=float).T, strict=True))
    sections = [
        Section("Result", [*findings.summary(), *findings.cautions(), _paths(findings, curve)]),
        Section("The population", [Table(*findings.estimate_table()), _reliability(curve), _variation(curve)]),
        Section("Assumptions", [Table(*findings.check_table()), _correlation(findings), _normal_plot(findings)]),
        Section("Each cell", [_cells(findings)]),
        Section("Rows read", [row_counts(inputs[0].name, findings.record.rows)]),
        settings_section(settings),
    ]
    write_report(path, "Cell-to-cell analysis", sections, inputs)


def _paths(findings: Findings, curve: Mapping[str, Array]) -> Chart:
    record, hours = findings.record, curve["hours"]
    named = [departure.cell for departure in findings.departures]
    others = [cell for cell in np.argsort(record.values[-1]) if cell not in named]
    drawn = np.linspace(0, len(others) - 1, min(len(others), _MOST_CELLS_DRAWN)).round().astype(int)
    label = "Cells" if len(drawn) == len(others) else f"{len(drawn)} of the cells, from lowest to highest"
    marks: list[Mark] = [
        *(Line(record.hours, record.values[:, others[place]], label, "light") for place in drawn),
        Band(hours, curve["prediction_low"], curve["prediction_high"], "One cell's reading, 90 %", dashed=True),
        Band(hours, curve["mean_low"], curve["mean_high"], "Mean, 90 %"),
        Line(hours, curve["mean"], "Mean"),
        *(Line(record.hours, record.values[:, cell], record.names[cell], "alarm") for cell in named),
        Level(findings.limit.value, "Limit", "warning", dashed=True),
    ]
    return Chart(title="Cells and their mean", x_label="Hours", y_label="As recorded", marks=marks)


def _reliability(curve: Mapping[str, Array]) -> Chart:
    interval = Band(curve["hours"], curve["reliability_low"], curve["reliability_high"], "90 % interval")
    marks = interval, Line(curve["hours"], curve["reliability"], "Estimate")
    note = "The share of cells like these whose curve is within the limit."
    return Chart("Reliability", "Hours", "Share of cells", marks, y_range=(-0.02, 1.02), note=note)


def _variation(curve: Mapping[str, Array]) -> Chart:
    percent = 100 * curve["variation"]
    shown = 0, 100 if (percent > 100).any() else None  # it has a pole where the mean passes zero
    note = "The standard deviation between the cells' curves, over their mean."
    return Chart("Cell-to-cell variation", "Hours", "%", [Line(curve["hours"], percent)], y_range=shown, note=note)


def _correlation(findings: Findings) -> Chart:
    noise, residuals = findings.model.own_noise, findings.model.own_residuals
    lags = np.arange(min(_LAGS, len(residuals) // 2) + 1.0)
    innovations = noise.innovations(residuals)
    marks = [
        Line(lags, noise.autocorrelation(len(lags)), f"AR({len(noise.phi)}) model", "mid"),
        Dots(lags, autocorrelation(residuals, len(lags)).mean(axis=1), "Measured"),
        Line(lags, autocorrelation(innovations, len(lags)).mean(axis=1), "What the model leaves", dashed=True),
    ]
    note = "What the model leaves should be near zero from lag 1 on."
    return Chart("Autocorrelation of the cells' own noise", "Lag, points", "Mean over the cells", marks, note=note)


def _normal_plot(findings: Findings) -> Chart:
    innovations = findings.model.own_noise.innovations(findings.model.own_residuals).ravel()
    count = min(len(innovations), 400)
    levels = (np.arange(count) + 0.5) / count
    expected, found = special.ndtri(levels), np.quantile(innovations, levels) / (innovations.std() or 1)
    marks = Line(expected, expected, "Normal", "mid"), Dots(expected, found, "Measured")
    return Chart("Normal probability plot of what the model leaves", "Normal quantile", "Standard deviations", marks)


def _cells(findings: Findings) -> Table:
    model = findings.model
    start, end = (model.values - model.residuals)[[0, -1]]
    r2, noise = r_squared(model), model.residuals.std(axis=0)
    since = {departure.cell: departure.since_h for departure in findings.departures}
    return Table(
        ["Cell", "At the start", "At the end", "Change", "Noise, sd", "R²", "Abnormal from, h"],
        [
            [findings.record.names[i], start[i], end[i], end[i] - start[i], noise[i], f"{r2[i]:.3f}", since.get(i)]
            for i in np.argsort(-findings.limit.sign * end).tolist()
        ],
        caption="Fitted curves, the nearest to the limit first",
    )
