"""The whole analysis of one record, and what it comes to in words."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from edge_agent.core.errors import Refusal
from edge_agent.tools.cells.abnormal import departures, suspect
from edge_agent.tools.cells.checks import check_assumptions
from edge_agent.tools.cells.model import CellModel, Estimate, Limit
from edge_agent.tools.cells.record import CellRecord

_DEFAULT_TIMES = 11
_FURTHEST = 100  # record lengths
_SPARE_POINTS = 4  # beyond the coefficients, so that the noise and one more degree can be estimated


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
