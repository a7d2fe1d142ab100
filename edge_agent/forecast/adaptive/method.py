"""The default method. It keeps the record, and reads all that it has to say from one posterior."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from math import exp, hypot, inf, nan

import numpy as np

from edge_agent.config.knowledge import Plan
from edge_agent.core.bins import Bin
from edge_agent.core.status import EarlierPath, Explanation
from edge_agent.forecast.adaptive import future, prior
from edge_agent.forecast.adaptive.causes import Duties, Weights, paces, shares
from edge_agent.forecast.adaptive.changes import ChangePoints
from edge_agent.forecast.adaptive.length import LengthPrior, StudentT
from edge_agent.forecast.adaptive.life import Life
from edge_agent.forecast.adaptive.population import Population, paths_of, population
from edge_agent.forecast.adaptive.posterior import Beliefs, Posterior, Readings
from edge_agent.forecast.adaptive.record import Record
from edge_agent.forecast.base import Limit, Prediction
from edge_agent.forecast.knowledge import NO_LIVES, EarlierLives, Knowledge
from edge_agent.forecast.tabulated import Tabulated
from edge_agent.models import MODELS

FEWEST_READINGS, _SHORTEST_RECORD = 4, 19  # the second in bins
_GLOOMY = 0.65  # the chance of that reading of an unexplained step which leaves less life: late is worse than early
_UPSET_STAYS = 0.2
_TREND_Z = 2.5, 1.5  # standard errors, to begin believing in a trend and to go on
_OTHER_SIZE = 3.0  # an indicator whose span differs by this factor from every earlier one's is another thing
# The posterior moves slowly, so between fits the last forecast is counted down. Whichever of these has passed first:
REFIT_BINS, _REFIT_SHARE_OF_RECORD, _REFIT_SHARE_OF_P05 = 96, 0.02, 0.05


class Adaptive:
    def __init__(self, knowledge: Knowledge) -> None:
        stack, self._knowledge = knowledge.stack, knowledge
        self._model = MODELS.get(stack.model)
        self._usual_causes = self._model.CAUSES if self._model else {}
        self._causes = Weights.prior(self._usual_causes, knowledge.earlier.lives)
        self._record = Record(stack.rated)
        self.changes = ChangePoints(
            self._record,
            knowledge.notes,
            stack.forecast.bin_h,
            stack.longest_upset_h,
            prior.prior_of(stack.model).least_step,
        )
        self._bins = 0
        self._fitted: tuple[float, int, object, Limit, Prediction] | None = None

    def add(self, closed: Bin, limit: Limit) -> None:
        self._bins += 1
        self.changes.add(closed, limit.span)

    def predict(self, now_h: float, limit: Limit) -> Prediction | None:
        news = len(self.changes.steps), self.changes.upset and self._bins
        if self._fitted and self._fitted[2] == news and (carried := self._carried(now_h, limit)):
            return carried
        prediction = self.predict_afresh(now_h, limit, self._knowledge.stack.plans)
        self._fitted = (now_h, self._bins, news, limit, prediction) if prediction else None
        return prediction

    def posterior(self, now_h: float, limit: Limit, asked_h: Sequence[float] = ()) -> Posterior | None:
        """None while there are too few readings."""
        if not (readings := self._readings(now_h, limit)):
            return None
        beliefs = self._beliefs(limit, readings.duties)
        watched = (now_h - self._record.first_h) / self._knowledge.stack.forecast.bin_h
        enough = len(readings.hours) >= FEWEST_READINGS and watched >= _SHORTEST_RECORD
        return Posterior(readings, beliefs, asked_h) if enough or beliefs.length.known else None

    def predict_afresh(self, now_h: float, limit: Limit, plans: Mapping[str, Plan]) -> Prediction | None:
        if not (posterior := self.posterior(now_h, limit)):
            return None
        stack, readings, length = self._knowledge.stack, posterior.readings, posterior.beliefs.length
        blur, duties, calendar_h = posterior.beliefs.prior.blur, readings.duties, self._record.sums().calendar_h

        def expected(life: Life) -> Tabulated:
            return (
                future.as_so_far(life, blur, posterior.causes, duties, calendar_h) if duties else life.tabulated(blur)
            )

        steps, upset = self._steps(posterior), self._upset(now_h, limit)
        life = posterior.life([(a * b, x + y) for (a, x), (b, y) in product(steps, upset)])
        (level, wear), damage = posterior.moments(slice(2))[0], max(steps)[1]
        watched_h = max(now_h - readings.hours[0], 1e-6)
        before, _, lately = posterior.rates(now_h - watched_h * np.array([0.7, 0.4, 0.05, 0.0]))
        trending, pace, planned = posterior.trend_z > _TREND_Z[0], 1.0, {}
        if duties and stack.rated and self._model:
            pace = float(np.average(paces(posterior.causes.mean, duties)[0][-4:], weights=duties.hours[-4:]))
            pace /= np.average(paces(posterior.causes.mean, duties)[0], weights=duties.hours)
            given = blur, posterior.causes, duties, future.last_year(duties, calendar_h), stack.rated
            planned = {
                name: future.under(plan, life, *given, self._model.WARM_WITHIN_K / 8) for name, plan in plans.items()
            }
        lost = max(wear + damage - level, 1e-9)
        return Prediction(
            expected(life),
            wear=limit.new_wear + limit.span * (wear + damage),
            wear_per_h=limit.span * pace * float(lately @ posterior.weights)
            if len(readings.hours) >= FEWEST_READINGS
            else nan,
            trending=trending,
            nearly_trending=posterior.trend_z > _TREND_Z[1] or lost > 0.2,
            rate_change_probability=float(posterior.weights @ (abs(lately - before) > abs(before) / 4)) * trending,
            limit=limit._replace(
                wear=limit.wear + limit.span * level * (1 - readings.level_share),
                new_wear=limit.new_wear + limit.span * level * (not readings.new_known),
            ),
            calm_life=expected(posterior.life(steps)) if len(upset) > 1 else None,
            upset=self.changes.upset,
            step_seen=bool(self.changes.unexplained),
            prior_share=length.share(posterior.log_length, posterior.weights),
            unlike_probability=self._is_of_another_size(limit)
            or length.contradicted(posterior.log_length, posterior.weights),
            plans=planned,
            explanation=Explanation(
                causes=[*shares(posterior.causes, self._usual_causes, duties, min(max(damage / lost, 0), 1))]
                if duties
                else (),
                earlier_paths=self._earlier_paths(limit),
                unexplained_steps_h=[step.at_h for step in self.changes.unexplained]
                + ([self.changes.excursion.began_h] if self.changes.excursion and self.changes.upset else []),
                notes=self._knowledge.notes,
            ),
        )

    def _readings(self, now_h: float, limit: Limit) -> Readings | None:
        sums, away, span = self._record.sums(), self.changes.excursion, limit.span
        used = (sums.readings > 0) & (np.arange(len(sums.cut)) < (sums.cut.nonzero()[0][-1] if away else inf))
        if not used.any():
            return None
        hours, wear, wear_sd, *season = np.array(sums[4:9])[:, used] / sums.readings[used]
        reversible = self._model.REVERSIBLE_SHARE * limit.new_value if self._model and limit.loss_share else 0.0
        return Readings(
            hours,
            (wear - limit.new_wear) / span,
            sums.readings[used],
            max(now_h, 1e-6),
            limit=(limit.wear - limit.new_wear) / span,
            level_share=limit.loss_share if limit.loss_share and not limit.new_known else 1.0,
            new_known=limit.new_known,
            offset_sd=hypot(0.4 * limit.sd, reversible) / span,
            filter_sd=wear_sd / span,
            season=season,
            steps=[step._replace(size=step.size / span) for step in self.changes.steps],
            edges_h=self._record.first_h + np.append(0.0, sums.span_h.cumsum()),
            duties=Duties.on_record(sums),
        )

    def _experience(self, limit: Limit) -> tuple[EarlierLives, float, prior.Prior]:
        numbers, earlier = prior.prior_of(self._knowledge.stack.model), self._knowledge.earlier
        if not earlier.lives or limit.wear <= limit.new_wear or self._is_of_another_size(limit):
            return NO_LIVES, 0.0, numbers
        # Rounded, so that like stacks share the work, and a limit that creeps does not ask for it again and again.
        return earlier, float(f"{limit.span / limit.new_value:.3g}") if self._model else limit.wear, numbers

    def _beliefs(self, limit: Limit, duties: Duties | None) -> Beliefs:
        _, _, numbers = experience = self._experience(limit)
        known, sheet_h = population(*experience), self._knowledge.stack.expected_life_h
        length = known and self._at_own_duty(known, duties)
        if sheet_h:
            length = length & StudentT.of_data_sheet(sheet_h) if length else StudentT.of_data_sheet(sheet_h)
        return Beliefs(numbers, paths_of(*experience), LengthPrior(length, numbers.scale_free), self._causes)

    def _at_own_duty(self, known: Population, duties: Duties | None) -> StudentT:
        length, theirs = known.length, [each.life.duty for each in known.lived[:24] if each.life.duty]
        if not (duties and theirs):
            return length
        faster, watched_h = self._causes.compared(duties, Duties.of(theirs)), duties.hours.sum()
        settled = watched_h / (watched_h + 0.02 * exp(length.centre))  # the first days say little of a life's duty
        return StudentT(length.centre - settled * faster.mean, hypot(length.scale, settled * faster.sd), length.freedom)

    def _is_of_another_size(self, limit: Limit) -> bool:
        """An indicator's loss is in its own unit, so it says nothing of one that starts far nearer its limit."""
        ratios = [
            life.loss_at_limit(limit.wear) / limit.span for life in self._knowledge.earlier.lives if not self._model
        ]
        return bool(ratios) and not any(1 / _OTHER_SIZE < ratio < _OTHER_SIZE for ratio in ratios)

    def _steps(self, posterior: Posterior) -> list[tuple[float, float]]:
        """The lasting wear that steps have added, with its chance. One that nothing explains may be a new sensor."""
        sizes = dict.fromkeys(("", "sensor", "repair"), 0.0)
        for step, size in zip(posterior.readings.steps, posterior.step_sizes.tolist(), strict=True):
            sizes[step.kind] += size
        repaired, unexplained = sizes["repair"], sizes[""]
        if not unexplained:
            return [(1.0, repaired)]
        return [(_GLOOMY, repaired + max(unexplained, 0.0)), (1 - _GLOOMY, repaired + min(unexplained, 0.0))]

    def _upset(self, now_h: float, limit: Limit) -> list[tuple[float, float]]:
        if not ((away := self.changes.excursion) and self.changes.upset):
            return [(1.0, 0.0)]
        stays = _UPSET_STAYS + (_GLOOMY - _UPSET_STAYS) * min((now_h - away.began_h) / (away.longest_h + 1e-9), 1) ** 4
        return [(1 - stays, 0.0), (stays, away.size / limit.span)]

    def _earlier_paths(self, limit: Limit) -> list[EarlierPath]:
        known = population(*self._experience(limit))
        return [
            EarlierPath(each.life.name, np.array(each.life.hours), limit.new_wear + limit.span * each.wear)
            for each in (known.lived[:24] if known else ())
        ]

    def _carried(self, now_h: float, limit: Limit) -> Prediction | None:
        """The last fit, counted down to now, if the bins since then can have changed next to nothing."""
        assert self._fitted
        fitted_h, bins, _, fitted_limit, prediction = self._fitted
        assert isinstance(prediction.life, Tabulated)
        passed_h, early_h = now_h - fitted_h, prediction.life.quantile_h(0.05) or inf
        longest_h = min(_REFIT_SHARE_OF_RECORD * (now_h - self._record.first_h), _REFIT_SHARE_OF_P05 * early_h)
        if (
            not (0 < self._bins - bins < REFIT_BINS and passed_h < longest_h)
            or abs(limit.wear - fitted_limit.wear) > 0.02 * limit.span
        ):
            return None
        return replace(
            prediction,
            life=prediction.life.after(passed_h),
            calm_life=prediction.calm_life and prediction.calm_life.after(passed_h),
            wear=prediction.wear + passed_h * float(np.nan_to_num(prediction.wear_per_h)),
            plans={name: plan._replace(life=plan.life.after(passed_h)) for name, plan in prediction.plans.items()},
        )
