"""Ask each method, at moments along a finished life, what it would have said then, and score that."""

from collections.abc import Sequence
from statistics import median
from time import perf_counter
from typing import NamedTuple

import numpy as np

from edge_agent.config.forecast import STANDARD_LEVELS
from edge_agent.core.arrays import Array
from edge_agent.core.bins import Bin
from edge_agent.core.errors import Refusal
from edge_agent.forecast.adaptive import FEWEST_READINGS
from edge_agent.forecast.forecaster import Forecaster
from edge_agent.forecast.knowledge import EarlierLives, Knowledge
from edge_agent.io.store.experience import complete_knowledge_of
from edge_agent.tools.compare.entrants import Entrant
from edge_agent.tools.compare.record import RecordedLife

ALPHA = 0.2  # of the true remaining life
HORIZON_ALPHA = 0.1  # of the whole life
CAP = 5  # times the true remaining life, or a single "never" would decide the pinball loss
SHARES_OF_LIFE = np.linspace(0.10, 0.95, 18)
_FIRST_BIN = 24  # by which every method has a forecast. A life of few inspections is scored from a third of them on
_FEWEST_BINS = 6


class Scores(NamedTuple):
    coverage: float  # the share of 90 % intervals that held the truth
    late: float  # the share whose P05 was already too long
    pinball_loss: float  # over the true remaining life
    alpha_lambda: float
    relative_accuracy: float
    prognostic_horizon_h: float
    phm_score: float


def score(hours: Array, quantiles_h: Array, start_h: float, end_h: float) -> Scores:
    """For forecasts made at rising `hours`, each a row of P05, P50 and P95, in a life from `start_h` to `end_h`."""
    true_h, levels = end_h - hours, np.array(STANDARD_LEVELS)
    low, median, high = quantiles_h.T
    short = 1 - np.minimum(quantiles_h / true_h[:, None], CAP)
    early = 1 - median / true_h
    stays_near = np.logical_and.accumulate((np.abs(median - true_h) <= HORIZON_ALPHA * (end_h - start_h))[::-1])[::-1]
    return Scores(
        coverage=float(np.mean((low <= true_h) & (true_h <= high))),
        late=float(np.mean(low > true_h)),
        pinball_loss=float(np.mean(np.maximum(levels * short, (levels - 1) * short))),
        alpha_lambda=float(np.mean(np.abs(early) <= ALPHA)),
        relative_accuracy=float(np.mean(np.maximum(1 - np.abs(early), 0))),
        prognostic_horizon_h=float(true_h[stays_near].max(initial=0)),
        phm_score=float(np.mean(0.5 ** np.where(early > 0, early / 0.20, -early / 0.05))),
    )


class Result(NamedTuple):
    method: str
    quantiles_h: Array  # a row of P05, P50 and P95 for each moment
    scores: Scores
    cost_ms: float  # of taking one bin and forecasting on it


class Trial:
    """A life with its true end, and the moments at which every method is asked."""

    def __init__(self, name: str, record: RecordedLife, end_h: float | None = None) -> None:
        if len(record.bins) < _FEWEST_BINS:
            remedy = "check the columns with `edge-agent replay`, or lower forecast.bin_h"
            raise Refusal(f"{name}: the record fills only {len(record.bins)} bins; {remedy}")
        self.name, self.record, self.end_given = name, record, end_h is not None
        self.start_h, self.end_h = record.bins[0].centre_h, _end_on_record(name, record) if end_h is None else end_h
        closed_h = np.array([each.operating_hours for each in record.bins])
        wanted_h = self.start_h + SHARES_OF_LIFE * (self.end_h - self.start_h)
        first = max(min(_FIRST_BIN, int(closed_h.searchsorted(self.end_h)) // 3), FEWEST_READINGS) - 1
        self.moments = [int(i) for i in np.unique(closed_h.searchsorted(wanted_h, "right") - 1) if i >= first]
        if not self.moments or self.end_h - self.start_h < _FIRST_BIN * record.stack.forecast.bin_h:
            raise Refusal(
                f"{name}: a life that ends at {self.end_h:g} h leaves too few forecasts in a record from "
                f"{self.start_h:g} to {closed_h[-1]:g} h; check the limit and --end-of-life, or lower forecast.bin_h"
            )
        self.hours: Array = closed_h[self.moments]

    def run(self, entrant: Entrant, earlier: EarlierLives | None = None) -> Result:
        """`earlier` takes the place of the stack's own experience."""
        stack = self.record.stack.model_copy(update={"forecast": entrant.settings(self.record.stack.forecast)})
        knowledge = Knowledge(stack, earlier=earlier) if earlier else complete_knowledge_of(self.name, stack)
        quantiles_h, cost_s = forecasts(knowledge, self.record.bins, self.moments)
        if (quantiles_h >= stack.forecast.horizon_h).all() and self.moments[-1] < _FIRST_BIN:
            raise Refusal(f"{entrant.label} needs more bins than a life of few inspections has")
        return self.result(entrant, quantiles_h, cost_s)

    def result(self, entrant: Entrant, quantiles_h: Array, cost_s: float) -> Result:
        scores = score(self.hours, quantiles_h, self.start_h, self.end_h)
        return Result(entrant.label, quantiles_h, scores, 1e3 * cost_s)


def forecasts(knowledge: Knowledge, bins: Sequence[Bin], moments: Sequence[int]) -> tuple[Array, float]:
    """P05, P50 and P95 as the bins numbered `moments` closed, and the usual seconds for a bin and its forecast.

    No forecast counts as one that sees no end.
    """
    forecaster, added, rows, costs_s = Forecaster(knowledge), 0, [], []
    for moment in moments:
        began = perf_counter()
        for closed in bins[added : moment + 1]:
            forecaster.add(closed)
        fed = perf_counter()
        rul = forecaster.forecast_on(bins[moment]).rul
        rows.append(
            [rul.quantiles_h[level] if rul else knowledge.stack.forecast.horizon_h for level in STANDARD_LEVELS]
        )
        costs_s.append((fed - began) / max(moment + 1 - added, 1) + perf_counter() - fed)
        added = moment + 1
    return np.array(rows), median(costs_s)


def _end_on_record(name: str, record: RecordedLife) -> float:
    if (end_h := record.end_of_life_h()) is None:
        raise Refusal(
            f"{name}: the record ends at {record.bins[-1].operating_hours:g} h without having clearly passed its "
            "limit, so there is no truth to score against; set an end_of_life that it does pass, or give "
            "--end-of-life HOURS"
        )
    return end_h
