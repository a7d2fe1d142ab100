"""The default method. It keeps the record, and reads all that it has to say from one posterior."""

from collections.abc import Iterator, Mapping, Sequence
from math import hypot, inf, nan

import numpy as np

from edge_agent.config.knowledge import Plan
from edge_agent.core.bins import Bin
from edge_agent.core.status import EarlierPath, Explanation, Wanted
from edge_agent.forecast.adaptive import future
from edge_agent.forecast.adaptive.changes import ChangePoints
from edge_agent.forecast.adaptive.earlier import Population, beliefs, population
from edge_agent.forecast.adaptive.length import StudentT
from edge_agent.forecast.adaptive.life import Life
from edge_agent.forecast.adaptive.posterior import Posterior
from edge_agent.forecast.adaptive.prior import prior_of
from edge_agent.forecast.adaptive.terms import Readings
from edge_agent.forecast.base import Limit, Prediction
from edge_agent.forecast.causes import Weights, paces, shares
from edge_agent.forecast.countdown import Countdown
from edge_agent.forecast.knowledge import Knowledge
from edge_agent.forecast.tabulated import Tabulated
from edge_agent.models import MODELS, causes_of

FEWEST_READINGS, _SHORTEST_RECORD = 4, 8  # the second in bins
_TREND_Z = 2.5, 1.5  # standard errors, to begin believing in a trend and to go on


class Adaptive:
    def __init__(self, knowledge: Knowledge) -> None:
        self._knowledge, self._stack, self._model = knowledge, knowledge.stack, MODELS.get(knowledge.stack.model)
        self._causes = Weights.prior(causes_of(self._stack.model), knowledge.earlier.lives)
        self.changes = ChangePoints(self._stack, knowledge.notes, prior_of(self._stack.model).least_step)
        self._bins = 0
        self._last: Countdown | None = None

    def add(self, closed: Bin, limit: Limit) -> None:
        self._bins += 1
        self.changes.add(closed, limit.span)

    def predict(self, now_h: float, limit: Limit) -> Prediction | None:
        given = self._bins, self.changes.course.level, limit, self.changes.news
        if self._last and (prediction := self._last.at(now_h, *given)):
            return prediction
        if not (prediction := self.predict_under(self._stack.plans, now_h, limit)):
            return None
        fit = Countdown(prediction, now_h, now_h - self.changes.record.first_h, *given)
        self._last = self._last.handed_over(fit) if self._last else fit
        return self._last.prediction

    def expected_length(self, limit: Limit) -> StudentT | None:
        """What the data sheet and experience alone say of the logarithm of the life's length."""
        return beliefs(self._stack, self._population(limit), self._causes, None).length.known

    def posterior(self, now_h: float, limit: Limit, asked_h: Sequence[float] = ()) -> Posterior | None:
        """None while there are too few readings."""
        if not (readings := self._readings(now_h, limit)):
            return None
        believed = beliefs(self._stack, self._population(limit), self._causes, readings)
        watched_h = now_h - self.changes.record.first_h
        enough = len(readings.hours) >= FEWEST_READINGS and watched_h >= _SHORTEST_RECORD * self._stack.forecast.bin_h
        return Posterior(readings, believed, asked_h) if enough or believed.length.known else None

    def predict_under(self, plans: Mapping[str, Plan], now_h: float, limit: Limit) -> Prediction | None:
        if not (posterior := self.posterior(now_h, limit)):
            return None
        readings, weights, changes = posterior.readings, posterior.causes, self.changes
        duties = readings.duties
        recent = duties and duties.of_last_year(changes.record.sums().calendar_h)

        def expected(life: Life) -> Tabulated:
            return future.as_lately(life, weights, duties, recent) if duties and recent else life.tabulated()

        steps = changes.lasting(posterior.step_sizes)
        life = posterior.life(changes.with_upset(steps, now_h, limit.span))
        (level, wear), damage = posterior.moments(slice(2))[0], max(steps)[1]
        before, _, lately = posterior.rates(now_h - (now_h - readings.hours[0] + 1e-6) * np.array([0.7, 0.4, 0.05, 0]))
        rate, planned, lost = float(lately @ posterior.weights), {}, max(float(wear + damage - level), 1e-9)
        if duties and recent:
            pace = paces(weights.mean, duties)[0]
            rate *= float(np.average(pace[-4:], weights=duties.hours[-4:]) / np.average(pace, weights=duties.hours))
            if self._model and (rated := self._stack.rated):
                given = life, weights, duties, recent, rated, self._model.WARM_WITHIN_K / 8
                planned = {name: future.under(plan, *given) for name, plan in plans.items()}
        prior_share, unlike = posterior.beliefs.length.judged(posterior.log_length, posterior.weights)
        trending, known = posterior.trend_z > _TREND_Z[0] and rate > 0, self._population(limit)
        return Prediction(
            table := expected(life),
            wear=limit.new_wear + limit.span * (wear + damage),
            wear_per_h=limit.span * rate if len(readings.hours) >= FEWEST_READINGS else nan,
            trending=trending,
            nearly_trending=(posterior.trend_z > _TREND_Z[1] and rate > 0) or lost > 0.2,
            rate_change_probability=float(posterior.weights @ (abs(lately - before) > abs(before) / 4)) * trending,
            limit=limit._replace(
                wear=limit.wear + limit.span * level * (1 - readings.level_share),
                new_wear=limit.new_wear + limit.span * level * (not readings.new_known),
            ),
            bend=limit.span * _bend(posterior, rate) if self._stack.costs else 0.0,
            calm_life=expected(posterior.life(steps)) if changes.upset else None,
            upset=changes.upset,
            step_seen=bool(changes.unexplained),
            prior_share=prior_share,
            unlike_probability=1.0 if self._knowledge.earlier.are_of_another_size(limit) else unlike,
            plans=planned,
            explanation=Explanation(
                causes=[*shares(weights, causes_of(self._stack.model), duties, damage / lost)] if duties else (),
                earlier_paths=[
                    EarlierPath(each.life.name, np.array(each.life.hours), limit.new_wear + limit.span * each.wear)
                    for each in (known.lived[:24] if known else ())
                ],
                unexplained_steps_h=changes.unexplained_h,
                notes=self._knowledge.notes,
                wanted=[*_wanted(posterior, table)],
            ),
        )

    def _readings(self, now_h: float, limit: Limit) -> Readings | None:
        sums, span = self.changes.record.sums(), limit.span
        before = sums.cut.nonzero()[0][-1] if self.changes.excursion else inf
        if not (used := (sums.readings > 0) & (np.arange(len(sums.cut)) < before)).any():
            return None
        totals = np.array([sums.centre_h, sums.wear, sums.wear_sd, sums.cosine, sums.sine])
        hours, wear, wear_sd, *season = totals[:, used] / sums.readings[used]
        from_new = limit.loss_share or limit.new_known
        reversible = self._model.REVERSIBLE_SHARE * limit.new_value if self._model and from_new else 0.0
        return Readings(
            hours,
            (wear - limit.new_wear) / span,
            sums.readings[used],
            max(now_h, 1e-6),
            span,
            limit=(limit.wear - limit.new_wear) / span,
            level_share=limit.loss_share if limit.loss_share and not limit.new_known else 1.0,
            new_known=limit.new_known,
            offset_sd=hypot(0.4 * limit.sd, reversible) / span,
            filter_sd=wear_sd / span,
            season=[prior_of(self._stack.model).season * wave for wave in season],
            steps=[step._replace(size=step.size / span) for step in self.changes.steps],
            duties=sums.duties(self._stack.rated),
        )

    def _population(self, limit: Limit) -> Population | None:
        earlier = self._knowledge.earlier
        if not earlier.lives or limit.wear <= limit.new_wear or earlier.are_of_another_size(limit):
            return None
        # Rounded, so that like stacks share the work, and a limit that creeps does not ask for it again and again.
        return population(earlier, float(f"{limit.span / limit.new_value:.3g}") if self._model else limit.wear)


def _bend(posterior: Posterior, rate: float) -> float:
    hours = np.linspace(0, posterior.readings.now_h, 17)
    return float((posterior.rates(hours) @ posterior.weights - rate) @ np.diff(hours**2 / 2))


def _wanted(posterior: Posterior, life: Tabulated) -> Iterator[Wanted]:
    readings, (low_h, median_h, high_h) = posterior.readings, map(life.quantile_h, (0.05, 0.5, 0.95))
    if readings.level_share < 1 and readings.hours[0] > 0.1 * (readings.now_h + median_h):
        yield Wanted.NEW_VOLTAGE
    if not posterior.beliefs.length.known and high_h > 8 * low_h and median_h > readings.now_h:
        yield Wanted.DATA_SHEET
    if readings.duties and np.max(readings.filter_sd) > 0.2 and np.diff(readings.duties.warmer_k[[0, -1]]) > 5:
        yield Wanted.TEMPERATURE_STEP
