"""How a stack was run over a period, against its rated conditions."""

from collections.abc import Sequence
from math import ceil

import numpy as np

from edge_agent.config.stack import StackSettings
from edge_agent.core.bins import Bin
from edge_agent.models import MODELS
from edge_agent.tools.warranty.period import Period

_CURRENT_WITHIN = 0.05


def hours_by_condition(stack: StackSettings, bins: Sequence[Bin], period: Period) -> dict[str, float]:
    """A bin's hours go by its mean current and temperature. Those of a gap before it are not known."""
    assert stack.rated
    ends_h = np.array([closed.operating_hours for closed in bins])
    spans_h = np.diff(ends_h, prepend=0.0)
    usual_h = max(stack.forecast.bin_h, float(np.median(spans_h)))
    begins_h = ends_h - np.where(spans_h > 2 * usual_h, usual_h, spans_h)
    hours = ends_h.clip(*period) - begins_h.clip(*period)
    amps, celsius = np.array([(closed.current_a, closed.temperature_c) for closed in bins], float).T
    least_a, most_a = stack.rated.current_a * (1 + np.array([-1, 1]) * _CURRENT_WITHIN)
    least_c, most_c = stack.rated.temperature_c + np.array([-1, 1]) * ceil(MODELS[stack.model].WARM_WITHIN_K / 10)
    conditions = {
        "At the rated point": (least_a <= amps) & (amps <= most_a) & (least_c <= celsius) & (celsius <= most_c),
        f"Current over {most_a:g} A": amps > most_a,
        f"Current under {least_a:g} A": amps < least_a,
        f"Temperature over {most_c:g} °C": celsius > most_c,
        f"Temperature under {least_c:g} °C": celsius < least_c,
    }
    found = {label: float(hours @ holds) for label, holds in conditions.items()}
    return found | {"Not on record": max(period.hours - float(hours @ np.isfinite(amps + celsius)), 0.0)}


def starts(bins: Sequence[Bin], period: Period) -> int:
    return sum(closed.starts or 0 for closed in bins if period.holds(closed.operating_hours))
