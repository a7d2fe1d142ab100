"""What wear costs in energy, when a new stack pays for itself, and what a plan is worth."""

from dataclasses import replace
from math import exp, sqrt

from edge_agent.config.stack import StackSettings
from edge_agent.core.bins import Bin
from edge_agent.core.status import Forecast, State
from edge_agent.forecast.base import Prediction
from edge_agent.forecast.causes import YEAR_H


class Costing:
    def __init__(self, stack: StackSettings) -> None:
        self._stack, self._last_h = stack, 0.0
        self._hours = self._ampere_hours = 0.0  # of the last year or so

    def take(self, closed: Bin) -> None:
        span_h, self._last_h = closed.operating_hours - self._last_h, closed.operating_hours
        if closed.current_a is not None and span_h > 0:
            kept, weight = exp(-span_h / YEAR_H), min(span_h, self._stack.forecast.bin_h)
            self._hours, self._ampere_hours = (
                kept * self._hours + weight,
                kept * self._ampere_hours + weight * closed.current_a,
            )

    def priced(self, forecast: Forecast, prediction: Prediction) -> Forecast:
        """A swap pays once an hour on this stack costs more than the mean hour of its life, its price included.

        With c(t) for what wear costs in an hour, that is when ∫ t dc reaches the price.
        """
        if not ((costs := self._stack.costs) and self._stack.cells and (limit := prediction.limit)):
            return forecast
        per_volt = costs.energy_per_kwh * self._stack.cells * self._current_a / 1000
        swap_h, rising = None, per_volt * prediction.wear_per_h
        if rising > 0 and forecast.state is not State.NO_TREND:
            best_h = sqrt(2 * max(costs.stack - per_volt * prediction.bend, 0.0) / rising)
            swap_h = min(max(best_h - forecast.operating_hours, 0.0), self._stack.forecast.horizon_h)
        lost_v = max(prediction.wear - limit.new_wear, 0.0)
        return replace(forecast, swap_pays_in_h=swap_h, wear_cost_per_h=per_volt * lost_v)

    def plan_gains(self, forecast: Forecast) -> dict[str, float]:
        """A stack is bought for the charge that passes it in its life. A plan gains that share of its price."""
        if not ((costs := self._stack.costs) and (left_h := forecast.median_h) is not None):
            return {}
        life_h = max(forecast.operating_hours + left_h, 1e-9)
        usual_a = self._current_a
        loads = {name: (plan.current_a or usual_a) / usual_a for name, plan in self._stack.plans.items()}
        return {
            name: costs.stack * (plan.rul.quantiles_h[0.5] * loads[name] - left_h) / life_h
            for name, plan in forecast.plans.items()
        }

    @property
    def _current_a(self) -> float:
        assert self._stack.rated
        return self._ampere_hours / self._hours if self._ampere_hours > 0 else self._stack.rated.current_a
