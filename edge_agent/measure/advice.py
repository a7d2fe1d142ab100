"""What measuring has to tell the user: the fate of the samples, and signs that the settings do not fit the stack."""

from collections import Counter, deque
from math import isnan, nan

from edge_agent.config.stack import StackSettings
from edge_agent.core.bins import Bin
from edge_agent.core.status import Event
from edge_agent.models.criteria import CRITERIA

_SETTLED_H = 100.0  # of watching, by which a stack has shown where it runs
_NO_LONGER_NEW_H = 500.0
_BETTER_THAN_NEW = 0.03


class Advice:
    def __init__(self, stack: StackSettings) -> None:
        self._stack = stack
        self.first_h = nan  # the centre of the life's first bin
        self.fates: Counter[str] = Counter()  # samples, by what became of them
        self.events: deque[Event] = deque(maxlen=50)  # for the caller to take
        self.texts: dict[str, str] = {}  # the last of each kind

    def counter_restarted(self, utc_s: float, reading_h: float) -> None:
        remedy = (
            "operating hours carry on. If the stack was swapped, run `edge-agent reset`, or for files add a swap event"
        )
        self._tell(utc_s, "counter_restarted", f"the hour counter jumped to {reading_h:.1f} h; {remedy}")

    def counter_stuck(self, utc_s: float, reading_h: float) -> None:
        remedy = "time under load is counted in its place; check signals.operating_hours"
        self._tell(utc_s, "counter_stuck", f"the hour counter stands at {reading_h:.1f} h; {remedy}")

    def thermometer_left_out(self, utc_s: float, place: int) -> None:
        if (kind := f"thermometer_{place + 1}_left_out") not in self.texts:
            text = f"signals.temperature.{place + 1} is missing or far from the others, which stand in for it"
            self._tell(utc_s, kind, f"{text}; check that thermometer")

    def check(self, closed: Bin, was_near_rated: bool) -> None:
        rated, reference_v, is_first = self._stack.rated, closed.reference_voltage_v, isnan(self.first_h)
        if is_first:
            self.first_h = closed.centre_h
        if not (rated and reference_v):
            return
        limits, direction = self._stack.end_of_life.given, self._stack.direction
        if is_first:
            learns_new_voltage = not rated.voltage_v and any(CRITERIA[key].from_new for key in limits)
            if learns_new_voltage and closed.operating_hours > _NO_LONGER_NEW_H:
                text = f"the stack had run {closed.operating_hours:.0f} h when first seen, so its loss until then"
                self._once(closed, "not_new", f"{text} is a guess; give rated.voltage_v for a narrower forecast")
        elif closed.operating_hours <= self.first_h + _SETTLED_H:
            return
        elif not was_near_rated:
            point = f"{rated.current_a:g} A and {rated.temperature_c:g} degC"
            text = f"the stack has not run near {point}, so its voltage there is a guess"
            self._once(closed, "far_from_rated", f"{text}; set `rated` to a point at which it runs")
        elif rated.voltage_v and direction * (1 - reference_v / rated.voltage_v) > _BETTER_THAN_NEW:
            verb, side = ("takes", "under") if direction > 0 else ("gives", "over")
            text = f"the stack {verb} {reference_v:.4g} V at the rated point, well {side} rated.voltage_v"
            remedy = "give the voltage that this stack had when new, or the forecast is late"
            self._once(closed, "above_rated_voltage", f"{text}; {remedy}")

    def _once(self, closed: Bin, kind: str, text: str) -> None:
        if kind not in self.texts:
            self._tell(closed.utc_s, kind, text)

    def _tell(self, utc_s: float | None, kind: str, text: str) -> None:
        self.texts[kind] = text
        self.events.append(Event(None if utc_s is None or isnan(utc_s) else utc_s, kind, text, abnormal=True))
