"""Our methods on a paper's test, with and without what a plant may know beforehand."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.papers.records import moments_at
from edge_agent.config.forecast import ForecastSettings
from edge_agent.forecast.forecaster import Forecaster
from edge_agent.forecast.knowledge import NO_LIVES, EarlierLives, Knowledge
from edge_agent.forecast.learning import Learner
from edge_agent.tools.compare.record import RecordedLife

DEFAULT = "adaptive"


class Start(NamedTuple):
    label: str = "nothing"
    expected_life_h: float | None = None
    earlier: EarlierLives = NO_LIVES


def starts(life_h: float, label: str, earlier: Sequence[RecordedLife]) -> list[Start]:
    """No data sheet is exactly right, so one that is too hopeful stands beside it."""
    lives = []
    for number, record in enumerate(earlier):
        learner = Learner(record.stack)
        for closed in record.bins:
            learner.add(closed)
        lives.append(learner.life(str(number)))
    return [
        Start(),
        Start("a data sheet that is right", life_h),
        Start("a data sheet 50 % too long", 1.5 * life_h),
        Start(label, earlier=EarlierLives(lives)),
    ]


class Said(NamedTuple):
    """An entry for each forecast."""

    hours: np.ndarray
    median_h: np.ndarray
    gap: np.ndarray  # the wear that is left until the limit


def said(record: RecordedLife, start: Start, hours: Iterable[float], **forecast: object) -> Said:
    """On the last bin that had closed by each of these times."""
    changes = {"forecast": ForecastSettings(**forecast), "expected_life_h": start.expected_life_h}
    forecaster = Forecaster(Knowledge(record.stack.model_copy(update=changes), earlier=start.earlier))
    moments, wear_at, rows = moments_at(record, hours), forecaster.scale.wear_at, []
    for moment, closed in enumerate(record.bins[: moments[-1] + 1]):
        forecaster.add(closed)
        if moment in moments:
            now = forecaster.forecast_on(closed)
            gap = wear_at(now.limit_health) - wear_at(now.trend_health)
            rows.append((closed.operating_hours, now.rul.quantiles_h[0.5], gap))
    return Said(*np.transpose(rows))
