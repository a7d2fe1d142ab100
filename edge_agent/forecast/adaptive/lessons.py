"""What a life has taught, in the form that an experience file keeps."""

from collections.abc import Iterable, Sequence
from hashlib import blake2s

import numpy as np

from edge_agent.config.knowledge import Note
from edge_agent.config.stack import INDICATOR, StackSettings
from edge_agent.core.bins import Bin
from edge_agent.forecast.adaptive import priors
from edge_agent.forecast.adaptive.method import Adaptive
from edge_agent.forecast.adaptive.steps import Step
from edge_agent.forecast.experience import EarlierLife, health_unit
from edge_agent.forecast.knowledge import Knowledge
from edge_agent.forecast.scale import wear_scale


class Lesson:
    """Takes one life's bins, in fixed memory."""

    def __init__(self, stack: StackSettings, notes: Iterable[Note] = ()) -> None:
        self._stack, self._scale, self._method = stack, wear_scale(stack), Adaptive(Knowledge(stack, [*notes]))
        self._mark = ""

    def add(self, closed: Bin) -> None:
        if not self._mark:  # to digits that an export keeps
            first = f"{closed.operating_hours:.6g} {closed.health:.7g} {round(closed.utc_s or 0)}"
            self._mark = blake2s(first.encode(), digest_size=6).hexdigest() if closed.utc_s else ""
        self._method.add(self._scale.take(closed), self._scale.limit)

    @property
    def limit(self) -> float:
        """The one that the life ran under, as `EarlierLife.loss_at_limit` takes it."""
        limit = self._scale.limit
        return limit.wear if self._stack.model == INDICATOR else (limit.wear - limit.new_wear) / limit.new_value

    @property
    def unexplained_steps(self) -> Sequence[Step]:
        return self._method.steps.unexplained

    def life(self, name: str) -> EarlierLife | None:
        """None if the record is too short to have a course."""
        stack, method, limit = self._stack, self._method, self._scale.limit
        method.steps.finish()
        if method.steps.record.bins < priors.FEWEST_BINS:
            return None
        history, ageing = method.ageing(limit)
        hours, wear = ageing.hours, ageing.wear
        # The points are means, so the last lies half a part before the record's end.
        hours, wear = np.append(hours, 1.5 * hours[-1] - hours[-2] / 2), np.append(wear, 1.5 * wear[-1] - wear[-2] / 2)
        for step in method.steps.unexplained:  # a loss that nothing explains may well have been damage
            wear = wear + max(step.size, 0.0) * (hours > step.at_h)
        new_wear = limit.new_wear - max(method.baseline.unseen(ageing, limit)).wear
        is_indicator, falls = stack.model == INDICATOR, stack.end_of_life.health_below is not None
        loss = (wear - new_wear) / (1.0 if is_indicator else limit.new_value)
        kept = np.diff(hours, prepend=0.0) > 1e-6 * hours[-1]
        weights = zip(ageing.weights.names, ageing.weights.mean, ageing.weights.sd, strict=True)
        duty = history.spells and history.spells.mean(np.diff(history.edges_h))
        return EarlierLife.model_validate(
            {
                "name": name,
                "mark": self._mark or None,
                "model": stack.model,
                "unit": health_unit(stack),
                "falls": falls,
                "new_health": self._scale.shown_health(new_wear) if is_indicator else None,
                "hours": [0.0, *(_rounded(value, 8) for value in hours[kept])],
                "loss": [0.0, *map(_rounded, loss[kept])],
                "duty": duty and {key: _rounded(value) for key, value in duty},
                "causes": {cause: {"value": _rounded(mean), "sd": _rounded(sd)} for cause, mean, sd in weights if duty},
            }
        )


def limit_of(stack: StackSettings) -> float | None:
    """As `Lesson.limit`, where the settings alone tell it."""
    end = stack.end_of_life
    if stack.model == INDICATOR:
        return end.health_above if end.health_below is None else -end.health_below
    if end.voltage_v and stack.rated and stack.rated.voltage_v:
        return 1 - end.voltage_v / stack.rated.voltage_v
    return end.voltage_loss_percent and end.voltage_loss_percent / 100


def _rounded(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")
