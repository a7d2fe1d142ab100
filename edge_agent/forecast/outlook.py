"""Turn a method's prediction into what an operator asks: a state, a date, and flags that do not flicker."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import exp, isnan

import numpy as np

from edge_agent.config.stack import INDICATOR, StackSettings
from edge_agent.core.bins import Bin
from edge_agent.core.status import Event, Forecast, Life, PlanForecast, Rul, State
from edge_agent.forecast.base import Prediction
from edge_agent.forecast.scale import WearScale

# A short P05 alone may be mere doubt. So a flag also waits until the lower quartile is within the lead time, or the
# median is near: within twice the lead time and a tenth of the age. It clears when P05 is over twice the lead time.
_NEAR_LEADS, _NEAR_AGES = 2.0, 0.1
_MOSTLY, _WORN_IN_PERCENT = 0.5, 65.0
_NOW = np.zeros(1)
# The chance at which a flag rises, and that under which it clears again.
_ENDED, _RATE_CHANGED, _UNLIKE = (0.5, 0.02), (0.95, 0.5), (0.7, 0.3)
_DUTY_MEMORY_H = 30 * 24
_FURTHEST_DATE_H = 100 * 8766

_STATE_TEXTS = {
    State.LEARNING: "there is no forecast",
    State.NO_TREND: "the record shows no clear wear",
    State.TRACKING: "the forecast now follows a trend of wear",
    State.END_OF_LIFE: "the stack has reached its limit",
}
_FLAG_TEXTS = {
    "upset": ("health has fallen far faster than wear does, and may come back", "the upset is over, or has stayed"),
    "step_seen": (
        "health has made a lasting step; if a sensor was changed or the stack repaired, run `edge-agent note`",
        "no step is left unexplained",
    ),
    "unlike_experience": (
        "the stack's own record contradicts its experience or expected life, and counts instead",
        "the stack's record agrees with its experience again",
    ),
}


@dataclass
class Calendar:
    """The share of the last month or so that the stack has run."""

    last: Bin | None = None
    running_h: float = 0.0
    passed_h: float = 0.0

    def take(self, closed: Bin) -> None:
        last, self.last, passed_h = self.last, closed, closed.elapsed_h
        if last and closed.starts is None and closed.utc_s and last.utc_s:  # a bin of store format 1 has only its date
            passed_h = (closed.utc_s - last.utc_s) / 3600
        if last and passed_h and passed_h > 0:
            kept = exp(-passed_h / _DUTY_MEMORY_H)
            weight = (1 - kept) * _DUTY_MEMORY_H / passed_h
            self.running_h = kept * self.running_h + weight * (closed.operating_hours - last.operating_hours)
            self.passed_h = kept * self.passed_h + weight * passed_h

    @property
    def running_share(self) -> float:
        return min(self.running_h / self.passed_h, 1.0) if self.running_h > 0 else 1.0

    def date_after(self, life_h: float, utc_s: float | None) -> float | None:
        if utc_s is None or not self.running_h > 0:
            return None
        calendar_h = life_h / self.running_share
        return utc_s + 3600 * calendar_h if calendar_h < _FURTHEST_DATE_H else None


class Outlook:
    def __init__(self, stack: StackSettings, scale: WearScale) -> None:
        self._levels, self._horizon_h = stack.forecast.levels, stack.forecast.horizon_h
        self._lead_times, self._scale, self._has_cells = stack.lead_times, scale, stack.model != INDICATOR
        self.calendar = Calendar()

    def forecast(self, closed: Bin, last: Forecast | None, prediction: Prediction) -> Forecast:
        """`last` has the flags as they stood."""
        last, nearest = last or Forecast(**closed.measurements()), prediction.binding or prediction
        limit = prediction.limit
        assert limit and nearest.limit
        rul, calm_life = self._summary(prediction.life), prediction.calm_life or prediction.life
        has_prior = (prediction.prior_share or 0.0) > _MOSTLY
        trending = has_prior or prediction.trending or (prediction.nearly_trending and last.state is State.TRACKING)
        ended = calm_life.cdf(_NOW).item() > _ENDED[last.state is State.END_OF_LIFE]
        state = State.END_OF_LIFE if ended else State.TRACKING if trending else State.NO_TREND
        rate = None if isnan(prediction.wear_per_h) else prediction.wear_per_h
        median_h = rul.quantiles_h[0.5]
        dated = state is not State.NO_TREND and median_h < self._horizon_h
        health_percent = 100 * min(max(nearest.share_left, 0.0), 1.0)
        credible = is_credible(state, health_percent, prediction.prior_share)

        def is_due(lead_h: float | None, raised: bool) -> bool:
            if ended or not lead_h:
                return ended
            near_h = _NEAR_LEADS * lead_h + _NEAR_AGES * closed.operating_hours
            within, twice, near = calm_life.cdf(np.array([lead_h, _NEAR_LEADS * lead_h, near_h])).tolist()
            return bool(twice > 0.05 if raised else credible and within > (0.05 if near > 0.5 else 0.25))

        alarm = is_due(self._lead_times.alarm_h, last.alarm)
        return Forecast(
            **closed.measurements(),
            state=state,
            rul=rul,
            trend_health=self._scale.shown_health(prediction.wear),
            limit_health=self._scale.shown_health(limit.wear) if limit.key else None,
            limit=nearest.limit.key or None,
            state_of_health_percent=health_percent,
            loss_percent_per_1000h=1e5 * rate / limit.new_value
            if rate is not None and limit.new_value > 1e-100
            else None,
            loss_uv_per_h_per_cell=1e6 * rate if rate is not None and self._has_cells else None,
            replacement_utc_s=self.calendar.date_after(median_h, closed.utc_s) if dated else None,
            rate_changed=prediction.rate_change_probability > _RATE_CHANGED[last.rate_changed],
            warning=alarm or is_due(self._lead_times.warning_h, last.warning),
            alarm=alarm,
            upset=prediction.upset,
            step_seen=prediction.step_seen,
            unlike_experience=prediction.unlike_probability > _UNLIKE[last.unlike_experience],
            prior_share=prediction.prior_share,
            plans={name: PlanForecast(self._summary(life), far) for name, (life, far) in prediction.plans.items()},
        )

    def _summary(self, life: Life) -> Rul:
        return life.summary(self._levels, self._horizon_h)


def is_credible(state: State, health_percent: float | None, prior_share: float | None) -> bool:
    """Whether a forecast is a reason to order a stack.

    On its own record alone, a young stack's short P05 says only that the record is short, and its first losses may all
    be wear-in.
    """
    worn = health_percent is not None and health_percent < _WORN_IN_PERCENT
    return state in (State.TRACKING, State.END_OF_LIFE) and (worn or prior_share is not None)


def changes(old: Forecast | None, new: Forecast) -> list[Event]:
    """What is worth telling about the step from one forecast to the next."""
    found = _changes(old or Forecast(**new.measurements()), new)
    medians_h = old.median_h if old else None, new.median_h
    return [Event(new.utc_s, *what, new.operating_hours, None, *medians_h) for what in found]


def _changes(old: Forecast, new: Forecast) -> Iterator[tuple[str, str, bool]]:
    if new.state != old.state:
        yield "state_changed", _STATE_TEXTS[new.state], new.state is State.END_OF_LIFE
    if new.rate_changed and not old.rate_changed:
        rate = "" if new.loss_percent_per_1000h is None else f", to {new.loss_percent_per_1000h:.3g} %/1000 h"
        yield "rate_changed", f"the rate of wear has changed{rate}", True
    for flag, (raised, cleared) in _FLAG_TEXTS.items():
        if (now := getattr(new, flag)) != getattr(old, flag):
            yield (f"{flag}_raised", raised, True) if now else (f"{flag}_cleared", cleared, False)
    for flag, was, now in (("warning", old.warning, new.warning), ("alarm", old.alarm, new.alarm)):
        if now != was and new.rul:
            verb, early_h = "raised" if now else "cleared", new.rul.quantiles_h[0.05]
            yield f"{flag}_{verb}", f"{flag} {verb}: nineteen in twenty such stacks last {early_h:,.0f} h more", now
