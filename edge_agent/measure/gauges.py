"""What wear is, and where it ends, for a fuel-cell stack and for an indicator."""

from math import nan
from typing import Any, Protocol

from edge_agent.bins import Limit, WearCurve
from edge_agent.config.stack import INDICATOR, StackSettings
from edge_agent.measure.sample import Sample
from edge_agent.measure.tracker import Tracker


class Gauge(Protocol):
    """`first_wear` is always the mean wear of the first hours."""

    @property
    def curve(self) -> WearCurve: ...

    @property
    def wear(self) -> float:
        """As of the last sample that was used; NaN before the first."""

    def update(self, sample: Sample, step_h: float) -> bool:
        """False if the sample was set aside as a spike."""

    def note_stop(self) -> None: ...

    def health(self, wear: float) -> float: ...

    def reference_voltage_v(self, wear: float) -> float | None: ...

    def stored_wear(self, wear: float, health: float) -> float: ...

    def new_wear(self, first_wear: float) -> float:
        """The wear of the stack when it was new."""

    def limit(self, first_wear: float) -> Limit: ...

    def loss_rates(self, wear_per_h: float, first_wear: float) -> tuple[float | None, float | None]:
        """In percent per 1000 h, and in µV/h per cell."""

    def state(self) -> dict[str, Any]: ...

    def restore(self, state: dict[str, Any]) -> bool:
        """False if the settings have changed so that the open bin's wear no longer adds up with new samples."""


def make_gauge(stack: StackSettings) -> Gauge:
    return IndicatorGauge(stack) if stack.model == INDICATOR else VoltageGauge(stack)


class _Straight:
    def wear_at(self, health: float) -> float:
        return health

    def health_at(self, wear: float) -> float:
        return wear


class IndicatorGauge:
    """Wear is the health value as it comes, negated if it falls."""

    curve = _Straight()

    def __init__(self, stack: StackSettings) -> None:
        above, below = stack.end_of_life.health_above, stack.end_of_life.health_below
        self._sign = -1.0 if above is None else 1.0
        self._limit = Limit(-(below or 0.0) if above is None else above)
        self.wear = nan

    def update(self, sample: Sample, step_h: float) -> bool:
        self.wear = self._sign * sample.health
        return True

    def note_stop(self) -> None:
        pass

    def health(self, wear: float) -> float:
        return self._sign * wear

    def reference_voltage_v(self, wear: float) -> None:
        return None

    def stored_wear(self, wear: float, health: float) -> float:
        return self._sign * health  # the limit may have changed sides since

    def new_wear(self, first_wear: float) -> float:
        return first_wear

    def limit(self, first_wear: float) -> Limit:
        return self._limit

    def loss_rates(self, wear_per_h: float, first_wear: float) -> tuple[float | None, None]:
        # An indicator's zero means nothing, so the percentage is of the way from new to the limit.
        span = self._limit.wear - first_wear
        return 1e5 * wear_per_h / span if span > 1e-100 else None, None

    def state(self) -> dict[str, Any]:
        return {"sign": self._sign, "health": self.health(self.wear)}

    def restore(self, state: dict[str, Any]) -> bool:
        self.wear = self._sign * state["health"]
        return bool(state["sign"] == self._sign)


class VoltageGauge:
    """Wear is the voltage lost per cell at the rated point, which can be observed whatever the model gets wrong."""

    def __init__(self, stack: StackSettings) -> None:
        assert stack.cells and stack.rated
        self.curve = Tracker(stack.physics())
        self._cells, self._new_v, self._end = stack.cells, stack.rated.voltage_v, stack.end_of_life
        metered = [kind for kind in ("fuel_flow", "air_flow", "inlet_temperature") if getattr(stack.signals, kind)]
        self._basis = {"parameters": stack.parameters.model_dump(mode="json"), "metered": metered}

    @property
    def wear(self) -> float:
        return self.curve.wear if self.curve.started else nan

    def update(self, sample: Sample, step_h: float) -> bool:
        return self.curve.update(sample, step_h)

    def note_stop(self) -> None:
        self.curve.note_stop()

    def health(self, wear: float) -> float:
        return self.curve.health_at(wear)

    def reference_voltage_v(self, wear: float) -> float:
        return self._cells * (self.curve.first_cell_v - wear)

    def stored_wear(self, wear: float, health: float) -> float:
        return wear

    def new_wear(self, first_wear: float) -> float:
        return self._wear_at(self._new_v) if self._new_v else first_wear

    def limit(self, first_wear: float) -> Limit:
        if self._end.health_above is not None:
            return Limit(self.curve.wear_at(self._end.health_above), self.curve.wear_sd)
        if self._end.voltage_v:
            return Limit(self._wear_at(self._end.voltage_v), self.curve.rated_voltage_sd)
        new_v = self.reference_voltage_v(self.new_wear(first_wear))
        wear = self._wear_at(new_v * (1 - (self._end.voltage_loss_percent or 0.0) / 100))
        return Limit(wear, self.curve.rated_voltage_sd if self._new_v else self.curve.wear_sd)

    def loss_rates(self, wear_per_h: float, first_wear: float) -> tuple[float, float]:
        new_cell_v = self.curve.first_cell_v - self.new_wear(first_wear)
        return 1e5 * wear_per_h / new_cell_v, 1e6 * wear_per_h

    def state(self) -> dict[str, Any]:
        first_cell_v = self.curve.first_cell_v if self.curve.started else None
        return {"basis": self._basis, "first_cell_v": first_cell_v, "tracker": self.curve.state()}

    def restore(self, state: dict[str, Any]) -> bool:
        self.curve.restore(state["tracker"])
        if state["basis"] != self._basis and self.curve.started:
            self.curve.relearn(state["first_cell_v"])
        return True

    def _wear_at(self, stack_v: float) -> float:
        return self.curve.first_cell_v - stack_v / self._cells
