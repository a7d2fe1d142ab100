"""Ask each method, at moments along a finished life, what it would have said then."""

from collections.abc import Sequence
from statistics import median
from time import perf_counter
from typing import NamedTuple

import numpy as np

from edge_agent.config.forecast import STANDARD_LEVELS, ForecastSettings
from edge_agent.core.arrays import Array
from edge_agent.core.errors import Refusal
from edge_agent.forecast.knowledge import Knowledge
from edge_agent.forecast.methods import make_method
from edge_agent.io.store.experience import complete_knowledge_of
from edge_agent.tools.compare.course import Course
from edge_agent.tools.compare.entrants import Entrant
from edge_agent.tools.compare.scores import Scores, score

SHARES_OF_LIFE = np.linspace(0.10, 0.95, 18)
_FIRST_BIN = 24  # by which every method has a forecast
_FEWEST_MOMENTS = 3


class Result(NamedTuple):
    method: str
    quantiles_h: Array  # a row of P05, P50 and P95 for each moment
    scores: Scores
    cost_ms: float  # of taking one bin and forecasting on it


class Trial:
    """A life with its true end, and the moments at which every method is asked."""

    def __init__(self, name: str, course: Course, end_h: float | None = None) -> None:
        if len(course.bins) < _FIRST_BIN:
            remedy = "check the columns with `edge-agent replay`, or lower forecast.bin_h"
            raise Refusal(f"{name}: the record fills only {len(course.bins)} bins; {remedy}")
        self.name, self.course, self.end_given = name, course, end_h is not None
        self.start_h, self.end_h = course.bins[0].centre_h, _end_on_record(name, course) if end_h is None else end_h
        closed_h = np.array([each.operating_hours for each in course.bins])
        wanted_h = self.start_h + SHARES_OF_LIFE * (self.end_h - self.start_h)
        self.moments = [int(i) for i in np.unique(closed_h.searchsorted(wanted_h, "right") - 1) if i >= _FIRST_BIN - 1]
        if len(self.moments) < _FEWEST_MOMENTS:
            raise Refusal(
                f"{name}: a life that ends at {self.end_h:g} h leaves too few forecasts in a record from "
                f"{self.start_h:g} to {closed_h[-1]:g} h; check the limit and --end-of-life, or lower forecast.bin_h"
            )
        self.hours: Array = closed_h[self.moments]

    def run(self, entrant: Entrant) -> Result:
        knowledge = complete_knowledge_of(self.name, self.course.stack)
        settings = entrant.settings(self.course.stack.forecast)
        return self.result(entrant, *forecasts(self.course, settings, self.moments, knowledge))

    def result(self, entrant: Entrant, quantiles_h: Array, cost_s: float) -> Result:
        scores = score(self.hours, quantiles_h, self.start_h, self.end_h)
        return Result(entrant.label, quantiles_h, scores, 1e3 * cost_s)


def forecasts(
    course: Course, settings: ForecastSettings, moments: Sequence[int], knowledge: Knowledge | None = None
) -> tuple[Array, float]:
    """P05, P50 and P95 as the bins numbered `moments` closed, and the usual seconds for a bin and its forecast."""
    method, added, rows, costs_s = make_method(settings, course.scale, knowledge or Knowledge(course.stack)), 0, [], []
    for moment in moments:
        began = perf_counter()
        for place in range(added, moment + 1):
            method.add(course.bins[place], course.limits[place])
        fed, last = perf_counter(), course.bins[moment]
        prediction = method.predict(last.operating_hours, course.limits[moment])
        assert prediction
        rows.append([*prediction.life.summary(STANDARD_LEVELS, settings.horizon_h).quantiles_h.values()])
        costs_s.append((fed - began) / (moment + 1 - added) + perf_counter() - fed)
        added = moment + 1
    return np.array(rows), median(costs_s)


def ranked(results: Sequence[Result]) -> list[Result]:
    """By pinball loss, which a method can lower only by being both right and honest about its doubt."""
    return sorted(results, key=lambda result: result.scores.pinball_loss)


def _end_on_record(name: str, course: Course) -> float:
    if (end_h := course.end_of_life_h()) is None:
        raise Refusal(
            f"{name}: the record ends at {course.bins[-1].operating_hours:g} h without having clearly passed its "
            "limit, so there is no truth to score against; set an end_of_life that it does pass, or give "
            "--end-of-life HOURS"
        )
    return end_h
