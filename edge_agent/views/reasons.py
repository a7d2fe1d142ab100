"""What lies behind a forecast and what to do about its flags, for the status page and the reports."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from edge_agent.config.forecast import STANDARD_LEVELS
from edge_agent.config.knowledge import Note, Plan
from edge_agent.config.stack import StackSettings
from edge_agent.core.status import CauseLoss, Explanation, Forecast, Rul, State
from edge_agent.views import words

NOTE_KINDS = {"sensor": "Sensor changed", "repair": "Stack repaired", "upset": "Noted upset"}
_CAUSES = {"load_changes": "Load changes", "steps": "Sudden steps"}
_DUTY = {
    "current_a": "{:g}\N{NO-BREAK SPACE}A",
    "temperature_c": "{:g}\N{NO-BREAK SPACE}°C",
    "starts_per_1000h": "starts: {:g} per 1000 h",
    "load_changes_per_h": "load changes: {:g} per h",
    "idling_percent": "idling {:g} %",
}


class Advice(NamedTuple):
    flag: str
    text: str


class Listing(NamedTuple):
    """A small table, and how to read it."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    remark: str = ""


def advice(
    stack: StackSettings, forecast: Forecast, explanation: Explanation, *, is_stored: bool = True
) -> Iterator[Advice]:
    """For each flag that asks something of the operator. Without a store, an event goes into the configuration."""
    if forecast.warning or forecast.alarm:
        yield Advice("Alarm" if forecast.alarm else "Warning", _why_due(stack, forecast))
    steps_h = explanation.unexplained_steps_h
    if forecast.upset:
        since, steps_h = f" since {steps_h[-1]:,.0f} h" if steps_h else "", steps_h[:-1]
        supplies = "the water" if stack.direction > 0 else "the fuel, the air"
        yield Advice(
            "Upset",
            f"Health has fallen far faster than wear does{since}, and may come back. Check {supplies}, the "
            f"cooling and the sensors now. A fall that stays counts as a step after {stack.longest_upset_h:,.0f} h "
            "at the latest.",
        )
    if forecast.step_seen:
        at = " and ".join(f"{at_h:,.0f} h" for at_h in steps_h)
        how = "with “edge-agent note”" if is_stored else "under the stack's “events” in the configuration,"
        yield Advice(
            "Step seen",
            f"Nothing explains a lasting step{at and f' at {at}'}, so the interval covers both a changed sensor and a "
            f"changed stack. Find out which it was, and record it {how} as sensor or repair.",
        )
    for wanted in explanation.wanted:
        yield Advice("For a narrower forecast", f"{wanted[0].upper()}{wanted[1:]}.")
    if forecast.unlike_experience:
        yield Advice(
            "Unlike experience",
            "This stack's own record contradicts its experience or expected life, and counts instead. Check that "
            "those describe this kind of stack; if they do, look for what makes this one wear differently.",
        )


def _why_due(stack: StackSettings, forecast: Forecast) -> str:
    lead_h = stack.lead_times.alarm_h if forecast.alarm else stack.lead_times.warning_h
    remedy = "Schedule the swap now." if forecast.alarm else "Order a replacement, and plan the swap."
    if not forecast.rul:
        return f"It stands from the last forecast that could be made. {remedy}"
    if forecast.state is State.END_OF_LIFE or not lead_h:
        return "The stack has reached its limit. Replace it, and then run “edge-agent reset”."
    early_h, lead = forecast.rul.quantiles_h[0.05], f"the lead time of {lead_h:,.0f} h"
    risk = f"There is a chance of one in twenty that the stack reaches its limit within {words.hours(early_h)} (P05)"
    if early_h <= lead_h:
        return f"{risk}, which is inside {lead}. {remedy}"
    return f"{risk}. That was inside {lead}, and the flag stays until it is far outside. {remedy}"


def basis(stack: StackSettings, forecast: Forecast, explanation: Explanation) -> str:
    """How much the forecast rests on what was known beforehand."""
    if forecast.rul is None or forecast.state is State.END_OF_LIFE:
        return ""
    if forecast.prior_share is None:
        return "The forecast rests on this stack's own record alone."
    count = len(explanation.earlier_paths)
    sources = ["an earlier life" if count == 1 else "earlier lives"] if count else []
    if stack.expected_life_h:
        sources.append(f"the data sheet's {stack.expected_life_h:,.0f} h")
    prior, percent = " and ".join(sources) or "experience", round(100 * forecast.prior_share)
    if percent in (0, 100):
        own = "this stack's own record"
        return f"The forecast rests almost wholly on {prior if percent else f'{own}, and no longer on {prior}'}."
    return f"The forecast rests {percent} % on {prior}, and {100 - percent} % on this stack's own trend."


def listings(stack: StackSettings, forecast: Forecast, explanation: Explanation) -> Iterator[Listing]:
    if forecast.plans and forecast.rul and forecast.state is State.TRACKING:
        yield _plans(stack, forecast, forecast.rul, explanation.plan_gains)
    # Before any loss can be seen there is none to share out.
    if explanation.causes and forecast.loss_percent_per_1000h is not None and forecast.state is not State.NO_TREND:
        yield _causes(explanation.causes, "Rise" if stack.direction > 0 else "Loss")


def _plans(stack: StackSettings, forecast: Forecast, rul: Rul, gains: Mapping[str, float]) -> Listing:
    horizon_h = stack.forecast.horizon_h

    def life(rul: Rul) -> list[str]:
        early, median, late = (
            f"{'> ' if (life_h := rul.quantiles_h[level]) >= horizon_h else ''}{words.hours(life_h)}"
            for level in STANDARD_LEVELS
        )
        return [median, f"{early.removesuffix(' h')} to {late}"]

    rows = [["As so far", *life(rul)]]
    for name, plan in forecast.plans.items():
        duty = _duty(stack.plans.get(name, Plan()))
        rows.append([f"{name}{duty and f' ({duty})'}{', extrapolated' if plan.extrapolated else ''}", *life(plan.rul)])
    remark = "The remaining life, had the stack that duty from now on."
    if any(plan.extrapolated for plan in forecast.plans.values()):
        remark += " An extrapolated plan lies far outside what the stack has seen, so take it as a rough guide."
    header = ["Plan", "Median", "90 % interval"]
    if gains:
        money = ["", *(f"{float(f'{gains[name]:.2g}'):+,.0f}" for name in forecast.plans)]
        header, rows = [*header, "Gain"], [[*row, gain] for row, gain in zip(rows, money, strict=True)]
        remark += " The gain is the stack's price, times the share by which the plan adds to its life's ampere-hours."
    return Listing("Plans", header, rows, remark)


def _duty(plan: Plan) -> str:
    return ", ".join(_DUTY[key].format(value) for key, value in plan if value is not None)


def _causes(causes: Sequence[CauseLoss], word: str) -> Listing:
    def name(loss: CauseLoss) -> str:
        return _CAUSES.get(loss.cause, loss.cause.capitalize())

    rows = [
        [name(loss), f"{whole} %", f"{min(loss.low_percent, whole):z.0f} to {max(loss.high_percent, whole):z.0f} %"]
        for loss, whole in zip(causes, _adding_up([loss.percent for loss in causes]), strict=True)
    ]
    remark = "Load and temperature are what they have added to the same hours at the rated point."
    if unknown := [name(loss).lower() for loss in causes if not loss.learned]:
        named = " or ".join(filter(None, (", ".join(unknown[:-1]), unknown[-1])))
        remark += f" The record cannot yet tell the weight of {named}, so values typical of such stacks stand in."
    return Listing(f"{word} so far, by cause", ["Cause", "Share", "90 % interval"], rows, remark)


def _adding_up(percents: Sequence[float]) -> list[int]:
    """Whole numbers with the same sum: those with the largest remainders are rounded up."""
    wholes = [int(percent) for percent in percents]
    by_remainder = sorted(range(len(wholes)), key=lambda place: wholes[place] - percents[place])
    raised = by_remainder[: round(sum(percents)) - sum(wholes)]
    return [whole + (place in raised) for place, whole in enumerate(wholes)]


def noted(
    stack: StackSettings, notes: Sequence[Note], history: Sequence[Forecast], date: Callable[[float | None], str]
) -> Iterator[Listing]:
    """`history` dates them, so it should have the first bin at or after each."""

    def day(at_h: float) -> str:
        after = next((each for each in history if each.centre_h >= at_h), history[-1] if history else None)
        return date(after.utc_s) if after and abs(after.centre_h - at_h) <= 2 * stack.forecast.bin_h + 12 else ""

    rows = [
        [
            f"{NOTE_KINDS[note.kind]}{note.text and f': {note.text}'}",
            f"{note.at_h:,.0f}{f' to {note.until_h:,.0f}' if note.until_h else ''} h",
            day(note.at_h) or "–",
        ]
        for note in notes
    ]
    method = stack.forecast.method
    if rows:
        remark = "" if method == "adaptive" else f"The method {method} takes no notice of notes."
        yield Listing("Notes", ["Event", "Hours", "Date"], rows, remark)
