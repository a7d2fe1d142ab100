"""What a stack's wear means: where it began, where it ends, and the health that goes with it."""

from collections.abc import Mapping
from dataclasses import replace
from math import nan

from edge_agent.config.stack import INDICATOR, StackSettings
from edge_agent.core.bins import Bin
from edge_agent.forecast.base import Limit
from edge_agent.models.criteria import CRITERIA

_FIRST_HOURS = 8.0  # over which the stack's own state when new is learnt
_USUAL_PERCENT = 10.0  # a unit for the wear of a stack that has no limit at its rated point


class WearScale:
    """An indicator's: wear is the health value, negated if that falls."""

    def __init__(self, limits: Mapping[str, float]) -> None:
        """`limits` are those keys of `end_of_life` that lie on this scale."""
        self._limits, self._sign = limits, -1.0 if "health_below" in limits else 1.0
        self.first_h, self._first_wear, self._first_bins = nan, 0.0, 0
        self.limit = Limit(nan)  # the nearest, as known at the last bin

    def take(self, closed: Bin) -> Bin:
        """The bin, with its wear on this scale."""
        closed = self._on_scale(closed)
        if not self._first_bins:
            self.first_h = closed.centre_h
        if closed.centre_h < self.first_h + _FIRST_HOURS:
            self._first_bins += 1
            self._first_wear += (closed.wear - self._first_wear) / self._first_bins
        self.limit = self._limit(closed)
        return closed

    def suits(self, closed: Bin) -> bool:
        return True

    def shown_health(self, wear: float) -> float:
        """As the user knows it. The two below are for methods, which want a health that rises with age."""
        return self._sign * self.health_at(wear)

    def wear_at(self, health: float) -> float:
        return health

    def health_at(self, wear: float) -> float:
        return wear

    def _on_scale(self, closed: Bin) -> Bin:
        wear = self._sign * closed.health  # the limit may have changed sides since the bin was stored
        return closed if wear == closed.wear else replace(closed, wear=wear)

    def _limit(self, closed: Bin) -> Limit:
        ((key, value),) = self._limits.items()
        return Limit(self._sign * value, 0.0, self._first_wear, self._sign * value - self._first_wear, key=key)


class AsRunScale(WearScale):
    """Wear is a temperature or a current, which the controller raises to hide the loss."""

    def suits(self, closed: Bin) -> bool:
        return getattr(closed, *self._limits) is not None

    def _on_scale(self, closed: Bin) -> Bin:
        value = getattr(closed, *self._limits)
        return replace(closed, wear=value, health=value, wear_sd=None)


class VoltageScale(WearScale):
    """A stack's: wear is how far a cell's voltage at the rated point has moved for the worse."""

    def __init__(self, limits: Mapping[str, float], stack: StackSettings) -> None:
        super().__init__(limits)
        assert stack.cells and stack.rated
        self._model, self._cells, self._new_v = stack.physics(), stack.cells, stack.rated.voltage_v
        self._direction = self._model.DIRECTION
        self._unworn_v = self._model_unworn_v = nan  # a cell's at the rated point: as measured, and by the model alone

    def wear_at(self, health: float) -> float:
        return self._direction * (self._model_v(health) - self._model_unworn_v)

    def health_at(self, wear: float) -> float:
        model = self._model
        return model.health(model.rated, model.nameplate.rated_k, self._model_unworn_v + self._direction * wear)

    def _on_scale(self, closed: Bin) -> Bin:
        self._unworn_v = (closed.reference_voltage_v or 0.0) / self._cells - self._direction * closed.wear
        self._model_unworn_v = self._model_v(closed.health) - self._direction * closed.wear
        return closed

    def _limit(self, closed: Bin) -> Limit:
        wear_sd, voltage_sd = closed.wear_sd or 0.0, closed.rated_voltage_sd or 0.0
        new_wear = self._wear_of(self._new_v / self._cells) if self._new_v else self._first_wear
        new = new_wear, self._unworn_v + self._direction * new_wear, bool(self._new_v)

        def limit(key: str, value: float) -> Limit:
            if not key or CRITERIA[key].from_new:
                sd = voltage_sd if self._new_v else wear_sd
                return Limit(new_wear + value / 100 * new[1], sd, *new, value / 100, key)
            if cell_v := CRITERIA[key].cell_v:
                return Limit(self._wear_of(cell_v(value, self._model)), voltage_sd, *new, key=key)
            return Limit(self.wear_at(value), wear_sd, *new, key=key)

        return min(limit(*each) for each in (self._limits or {"": _USUAL_PERCENT}).items())

    def _wear_of(self, cell_v: float) -> float:
        return self._direction * (cell_v - self._unworn_v)

    def _model_v(self, health: float) -> float:
        return float(self._model.cell_voltage(self._model.rated, self._model.nameplate.rated_k, health))


def wear_scales(stack: StackSettings) -> list[WearScale]:
    """First that of the stack's own wear. Limits share a scale where it is known which of them is the nearer."""
    limits = stack.end_of_life.given
    if stack.model == INDICATOR or not stack.rated:
        return [WearScale(limits)]
    as_run = [AsRunScale({key: limits.pop(key)}) for key in [*limits] if CRITERIA[key].as_run]
    from_unknown = {key: limits.pop(key) for key in [*limits] if CRITERIA[key].from_new and not stack.rated.voltage_v}
    return [*(VoltageScale(each, stack) for each in [*filter(None, (from_unknown, limits))] or [{}]), *as_run]


def wear_scale(stack: StackSettings) -> WearScale:
    return wear_scales(stack)[0]


def limit_of(stack: StackSettings) -> float | None:
    """As `EarlierLife.loss_at_limit` takes it, where the settings alone tell it."""
    end = stack.end_of_life
    if stack.model == INDICATOR or not (stack.rated and stack.cells):
        return end.health_above if end.health_below is None else -end.health_below
    shares = [value / 100 for key, value in end.given.items() if CRITERIA[key].from_new]
    if new_v := stack.rated.voltage_v:
        shares += [abs(stack.cells * cell_v / new_v - 1) for cell_v in stack.limit_voltages().values()]
    return min(shares, default=None)
