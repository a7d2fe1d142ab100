"""Turn a life in equivalent hours into operating hours: at the duty of the last year, or at that of a plan."""

from math import exp, hypot, sqrt

import numpy as np

from edge_agent.config.knowledge import Plan
from edge_agent.config.stack import StackSettings
from edge_agent.core.arrays import Array
from edge_agent.forecast.adaptive import priors
from edge_agent.forecast.adaptive.causes import Ageing
from edge_agent.forecast.adaptive.duty import YEAR_H, History
from edge_agent.forecast.base import Planned
from edge_agent.forecast.tabulated import Tabulated
from edge_agent.models import MODELS

_ONE_HOUR = np.ones(1)
_LEAST_OVERLAP_H = 0.1 * YEAR_H  # of two years, to tell whether the duty repeats
_POINTS = 48


class Future:
    def __init__(self, stack: StackSettings, history: History, ageing: Ageing) -> None:
        assert history.spells and stack.rated
        self._history, self._spells, self._ageing = history, history.spells, ageing
        self._rated, self._warm_within_k = stack.rated, MODELS[stack.model].WARM_WITHIN_K
        self._hours = np.maximum(np.diff(history.edges_h), 1e-9)
        # Where the last year began, in operating hours, and how many of each part's hours lie within it.
        self._year_ago_h = float(np.interp(history.calendar_h[-1] - YEAR_H, history.calendar_h, history.edges_h))
        self._recent_hours = np.minimum(np.maximum(history.edges_h[1:] - self._year_ago_h, 0.0), self._hours) + 1e-12

    def as_so_far(self, life: Tabulated) -> Tabulated:
        log_pace, doubt = self._ageing.weights.compared(self._spells, self._recent_hours, self._spells, self._hours)
        log_pace += (drift := self._drift(life.quantile_h(0.5), log_pace))
        doubt = hypot(doubt, drift / 2)
        hours, repeats = life.hours / exp(log_pace), self._repetition()
        swings = self._swings(life.quantile_h(0.5) / exp(log_pace)) * sqrt(1 - repeats**2)
        swings = hypot(swings, priors.LATELY_DOUBT * (1 - repeats) * max(self._log_pace_lately() - log_pace, 0.0))
        return life.retimed(self._in_season(hours, repeats) if repeats else hours, hypot(doubt, swings))

    def under(self, plan: Plan, life: Tabulated) -> Planned:
        duty, rated, changes = self._spells.mean(self._recent_hours), self._rated, {}
        if plan.current_a is not None:
            changes["load"] = plan.current_a / rated.current_a
        if plan.temperature_c is not None:
            changes["warmer_k"] = plan.temperature_c - rated.temperature_c
        if plan.starts_per_1000h is not None:
            changes["starts_per_h"] = plan.starts_per_1000h / 1000
        if plan.load_changes_per_h is not None:
            changes["load_changes_per_h"] = plan.load_changes_per_h
        if plan.idling_percent is not None:
            changes["idling_share"] = plan.idling_percent / 100
        if "load" in changes and not changes.get("load_changes_per_h", duty.load_changes_per_h) * 24 > 1:
            changes["load_sd"] = 0.0  # a stack whose load seldom changes will stay at the plan's
        planned = self._spells._replace(**{key: np.full(len(self._hours), value) for key, value in changes.items()})
        log_pace, doubt = self._ageing.weights.compared(planned, self._recent_hours, self._spells, self._hours)
        far = any(self._is_far(key, value) for key, value in changes.items() if key != "load_sd")
        return Planned(life.retimed(life.hours / exp(log_pace), hypot(doubt, far * priors.FAR_DOUBT)), far)

    def _is_far(self, key: str, value: float) -> bool:
        seen: Array = getattr(self._spells, key)
        if key == "load":
            least, most = (seen - self._spells.load_sd).min(), (seen + self._spells.load_sd).max()
            return not least - priors.FAR_LOAD <= value <= most + priors.FAR_LOAD
        if key == "warmer_k":
            margin_k = priors.FAR_WARMTH * self._warm_within_k
            return not seen.min() - margin_k <= value <= seen.max() + margin_k
        # These are counts, so a short part with one in it says little: judge by eighths of the life.
        edges_h = self._history.edges_h
        totals = np.interp(np.linspace(edges_h[0], edges_h[-1], 9), edges_h[1:], (seen * self._hours).cumsum(), left=0)
        return bool(value > priors.FAR_RATE * max(8 * np.diff(totals).max(), 1.0) / (edges_h[-1] - edges_h[0]))

    def _age_at(self, hours: Array) -> Array:
        return np.interp(hours, self._history.edges_h, self._ageing.edges_h)

    def _log_pace_lately(self) -> float:
        first_h, last_h = self._history.edges_h[[0, -1]]
        hours = np.array([max(last_h - priors.LATELY_H, first_h), last_h])
        return float(np.log(np.diff(self._age_at(hours)) / np.diff(hours) + 1e-300)[0])

    def _drift(self, ahead_h: float, last_year_log_pace: float) -> float:
        """What to add to the last year's pace for a duty that hardens with age, as when a controller holds power."""
        edges_h = np.linspace(self._history.edges_h[0], self._history.edges_h[-1], _POINTS // 4 + 1)
        log_paces = np.log(np.maximum(np.diff(self._age_at(edges_h)) / (edges_h[1] - edges_h[0]), 1e-300))
        ages = np.linspace(-0.5, 0.5, len(log_paces))
        slope = float(ages @ log_paces / (ages @ ages))
        explained = slope**2 * float(ages.var()) / (float(log_paces.var()) + 1e-12)
        if slope <= 0 or explained <= priors.STEADY_DRIFT:
            return 0.0
        # Only what is still rising goes on rising, and for no longer than it has been seen to.
        rising = min(
            slope, max(float(log_paces[-2:].mean() - log_paces[-5:-3].mean()) / (3 * (ages[1] - ages[0])), 0.0)
        )
        to_come = rising * min(ahead_h / float(edges_h[-1] - edges_h[0]), 1.0) / 2
        sure = min(2 * (explained - priors.STEADY_DRIFT) / (1 - priors.STEADY_DRIFT), 1.0)
        return sure * max(float(log_paces[-2:].mean()) + to_come - last_year_log_pace, 0.0)

    def _swings(self, ahead_h: float) -> float:
        """How much the logarithm of the pace has varied between stretches as long as the life that is left."""
        first_h, last_h = self._history.edges_h[[0, -1]]
        length_h = min(max(ahead_h, (last_h - first_h) / 50), (last_h - first_h) / 2)
        starts_h = np.linspace(first_h, last_h - length_h, _POINTS)
        paces = np.maximum(self._age_at(starts_h + length_h) - self._age_at(starts_h), 1e-300)
        return float(np.log(paces).std()) * sqrt(min(length_h / ahead_h, 1.0) if ahead_h else 1.0)

    def _repetition(self) -> float:
        """From 0 to 1: how much of the pace's swings the pace of a year before has foretold."""
        calendar_h, edges_h = self._history.calendar_h, self._history.edges_h
        if calendar_h[-1] < YEAR_H + _LEAST_OVERLAP_H:
            return 0.0
        middles_h = (calendar_h[1:] + calendar_h[:-1]) / 2
        paces = np.diff(self._ageing.edges_h) / self._hours - 1
        hours = self._hours * (middles_h > YEAR_H)
        before = np.interp(middles_h - YEAR_H, middles_h, paces)
        foretold = 2 * (paces * before) @ hours / ((paces * paces + before * before) @ hours + 1e-9 * edges_h[-1])
        return max(2 * float(foretold) - 1, 0.0)  # a likeness under a half may well be chance

    def _in_season(self, even_h: Array, repeats: float) -> Array:
        """The hours that wear as much as `even_h` do at an even pace, if the last year's swings come again."""
        year_h = self._history.edges_h[-1] - self._year_ago_h
        ahead_h = np.linspace(0.0, year_h, _POINTS)
        ages = self._age_at(self._year_ago_h + ahead_h)
        worn_h = repeats * year_h * (ages - ages[0]) / (ages[-1] - ages[0]) + (1 - repeats) * ahead_h
        years, rest_h = np.divmod(even_h, year_h)
        hours: Array = years * year_h + np.interp(rest_h, worn_h, ahead_h)
        return hours
