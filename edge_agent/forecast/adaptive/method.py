"""The default method: steps, causes, trend and experience in a row.

`steps` keeps upsets and steps out of the record. `causes` puts the record on a clock of equivalent hours. `trend`
carries the stack's own course on to the limit, and `guided` holds the record against earlier lives and the data sheet.
`future` turns the mixture of the two back into operating hours.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from math import hypot, inf, isnan, nan
from typing import NamedTuple

import numpy as np

from edge_agent.config.knowledge import Plan
from edge_agent.config.stack import INDICATOR
from edge_agent.core.arrays import Array
from edge_agent.core.bins import Bin
from edge_agent.core.status import EarlierPath, Explanation
from edge_agent.forecast.adaptive import priors
from edge_agent.forecast.adaptive.baseline import Baseline
from edge_agent.forecast.adaptive.causes import Ageing, Weights, fit_causes, losses
from edge_agent.forecast.adaptive.duty import DutyLog, History, Spells
from edge_agent.forecast.adaptive.future import Future
from edge_agent.forecast.adaptive.guided import Guided, guided
from edge_agent.forecast.adaptive.magnifier import magnification
from edge_agent.forecast.adaptive.paths import Record
from edge_agent.forecast.adaptive.population import Length, Population, population
from edge_agent.forecast.adaptive.steps import Reading, Steps
from edge_agent.forecast.adaptive.trend import Trend
from edge_agent.forecast.base import Limit, Prediction
from edge_agent.forecast.knowledge import NO_LIVES, Knowledge
from edge_agent.forecast.tabulated import Tabulated

_DRAWN_LIVES = 24


class _Fit(NamedTuple):
    """What one pass over the record gives."""

    history: History
    ageing: Ageing
    now_h: float  # on the record's clock of equivalent hours
    trend: Trend | None
    fresh_knee: tuple[float, float] | None
    known: Population | None


class _Account(NamedTuple):
    """The life that follows from one reading of the record, in equivalent hours."""

    odds: float
    wear: float  # that the reading adds to the record's
    cdf: Callable[[Array], Array]
    landmarks_h: Array
    guide: Guided | None
    own_share: float


class Adaptive:
    def __init__(self, knowledge: Knowledge) -> None:
        stack, self._knowledge = knowledge.stack, knowledge
        self._is_indicator = stack.model == INDICATOR
        self._model = None if self._is_indicator else stack.physics()
        self.baseline = Baseline(stack)
        self.steps = Steps(
            knowledge.notes, stack.longest_upset_h, priors.INDICATOR_HABIT if self._is_indicator else priors.HABIT
        )
        self.duty = DutyLog(None if self._is_indicator else stack.rated)
        self._cause_prior = Weights.prior(stack.model, knowledge.earlier.lives)
        self._flags_within_h = 1.5 * (stack.lead_times.warning_h or stack.lead_times.alarm_h or 0.0)
        self._bins = 0
        self._fitted: tuple[float, int, tuple[float, ...], Limit, Prediction] | None = None

    def add(self, closed: Bin, limit: Limit) -> None:
        self._bins += 1
        span, magnified = limit.wear - limit.new_wear, magnification(closed, self._model)
        self.steps.add(closed.centre_h, closed.wear, closed.wear_sd or 0.0, span, magnified)
        self.duty.add(closed)
        self.baseline.add(closed)

    def predict(self, now_h: float, limit: Limit) -> Prediction | None:
        if carried := self._carried(now_h, limit):
            return carried
        prediction = self.predict_afresh(now_h, limit, self._knowledge.stack.plans)
        self._fitted = (now_h, self._bins, self.steps.phase, limit, prediction) if prediction else None
        return prediction

    def predict_afresh(self, now_h: float, limit: Limit, plans: Mapping[str, Plan]) -> Prediction | None:
        if not (fit := self._fit(now_h, limit)):
            return None
        unseen = self.baseline.unseen(fit.ageing, limit)
        limit = self.baseline.after_settling(fit.history, fit.ageing, limit)
        knee_odds = priors.INDICATOR_KNEE_ODDS if self._is_indicator else priors.KNEE_ODDS
        accounts = [self._account(fit, limit, *pair, knee_odds) for pair in product(self.steps.readings(), unseen)]
        life, trend = self._mixed(accounts), fit.trend
        future = Future(self._knowledge.stack, fit.history, fit.ageing) if fit.history.spells else None
        expected, calm = future.as_so_far(life) if future else life, None
        if self.steps.upset or expected.quantile_h(0.05) < self._flags_within_h:
            readings = product(self.steps.readings(settled=True), unseen)
            calm = self._mixed([self._account(fit, limit, *pair, 0.0) for pair in readings])
            calm = future.as_so_far(calm) if future else calm
        likeliest = max(accounts, key=lambda account: account.odds)
        wear = (trend.wear if trend else float(fit.ageing.wear[-1])) + likeliest.wear
        # As a knee begins, the fits disagree so much on the rate that it looks in doubt. A worn stack is not.
        worn = wear - limit.new_wear > priors.PLAINLY_WORN * (limit.wear - limit.new_wear)
        return Prediction(
            expected,
            wear=wear,
            wear_per_h=trend.wear_per_h * _latest_pace(fit) if trend else nan,
            trending=bool(trend and trend.trending),
            nearly_trending=bool(trend and (trend.nearly_trending or (worn and trend.wear_per_h > 0))),
            rate_change_probability=trend.rate_change_probability if trend else 0.0,
            calm_life=calm,
            upset=self.steps.upset,
            step_seen=bool(self.steps.unexplained),
            prior_share=sum(each.odds * (1 - each.own_share) for each in accounts) if fit.known else None,
            unlike_probability=self._is_of_another_size(limit)
            or sum(each.odds * each.guide.unlike for each in accounts if each.guide),
            plans={name: future.under(plan, life) for name, plan in plans.items()} if future else {},
            explanation=self._explanation(fit, limit),
        )

    def ageing(self, limit: Limit) -> tuple[History, Ageing]:
        history = self.duty.history()
        span = limit.wear - limit.new_wear
        ageing = fit_causes(self._cause_prior, history, *self.steps.record.points(), span)
        return history, self.baseline.out_of_season(ageing)

    def population(self, limit: Limit) -> Population | None:
        stack, earlier, span = self._knowledge.stack, self._knowledge.earlier, limit.wear - limit.new_wear
        if not span > 0 or not (stack.expected_life_h or earlier.lives):
            return None
        if self._is_indicator:
            earlier = NO_LIVES if self._is_of_another_size(limit) else earlier
            return population(earlier, stack.expected_life_h, limit.wear, priors.INDICATOR_LEAST_MISFIT)
        # Rounded, so that like stacks share the work, and a limit that creeps does not ask for it again and again.
        return population(earlier, stack.expected_life_h, float(f"{span / limit.new_value:.3g}"), priors.LEAST_MISFIT)

    def _is_of_another_size(self, limit: Limit) -> bool:
        """An indicator's loss is in its own unit, so it says nothing of one that starts far nearer its limit."""
        span, lives = limit.wear - limit.new_wear, self._knowledge.earlier.lives
        return bool(self._is_indicator and lives) and not any(
            span / priors.OTHER_SIZE < life.loss_at_limit(limit.wear) < span * priors.OTHER_SIZE for life in lives
        )

    def _fit(self, now_h: float, limit: Limit) -> _Fit | None:
        bins = self.steps.record.bins
        known = self.population(limit) if bins else None
        if bins < priors.FEWEST_BINS and not known:
            return None
        history, ageing = self.ageing(limit)
        fresh_knee = self.steps.fresh_knee(now_h)
        now_h += float(ageing.edges_h[-1] - history.edges_h[-1])
        trend = Trend(ageing.hours, ageing.wear, now_h, limit.wear) if bins >= priors.FEWEST_BINS else None
        return _Fit(history, ageing, now_h, trend, fresh_knee, known)

    def _account(self, fit: _Fit, limit: Limit, step: Reading, unseen: Reading, knee_odds: float) -> _Account:
        odds, more, trend = step.odds * unseen.odds, step.wear + unseen.wear, fit.trend
        steady_rate_sd = 0.0 if self._is_indicator else priors.STEADY_STACK_RATE_SD
        own = trend and trend.life(Limit(limit.wear - more, limit.sd), knee_odds, steady_rate_sd, fit.fresh_knee)
        if not fit.known:
            assert own
            return _Account(odds, more, own.cdf, own.landmarks_h(), None, 1.0)
        span, wear = limit.wear - limit.new_wear, fit.ageing.wear
        level = ((trend.wear if trend else float(wear[-1])) + more - limit.new_wear) / span
        record = Record(fit.ageing.hours, (wear + unseen.wear - limit.new_wear) / span, fit.now_h, level)
        if trend:
            record = record._replace(least_slope_per_h=(trend.wear_per_h - trend.wear_per_h_sd) / span)
        guide = guided(record, hypot(trend.wear_sd if trend else 0.0, limit.sd) / span, fit.known, self._length(fit))
        if fit.fresh_knee:
            guide = guide._replace(veto=1.0)
        if not own:
            return _Account(odds, more, guide.cdf, guide.landmarks_h(), guide, 0.0)

        def cdf(hours: Array) -> Array:
            by_guide, by_lines = guide.cdf(hours), own.lines.cdf(hours)
            by_trend = own.with_knee(hours, by_lines)
            by_guide = by_guide + guide.veto * np.maximum(by_lines - by_guide, 0.0)
            return by_guide + guide.own_share * (by_trend - by_guide)

        return _Account(odds, more, cdf, np.append(guide.landmarks_h(), own.landmarks_h()), guide, guide.own_share)

    def _length(self, fit: _Fit) -> Length:
        """The earlier lives' length, had they been run as this stack is."""
        assert fit.known
        length, duties = fit.known.length, [each.life.duty for each in fit.known.lived if each.life.duty]
        if not (duties and fit.history.spells):
            return length
        theirs = Spells(*np.array([Spells.of(duty) for duty in duties[:_DRAWN_LIVES]])[:, :, 0].T)
        hours = np.maximum(np.diff(fit.history.edges_h), 1e-9)
        faster, doubt = fit.ageing.weights.compared(fit.history.spells, hours, theirs, np.ones(len(theirs.load)))
        # The first days say little of the duty that a whole life will have.
        settled = hours.sum() / (hours.sum() + priors.DUTY_SETTLES * np.exp(length.centre))
        return Length(length.centre - settled * faster, hypot(length.scale, settled * doubt), length.freedom)

    def _mixed(self, accounts: Sequence[_Account]) -> Tabulated:
        bin_h, horizon_h = self._knowledge.stack.forecast.bin_h, self._knowledge.stack.forecast.horizon_h
        furthest_h = 20 * horizon_h  # a harsh plan brings that within the horizon
        landmarks_h = np.concatenate(
            [np.geomspace(bin_h / 10, furthest_h, 40), *(each.landmarks_h for each in accounts)]
        )
        return Tabulated.of(
            lambda hours: np.sum([each.odds * each.cdf(hours) for each in accounts], axis=0),
            np.minimum(np.maximum(landmarks_h, 0.0), furthest_h),
        )

    def _explanation(self, fit: _Fit, limit: Limit) -> Explanation:
        lived, span = fit.known.lived if fit.known else (), limit.wear - limit.new_wear
        return Explanation(
            causes=losses(fit.ageing.weights, self._knowledge.stack.model, fit.history),
            earlier_paths=[
                EarlierPath(each.life.name, np.array(each.life.hours), limit.new_wear + span * each.wear)
                for each in lived[:_DRAWN_LIVES]
            ],
            unexplained_steps_h=self.steps.unexplained_h,
            notes=self._knowledge.notes,
        )

    def _carried(self, now_h: float, limit: Limit) -> Prediction | None:
        """The last fit, counted down to now, while the bins since then can have changed next to nothing."""
        if not self._fitted:
            return None
        fitted_h, bins, phase, fitted_limit, prediction = self._fitted
        assert isinstance(prediction.life, Tabulated)
        passed_h, span = now_h - fitted_h, limit.wear - limit.new_wear
        longest_h = min(
            priors.REFIT_SHARE_OF_RECORD * (now_h - self.baseline.first_h),
            priors.REFIT_SHARE_OF_P05 * prediction.life.quantile_h(0.05) or inf,
        )
        same_limit = abs(limit.wear - fitted_limit.wear) + abs(limit.sd - fitted_limit.sd) <= 0.005 * abs(span)
        if not (0 < self._bins - bins < priors.REFIT_BINS and passed_h < longest_h):
            return None
        if not same_limit or phase != self.steps.phase:
            return None
        return replace(
            prediction,
            life=prediction.life.after(passed_h),
            calm_life=prediction.calm_life and prediction.calm_life.after(passed_h),
            wear=prediction.wear + (0.0 if isnan(prediction.wear_per_h) else passed_h * prediction.wear_per_h),
            plans={name: plan._replace(life=plan.life.after(passed_h)) for name, plan in prediction.plans.items()},
        )


def _latest_pace(fit: _Fit) -> float:
    """Equivalent hours in an operating hour, over the last twentieth of the record."""
    edges_h = fit.history.edges_h
    recent_h = float(edges_h[-1] - edges_h[0]) / 20
    return float(fit.ageing.edges_h[-1] - np.interp(edges_h[-1] - recent_h, edges_h, fit.ageing.edges_h)) / recent_h
