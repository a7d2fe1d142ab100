"""From bins to forecasts: the method predicts, and the outlook makes of that what an operator asks."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from edge_agent.config.knowledge import Plan
from edge_agent.core.bins import Bin
from edge_agent.core.status import Explanation, Forecast, Life
from edge_agent.forecast.adaptive import Adaptive
from edge_agent.forecast.base import Prediction
from edge_agent.forecast.costs import Costing
from edge_agent.forecast.first_met import first_met
from edge_agent.forecast.knowledge import Knowledge
from edge_agent.forecast.methods import make_method
from edge_agent.forecast.outlook import Outlook
from edge_agent.forecast.scale import AsRunScale, wear_scales

_RUN_UP = 0.25  # of a record. A fit takes over from those before it by degrees, so the latest are made again


class Forecaster:
    def __init__(self, knowledge: Knowledge) -> None:
        self.knowledge, stack = knowledge, knowledge.stack
        # Earlier lives are records of wear, and say nothing of how a controller hides it.
        self._tracks = [
            (scale, make_method(Knowledge(stack, knowledge.notes) if type(scale) is AsRunScale else knowledge, scale))
            for scale in wear_scales(stack)
        ]
        self.scale, self.method = self._tracks[0]
        self._costing = Costing(stack) if stack.costs else None
        self._outlook = Outlook(stack, self.scale)
        self.forecast: Forecast | None = None
        self.life: Life | None = None
        self.explanation: Explanation | None = None

    def take(self, closed: Bin) -> Forecast:
        self.add(closed)
        return self.forecast_on(closed)

    def go_through(self, bins: Iterable[Bin], last: Forecast) -> None:
        """Take stored bins, and forecast on the last alone. The flags carry on as they stood in `last`."""
        for closed in bins:
            self.add(closed)
            if 0 < last.centre_h - closed.centre_h < _RUN_UP * (last.centre_h - self.scale.first_h):
                self.predict(closed.operating_hours)
        self.forecast = last
        self.forecast_on(last)

    def hours_until(self, date_s: float, from_s: float) -> float:
        """The operating hours between two dates, if the stack runs for the same share of the time as lately."""
        return (date_s - from_s) / 3600 * self._outlook.calendar.running_share

    def add(self, closed: Bin) -> None:
        for scale, method in self._tracks:
            if scale.suits(closed):
                method.add(scale.take(closed), scale.limit)
        self._outlook.calendar.take(closed)
        if self._costing:
            self._costing.take(closed)

    def predict(self, now_h: float, plans: Mapping[str, Plan] | None = None) -> Prediction | None:
        """Under the stack's own plans, or under others if the method knows how."""
        found = []
        for scale, method in self._tracks:
            if plans is not None and isinstance(method, Adaptive):
                prediction = method.predict_under(plans, now_h, scale.limit)
            else:
                prediction = method.predict(now_h, scale.limit)
            found.append(prediction and (prediction if prediction.limit else replace(prediction, limit=scale.limit)))
        return found[0] and first_met(found[0], [*filter(None, found[1:])])

    def forecast_on(self, closed: Bin) -> Forecast:
        """`closed` is the last bin that was added."""
        if prediction := self.predict(closed.operating_hours):
            self.life, self.explanation = prediction.life, prediction.explanation
            self.forecast = self._outlook.forecast(closed, self.forecast, prediction)
            if self._costing:
                self.forecast = self._costing.priced(self.forecast, prediction)
                gains = self._costing.plan_gains(self.forecast)
                self.explanation = self.explanation and replace(self.explanation, plan_gains=gains)
            return self.forecast
        return self.without_forecast(closed)

    def without_forecast(self, closed: Bin) -> Forecast:
        """The bin is kept all the same. The last remaining life does not stand in, but nothing has cleared an alarm."""
        last = self.forecast or Forecast(**closed.measurements())
        self.life, self.explanation = None, None
        self.forecast = Forecast(**closed.measurements(), warning=last.warning, alarm=last.alarm)
        return self.forecast
