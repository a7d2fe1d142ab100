"""The stage that takes wear from a sample: through the filter for a stack, and as it comes for an indicator."""

from math import nan
from typing import Any
from weakref import WeakValueDictionary

from edge_agent.config.stack import INDICATOR, StackSettings
from edge_agent.core.signals import KINDS
from edge_agent.measure.curve import Curve
from edge_agent.measure.hours import Timed
from edge_agent.measure.together import Stepping
from edge_agent.measure.tracker import Tracker
from edge_agent.models import MODELS

_NEAR_SHARE, _NEAR_WARMTH = 0.3, 0.25  # of the rated current, and of the model's range of working temperatures
_CURVES = WeakValueDictionary[str, Curve]()  # stacks that share one are stepped together


class IndicatorWear:
    """Wear is the health value as it comes, negated if it falls."""

    was_near_rated = True

    def __init__(self, stack: StackSettings) -> None:
        self.sign = -1.0 if stack.end_of_life.health_above is None else 1.0
        self.health = nan

    @property
    def wear(self) -> float:
        return self.sign * self.health

    def take(self, timed: Timed) -> Stepping[float | None]:
        yield from ()  # it needs no filter
        if not timed.sample:
            return None
        self.health = timed.sample.health
        return self.wear

    def health_at(self, wear: float) -> float:
        return self.sign * wear

    def reference_voltage_v(self, wear: float) -> None:
        return None

    def doubts(self) -> tuple[None, None]:
        return None, None


class VoltageWear:
    """Wear is a cell's change of voltage at the rated point, which can be observed whatever the model gets wrong."""

    def __init__(self, stack: StackSettings) -> None:
        assert stack.cells and stack.rated
        model, mapped = stack.physics(), [kind for kind in MODELS[stack.model].READS if getattr(stack.signals, kind)]
        self.influences = {kind: getattr(stack.rated, KINDS[kind].field) for kind in mapped if KINDS[kind].influence}
        alike = repr((stack.model, model.nameplate, stack.parameters, *self.influences))
        self.tracker = Tracker(_CURVES.setdefault(alike, Curve(model, self.influences)), self.influences)
        self.was_near_rated, self._direction = False, model.DIRECTION
        self._cells, self._rated = stack.cells, stack.rated
        self._near_k = _NEAR_WARMTH * model.WARM_WITHIN_K
        metered = [kind for kind in ("fuel_flow", "air_flow", "inlet_temperature") if getattr(stack.signals, kind)]
        # What the filter's curve was learnt under. If that changes, the curve is learnt again.
        parameters = stack.parameters.model_dump(mode="json", exclude=set(model.NOT_OF_THE_CURVE))
        self.basis: dict[str, Any] = {"parameters": parameters, "metered": metered}

    @property
    def wear(self) -> float:
        """As of the last sample that was used; NaN before the first."""
        return self.tracker.wear if self.tracker.started else nan

    def take(self, timed: Timed) -> Stepping[float | None]:
        """None if there is no sample, or it was set aside as a spike."""
        if not (sample := timed.sample):
            return None
        if timed.after_stop:
            self.tracker.note_stop()
        self.was_near_rated = self.was_near_rated or (
            abs(sample.current_a / self._rated.current_a - 1) < _NEAR_SHARE
            and abs(sample.temperature_c - self._rated.temperature_c) < self._near_k
        )
        return self.tracker.wear if (yield from self.tracker.update(sample, timed.step_h)) else None

    def health_at(self, wear: float) -> float:
        return self.tracker.health_at(wear)

    def reference_voltage_v(self, wear: float) -> float:
        return self._cells * (self.tracker.first_cell_v + self._direction * wear)

    def doubts(self) -> tuple[float, float]:
        """The standard deviations of wear, and of a cell's voltage at the rated point."""
        return self.tracker.wear_sd, self.tracker.rated_voltage_sd


WearSource = IndicatorWear | VoltageWear


def wear_source(stack: StackSettings) -> WearSource:
    return IndicatorWear(stack) if stack.model == INDICATOR else VoltageWear(stack)
