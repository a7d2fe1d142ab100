"""A posterior moves slowly, so between fits its last forecast is counted down. That saves most of the work."""

from dataclasses import replace
from math import inf, isnan
from typing import NamedTuple

from edge_agent.forecast.base import Limit, Prediction
from edge_agent.forecast.tabulated import Tabulated

# A fit is due when any of these has passed, or the limit has moved by this share of the span.
REFIT_BINS, _SHARE_OF_RECORD, _SHARE_OF_P05, _LIMIT_MOVED = 96, 0.02, 0.05, 0.02


class Countdown(NamedTuple):
    """A prediction, and what it was made on."""

    prediction: Prediction
    fitted_h: float
    bins: int
    limit: Limit
    news: object  # all else that must not have changed

    def at(self, now_h: float, watched_h: float, bins: int, limit: Limit, news: object) -> Prediction | None:
        """None if a fit is due."""
        prediction, life, passed_h = self.prediction, self.prediction.life, now_h - self.fitted_h
        assert isinstance(life, Tabulated)
        longest_h = min(_SHARE_OF_RECORD * watched_h, _SHARE_OF_P05 * (life.quantile_h(0.05) or inf))
        moved = abs(limit.wear - self.limit.wear) > _LIMIT_MOVED * limit.span
        if moved or news != self.news or passed_h >= longest_h or not 0 < bins - self.bins < REFIT_BINS:
            return None
        return replace(
            prediction,
            life=life.after(passed_h),
            calm_life=prediction.calm_life and prediction.calm_life.after(passed_h),
            wear=prediction.wear + (0.0 if isnan(prediction.wear_per_h) else passed_h * prediction.wear_per_h),
            plans={name: plan._replace(life=plan.life.after(passed_h)) for name, plan in prediction.plans.items()},
        )
