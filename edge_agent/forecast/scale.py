"""What a stack's wear means: where it began, where it ends, and the health that goes with it."""

from dataclasses import replace
from math import nan

from edge_agent.config.stack import INDICATOR, StackSettings
from edge_agent.core.bins import Bin
from edge_agent.forecast.base import Limit

_FIRST_HOURS = 8.0  # over which the stack's own state when new is learnt


class WearScale:
    """An indicator's: wear is the health value, negated if that falls."""

    def __init__(self, stack: StackSettings) -> None:
        self._end = stack.end_of_life
        self._sign = 1.0 if self._end.health_below is None else -1.0
        self.first_h, self._first_wear, self._first_bins = nan, 0.0, 0
        self.limit = Limit(nan)  # as known at the last bin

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
        health = self._end.health_below if self._end.health_above is None else self._end.health_above
        wear = self._sign * (health or 0.0)
        return Limit(wear, 0.0, self._first_wear, wear - self._first_wear)


class VoltageScale(WearScale):
    """A fuel cell's: wear is the voltage that a cell has lost at the rated point."""

    def __init__(self, stack: StackSettings) -> None:
        super().__init__(stack)
        assert stack.cells and stack.rated
        self._model, self._cells, self._new_v = stack.physics(), stack.cells, stack.rated.voltage_v
        self._unworn_v = self._model_unworn_v = nan  # a cell's at the rated point: as measured, and by the model alone

    def wear_at(self, health: float) -> float:
        return self._model_unworn_v - self._model_v(health)

    def health_at(self, wear: float) -> float:
        return self._model.health(self._model.rated, self._model.nameplate.rated_k, self._model_unworn_v - wear)

    def _on_scale(self, closed: Bin) -> Bin:
        self._unworn_v = (closed.reference_voltage_v or 0.0) / self._cells + closed.wear
        self._model_unworn_v = self._model_v(closed.health) + closed.wear
        return closed

    def _limit(self, closed: Bin) -> Limit:
        wear_sd, voltage_sd = closed.wear_sd or 0.0, closed.rated_voltage_sd or 0.0
        new_wear = self._unworn_v - self._new_v / self._cells if self._new_v else self._first_wear
        new_v = self._unworn_v - new_wear
        new = new_wear, new_v, bool(self._new_v)
        if self._end.health_above is not None:
            return Limit(self.wear_at(self._end.health_above), wear_sd, *new)
        if self._end.voltage_v:
            return Limit(self._unworn_v - self._end.voltage_v / self._cells, voltage_sd, *new)
        share = (self._end.voltage_loss_percent or 0.0) / 100
        return Limit(new_wear + share * new_v, voltage_sd if self._new_v else wear_sd, *new, share)

    def _model_v(self, health: float) -> float:
        return self._model.cell_voltage(self._model.rated, self._model.nameplate.rated_k, health)


def wear_scale(stack: StackSettings) -> WearScale:
    return WearScale(stack) if stack.model == INDICATOR else VoltageScale(stack)


def limit_of(stack: StackSettings) -> float | None:
    """As `EarlierLife.loss_at_limit` takes it, where the settings alone tell it."""
    end = stack.end_of_life
    if stack.model == INDICATOR:
        return end.health_above if end.health_below is None else -end.health_below
    if end.voltage_v and stack.rated and stack.rated.voltage_v:
        return 1 - end.voltage_v / stack.rated.voltage_v
    return end.voltage_loss_percent and end.voltage_loss_percent / 100
