"""What a life has taught, in the form that an experience file keeps."""

from collections.abc import Iterable

import numpy as np

from edge_agent.config.knowledge import Note
from edge_agent.config.stack import INDICATOR, StackSettings
from edge_agent.core.bins import Bin
from edge_agent.forecast.adaptive import Adaptive, Step
from edge_agent.forecast.causes import CAUSES
from edge_agent.forecast.experience import EarlierLife, Fingerprint, health_unit
from edge_agent.forecast.knowledge import Knowledge
from edge_agent.forecast.scale import wear_scale


class Learner:
    """Takes one life's bins, in fixed memory."""

    def __init__(self, stack: StackSettings, notes: Iterable[Note] = ()) -> None:
        self._stack, self._scale, self._method = stack, wear_scale(stack), Adaptive(Knowledge(stack, [*notes]))
        self._fingerprint, self._now_h = Fingerprint(), 0.0

    def add(self, closed: Bin) -> None:
        self._fingerprint.add(closed)
        self._method.add(self._scale.take(closed), self._scale.limit)
        self._now_h = closed.operating_hours

    @property
    def limit(self) -> float:
        """The one that the life ran under, as `EarlierLife.loss_at_limit` takes it."""
        limit = self._scale.limit
        return limit.wear if self._stack.model == INDICATOR else (limit.wear - limit.new_wear) / limit.new_value

    @property
    def unexplained_steps(self) -> list[Step]:
        return self._method.changes.unexplained

    def life(self, name: str) -> EarlierLife | None:
        """None if the record is too short to have a path."""
        stack, limit = self._stack, self._scale.limit
        if not (posterior := self._method.posterior(self._now_h, limit)) or len(posterior.ages) < 4:
            return None
        readings, hours, wear = posterior.readings, posterior.ages, posterior.cleaned
        for step, size in zip(readings.steps, posterior.step_sizes, strict=True):
            if step.kind != "sensor" and size > 0:  # a loss that nothing explains may well have been damage
                wear = wear + size * (readings.hours > step.at_h)
        # The points are means, so the last lies before the record's end.
        beyond_h = min(self._now_h - readings.hours[-1], hours[-1] - hours[-2])
        wear = np.append(wear, wear[-1] + beyond_h * (wear[-1] - wear[-3]) / (hours[-1] - hours[-3]))
        hours = np.append(hours, hours[-1] + beyond_h)
        level = 0.0 if readings.new_known else float(posterior.moments(slice(1))[0][0])
        is_indicator = stack.model == INDICATOR
        loss = (wear - level) * limit.span / (1.0 if is_indicator else limit.new_value)
        kept = np.diff(hours, prepend=0.0) > 1e-6 * hours[-1]
        weights = zip(CAUSES, posterior.causes.mean, posterior.causes.sd, strict=True)
        duty = stack.rated and readings.duties and readings.duties.mean()
        return EarlierLife.model_validate(
            {
                "name": name,
                "mark": self._fingerprint.mark,
                "model": stack.model,
                "unit": health_unit(stack),
                "falls": stack.end_of_life.health_below is not None,
                "new_health": self._scale.shown_health(limit.new_wear + level * limit.span) if is_indicator else None,
                "hours": [0.0, *(_rounded(value, 8) for value in hours[kept])],
                "loss": [0.0, *map(_rounded, loss[kept])],
                "duty": duty and {key: _rounded(value) for key, value in duty.items()},
                "causes": {
                    cause: {"value": _rounded(mean), "sd": _rounded(sd)}
                    for cause, mean, sd in weights
                    if readings.duties and mean > -20
                },
            }
        )


def _rounded(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")
