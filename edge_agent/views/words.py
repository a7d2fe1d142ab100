"""A forecast in plain words, for the status page and the reports."""

from datetime import UTC, datetime
from math import floor, log10
from typing import NamedTuple

from edge_agent.config.forecast import STANDARD_LEVELS
from edge_agent.config.stack import INDICATOR, StackSettings
from edge_agent.core.status import Event, Forecast, Rul, State
from edge_agent.models import MODELS
from edge_agent.models.criteria import CRITERIA

_SYMBOLS = {"degC": "°C", "ohm cm2": "Ω·cm²"}


class Wording(NamedTuple):
    headline: str
    brief: str  # a few words, for a row of the overview
    detail: str


class Flag(NamedTuple):
    text: str
    look: str  # a class in the page's style sheet


def remaining_life(forecast: Forecast | None, horizon_h: float) -> Wording:
    if forecast and forecast.rul is None and forecast.warning:  # no flag rises while learning
        return Wording(
            "No forecast", "the last one failed", "The last forecast failed. The next bin brings another try."
        )
    if forecast is None or forecast.rul is None:
        return Wording("Learning", "no forecast yet", "There are too few operating hours on record for a forecast.")
    early_h, median_h, late_h = (forecast.rul.quantiles_h[level] for level in STANDARD_LEVELS)
    early, median, late = hours(early_h), hours(median_h), hours(late_h)
    if forecast.state is State.END_OF_LIFE:
        return Wording("End of life", "the limit is reached", "The trend of this stack has reached its limit.")
    if forecast.state is State.NO_TREND:
        detail = "The record shows no clear wear towards the limit, so there is no date to plan for."
        if early_h == 0:
            return Wording("No trend", "but close to the limit", f"{detail} The stack may already be at its limit.")
        return Wording("No trend", "no clear wear so far", detail)
    beyond = f"beyond the horizon of {hours(horizon_h)}"
    if early_h >= horizon_h:
        return Wording(f"Over {median}", "beyond the horizon", f"The stack is wearing, but its end lies {beyond}.")
    if late_h >= horizon_h:
        detail = f"There is a 95 % chance of at least {early} more. The end may lie {beyond}."
        return Wording(f"Over {median}" if median_h >= horizon_h else median, f"at least {early}", detail)
    interval = f"{early.removesuffix(' h')} to {late}"
    detail = f"There is a 90 % chance that the stack reaches its limit after another {interval} of operation."
    return Wording(median, interval, detail)


def flags(forecast: Forecast) -> list[Flag]:
    """What is abnormal, the gravest first."""
    due = [Flag("Alarm", "alarm")] if forecast.alarm else [Flag("Warning", "warning")] if forecast.warning else []
    notices = {
        "Step seen": forecast.step_seen,
        "Rate changed": forecast.rate_changed,
        "Unlike experience": forecast.unlike_experience,
    }
    upset = [Flag("Upset", "alarm")] if forecast.upset else []
    return [*upset, *due, *(Flag(text, "notice") for text, raised in notices.items() if raised)]


def facts(stack: StackSettings, forecast: Forecast) -> dict[str, str]:
    """What is known beside the remaining life, by label."""
    found = {}
    if forecast.state_of_health_percent is not None:
        found["State of health"] = f"{forecast.state_of_health_percent:.0f} %"
    if forecast.reference_voltage_v is not None:
        found["Voltage at the rated point"] = quantity(forecast.reference_voltage_v, "V")
    found["Health value"] = quantity(forecast.health, health_unit(stack))
    if forecast.state in (State.TRACKING, State.END_OF_LIFE):
        rate, per_cell = ("Rate of rise", "Rise per cell") if stack.direction > 0 else ("Loss rate", "Loss per cell")
        if forecast.loss_percent_per_1000h is not None:
            found[rate] = quantity(forecast.loss_percent_per_1000h, "%/1000 h", digits=3)
        if forecast.loss_uv_per_h_per_cell is not None:
            found[per_cell] = quantity(forecast.loss_uv_per_h_per_cell, "µV/h", digits=3)
    if forecast.limit in (limits := stack.end_of_life.given):
        found["Life ends when"] = CRITERIA[forecast.limit].words.format(limits[forecast.limit])
    if forecast.wear_cost_per_h is not None:
        found["Wear costs in energy"] = quantity(forecast.wear_cost_per_h, "an hour", digits=3)
    if (swap_h := forecast.swap_pays_in_h) is not None:
        is_later = forecast.median_h is not None and swap_h > forecast.median_h
        found["A new stack pays"] = "not before the limit" if is_later else f"in {hours(swap_h)}" if swap_h else "now"
    return found


def health_unit(stack: StackSettings) -> str:
    if stack.model == INDICATOR:
        return (stack.signals.health and stack.signals.health.unit) or ""
    unit = MODELS[stack.model].HEALTH_UNIT
    return _SYMBOLS.get(unit, unit)


def hours(value_h: float) -> str:
    """To three digits at most: a forecast knows no more."""
    rounded = float(f"{value_h:.3g}")
    return f"{rounded:,.0f} h" if rounded >= 10 else f"{value_h:.2g} h"


def life_left(rul: Rul) -> str:
    low, median, high = (hours(rul.quantiles_h[level]) for level in STANDARD_LEVELS)
    return f"{median} left (90 % interval {low} to {high})"


def quantity(value: float, unit: str, digits: int = 4) -> str:
    if 1e-4 <= abs(value) < 1e9:
        number = f"{value:,.{max(digits - 1 - floor(log10(abs(value))), 0)}f}"
    else:
        number = f"{value:.{digits}g}"
    return f"{number} {_SYMBOLS.get(unit, unit)}".rstrip()


def utc_time(utc_s: float | None, pattern: str = "%Y-%m-%d") -> str:
    try:
        return "" if utc_s is None else datetime.fromtimestamp(utc_s, UTC).strftime(pattern)
    except (OSError, OverflowError, ValueError):  # a clock that is far off
        return ""


def sentence(text: str) -> str:
    """One that begins with a key keeps that as it is typed."""
    return text[:1].upper() + text[1:] if text.partition(" ")[0].rstrip(":").isalpha() else text


def printable(text: str) -> str:
    """Without line breaks, or anything else that a terminal would act on."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def who_and_effect(event: Event) -> str:
    before, after = (
        "none" if median_h is None else hours(median_h) for median_h in (event.rul_p50_before_h, event.rul_p50_after_h)
    )
    parts = [f"by {event.user}"] if event.user else []
    return "; ".join([*parts, f"remaining life from {before} to {after}"] if before != after else parts)


def duration(seconds: float) -> str:
    for unit, unit_s in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * unit_s:
            return f"{seconds // unit_s:.0f} {unit}"
    return f"{seconds:.0f} s"
