"""A posterior moves slowly, so between fits its last forecast is counted down. That saves most of the work.

A tail's quantile also sways with the noise of the last few readings. So a new fit takes over from the countdown by
degrees, unless there is news. A narrow forecast sways little and would only lag, so it is handed over sooner.
"""

from dataclasses import replace
from math import exp, inf, isnan, log
from typing import NamedTuple

from edge_agent.forecast.base import Limit, Prediction
from edge_agent.forecast.tabulated import Tabulated

# A fit stands for so many bins, and for a share of P05 that lies between two shares of the record.
REFIT_BINS, _SHARE_OF_P05, _SHARES_OF_RECORD = 500, 0.1, (0.004, 0.05)
_STRAYED, _LIMIT_MOVED = 0.06, 0.02  # it falls once the wear or the limit is off its course by these shares of the span
_MEMORY, _WIDE = 2.0, 0.35  # times as long as a fit may stand, once P05 is so far under P50
_FALL = 0.25  # in log(P50), at which the old forecast counts e times less: to lag behind a fall is to be late


class Countdown(NamedTuple):
    """A prediction, and what it was made on."""

    prediction: Prediction
    fitted_h: float
    watched_h: float
    bins: int
    wear: float  # as the latest bins show it
    limit: Limit
    news: object  # all else that must not have changed

    def at(self, now_h: float, bins: int, wear: float, limit: Limit, news: object) -> Prediction | None:
        """None if a fit is due."""
        passed_h, moved = now_h - self.fitted_h, abs(limit.wear - self.limit.wear) > _LIMIT_MOVED * limit.span
        stale = passed_h >= self._stands_h or self._strayed(passed_h, wear) > 1 or not 0 < bins - self.bins < REFIT_BINS
        return None if moved or stale or news != self.news else self._after(passed_h)

    def handed_over(self, new: "Countdown") -> "Countdown":
        passed_h, memory = new.fitted_h - self.fitted_h, _MEMORY * min(max(self._width, new._width) / _WIDE, 1) ** 2
        memory_h = memory * min(self._stands_h, new._stands_h)
        if new.news != self.news or not (0 < new.bins - self.bins <= REFIT_BINS and 0 < passed_h < 2 * memory_h):
            return new
        old, fit = self._after(passed_h), new.prediction
        was_h, now_h = self._life.quantile_h(0.5) - passed_h, new._life.quantile_h(0.5)
        fallen = log((max(was_h, now_h) + memory_h) / (now_h + memory_h))
        kept = exp(-max(passed_h / memory_h, self._strayed(passed_h, new.wear) / memory) - (fallen / _FALL) ** 2)

        def pooled(was: object, now: object) -> Tabulated:
            assert isinstance(was, Tabulated) and isinstance(now, Tabulated)
            return now.pooled_with(was, kept, memory_h)

        plans = {
            name: plan._replace(life=pooled(old.plans.get(name, plan).life, plan.life))
            for name, plan in fit.plans.items()
        }
        calm_life = fit.calm_life and pooled(old.calm_life, fit.calm_life)
        return new._replace(prediction=replace(fit, life=pooled(old.life, fit.life), calm_life=calm_life, plans=plans))

    @property
    def _life(self) -> Tabulated:
        assert isinstance(self.prediction.life, Tabulated)
        return self.prediction.life

    @property
    def _width(self) -> float:
        return 1 - self._life.quantile_h(0.05) / (self._life.quantile_h(0.5) or inf)

    @property
    def _stands_h(self) -> float:
        due_h = _SHARE_OF_P05 * (self._life.quantile_h(0.05) or inf)
        return min(max(due_h, _SHARES_OF_RECORD[0] * self.watched_h), _SHARES_OF_RECORD[1] * self.watched_h)

    def _strayed(self, passed_h: float, wear: float) -> float:
        return abs(wear - self.wear - self._worn_in(passed_h)) / (_STRAYED * self.limit.span)

    def _worn_in(self, hours: float) -> float:
        return 0.0 if isnan(self.prediction.wear_per_h) else hours * self.prediction.wear_per_h

    def _after(self, passed_h: float) -> Prediction:
        prediction = self.prediction
        return replace(
            prediction,
            life=self._life.after(passed_h),
            calm_life=prediction.calm_life and prediction.calm_life.after(passed_h),
            wear=prediction.wear + self._worn_in(passed_h),
            plans={name: plan._replace(life=plan.life.after(passed_h)) for name, plan in prediction.plans.items()},
        )
