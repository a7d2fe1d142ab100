"""From bins to forecasts: the method predicts, and the outlook makes of that what an operator asks."""

from collections.abc import Iterable

from edge_agent.core.bins import Bin
from edge_agent.core.status import Explanation, Forecast, Life
from edge_agent.forecast.knowledge import Knowledge
from edge_agent.forecast.methods import make_method
from edge_agent.forecast.outlook import Outlook
from edge_agent.forecast.scale import wear_scale


class Forecaster:
    def __init__(self, knowledge: Knowledge) -> None:
        self.knowledge, stack = knowledge, knowledge.stack
        self.scale = wear_scale(stack)
        self.method = make_method(knowledge, self.scale)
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
        self.forecast = last
        self.forecast_on(last)

    def hours_until(self, date_s: float, from_s: float) -> float:
        """The operating hours between two dates, if the stack runs for the same share of the time as lately."""
        return (date_s - from_s) / 3600 * self._outlook.calendar.running_share

    def add(self, closed: Bin) -> None:
        self.method.add(self.scale.take(closed), self.scale.limit)
        self._outlook.calendar.take(closed)

    def forecast_on(self, closed: Bin) -> Forecast:
        """`closed` is the last bin that was added."""
        prediction = self.method.predict(closed.operating_hours, self.scale.limit)
        if prediction:
            self.life, self.explanation = prediction.life, prediction.explanation
            self.forecast = self._outlook.forecast(closed, self.forecast, prediction)
            return self.forecast
        return self.without_forecast(closed)

    def without_forecast(self, closed: Bin) -> Forecast:
        """The bin is kept all the same. The last remaining life does not stand in, but nothing has cleared an alarm."""
        last = self.forecast or Forecast(**closed.measurements())
        self.life, self.explanation = None, None
        self.forecast = Forecast(**closed.measurements(), warning=last.warning, alarm=last.alarm)
        return self.forecast
