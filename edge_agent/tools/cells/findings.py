"""The whole analysis of one record, in words and as a report: the paper's figures, drawn for the user's record."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import special

from edge_agent.core.arrays import Array
from edge_agent.core.errors import Refusal
from edge_agent.tools.cells.abnormal import departures, suspect
from edge_agent.tools.cells.checks import autocorrelation, check_assumptions, r_squared
from edge_agent.tools.cells.model import CellModel, Estimate, Limit
from edge_agent.tools.cells.record import CellRecord
from edge_agent.tools.report.document import Section, Table, write_report
from edge_agent.views import Band, Chart, Dots, Level, Line, Mark

_DEFAULT_TIMES = 11
_FURTHEST = 100  # record lengths
_SPARE_POINTS = 4  # beyond the coefficients, so that the noise and one more degree can be estimated
_MOST_CELLS_DRAWN = 40
_LAGS = 40


class Findings:
    def __init__(self, record: CellRecord, limit: Limit, degree: int, at_h: Sequence[float] = ()) -> None:
        first, last = float(record.hours[0]), float(record.hours[-1])
        if (times := len(np.unique(record.hours))) < (needed := degree + 1 + _SPARE_POINTS):
            raise Refusal(f"--degree {degree} needs {needed} times with a value of every cell, and there are {times}")
        if at_h and max(at_h) > last + _FURTHEST * (last - first):
            raise Refusal(f"--at {max(at_h):g} is out of reach of a record of {first:g} to {last:g} h; give hours")
        self.record, self.limit = record, limit
        self.model = CellModel(record.hours, record.values, degree)
        self.estimates = self._estimates(at_h or np.linspace(first, last, _DEFAULT_TIMES).tolist())
        self.departures = departures(self.model, limit)
        self.checks = check_assumptions(self.model, limit)

    @cached_property
    def curve(self) -> list[Estimate]:
        """Closely spaced, over the record and all the times asked for."""
        hours = [self.record.hours[0], self.record.hours[-1], *(estimate.hours for estimate in self.estimates)]
        return self._estimates(np.linspace(min(hours), max(hours), 121).tolist())

    def summary(self) -> Iterator[str]:
        names, hours = self.record.names, self.record.hours
        yield f"{len(names)} cells, {len(hours)} points from {hours[0]:g} to {hours[-1]:g} h."
        yield from self.record.notes
        side = "above" if self.limit.rising else "below"
        for cell, since_h, by in self.departures:
            yield (
                f"Abnormal: {names[cell]} leaves the band that the other cells predict, from {since_h:g} h, and gets "
                f"{by:.3g} {side} their course. It is still in the estimates; --exclude leaves it out."
            )
        if not self.departures:
            yield "No cell strays from the others by more than chance allows."
            if (weakest := suspect(self.model, self.limit)) is not None:
                yield (
                    f"To watch: {names[weakest]} ends {side} the 90 % band that the other cells predict, "
                    "as one healthy cell in twenty does."
                )

    def cautions(self) -> Iterator[str]:
        """Reasons not to take the estimates at their word."""
        first, last = self.record.hours[0], self.record.hours[-1]
        if any(not first <= estimate.hours <= last for estimate in self.estimates):
            yield f"Outside {first:g} to {last:g} h the curves are extrapolated; no interval allows for a new shape."
        if self.limit.sign * (self.curve[0].mean - self.limit.value) > 0:
            yield "The mean is past the limit from the start. Check its value, and whether --above or --below is meant."
        reliability = np.array([estimate.reliability for estimate in self.curve])
        if (regained := reliability - np.minimum.accumulate(reliability) > 0.05).any():
            yield (
                f"Reliability rises again by {self.curve[regained.argmax()].hours:.4g} h, as the fitted curves turn "
                "or fan out. A cell that has failed stays failed, so disregard it from there, or try a lower --degree."
            )
        if failed := sum(not check.holds for check in self.checks):
            yield f"This record fails {failed} of the {len(self.checks)} checks, so take the intervals as approximate."

    def estimate_table(self) -> tuple[list[str], list[list[str]]]:
        header = ["Hours", "Mean", "90 % interval", "One cell's reading", "Reliability", "90 % interval", "Variation"]
        places = max(3 - int(np.floor(np.log10(np.abs(self.record.values).max() or 1))), 0)
        return header, [
            [
                f"{e.hours:g}",
                f"{e.mean:.{places}f}",
                f"{e.mean_low:.{places}f} to {e.mean_high:.{places}f}",
                f"{e.prediction_low:.{places}f} to {e.prediction_high:.{places}f}",
                f"{e.reliability:.3f}",
                f"{e.reliability_low:.3f} to {e.reliability_high:.3f}",
                "–" if e.variation is None else f"{100 * e.variation:.2f} %",
            ]
            for e in self.estimates
        ]

    def check_table(self) -> tuple[list[str], list[list[str]]]:
        rows = [[check.assumption, "yes" if check.holds else "NO", check.finding] for check in self.checks]
        return ["Assumption", "Holds", "Finding"], rows

    def _estimates(self, at_h: Sequence[float]) -> list[Estimate]:
        return [self.model.estimate(hours, self.limit) for hours in at_h]


def write_cells_report(path: Path, findings: Findings, settings: Mapping[str, object], inputs: Sequence[Path]) -> None:
    curve = dict(zip(Estimate._fields, np.array(findings.curve, dtype=float).T, strict=True))
    sections = [
        Section("Result", [*findings.summary(), *findings.cautions(), _paths(findings, curve)]),
        Section("The population", [Table(*findings.estimate_table()), _reliability(curve), _variation(curve)]),
        Section("Assumptions", [Table(*findings.check_table()), _correlation(findings), _normal_plot(findings)]),
        Section("Each cell", [_cells(findings)]),
    ]
    rows = {inputs[0].name: findings.record.rows}
    write_report(path, "Cell-to-cell analysis", sections, settings=settings, rows=rows, inputs=inputs)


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
