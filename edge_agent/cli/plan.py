import sys
import time
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping
from datetime import datetime

from pydantic import ValidationError

from edge_agent.cli.arguments import CONFIG, STACK, amount, argument, command
from edge_agent.cli.shared import named_stack
from edge_agent.config.forecast import STANDARD_LEVELS
from edge_agent.config.knowledge import Plan
from edge_agent.config.stack import INDICATOR, StackSettings
from edge_agent.core.errors import Refusal
from edge_agent.core.schema import mistakes_in
from edge_agent.forecast.base import Planned, Prediction
from edge_agent.io.store.folder import explained
from edge_agent.io.store.resume import resume
from edge_agent.views.words import hours, life_left

_FLAGS = {
    "current_a": ("--current", "A"),
    "temperature_c": ("--temperature", "DEGC"),
    "starts_per_1000h": ("--starts-per-1000h", "N"),
    "load_changes_per_h": ("--load-changes-per-h", "N"),
    "idling_percent": ("--idling-percent", "N"),
}
_LOADS_TRIED = range(100, 9, -1)  # percent of the rated current
_FAR = "That lies far outside what this stack has seen, so it rests on physics in general, and the interval is wider."


@command(
    CONFIG,
    STACK,
    *(
        argument(flag, dest=key, type=amount, metavar=unit, help="default: as in the last year")
        for key, (flag, unit) in _FLAGS.items()
    ),
    argument("--until", metavar="DATE", help="find the highest load whose P05 lasts to then, as 2031-05-20"),
)
def plan(args: Namespace) -> None:
    (stack, folder), name = named_stack(args), args.stack
    if stack.model == INDICATOR or stack.forecast.method != "adaptive":
        raise Refusal(f'plans need a stack with a model, under the method "adaptive", and stack {name} is not one')
    asked = _plan(args, stack)
    with explained(folder.path):
        forecaster = resume(folder.existing_store(), name, stack)[1].forecaster
    if not ((last := forecaster.forecast) and last.rul):
        raise Refusal(f"stack {name} has no forecast yet; give it an expected_life_h, or wait for its first 24 bins")

    def predicted(plans: Mapping[str, Plan]) -> Prediction:
        prediction = forecaster.predict(last.operating_hours, plans)
        if not prediction or len(prediction.plans) < len(plans):
            raise Refusal(f"no stored bin of stack {name} tells how it was run; ask again once it has closed one more")
        return prediction

    prediction = predicted({"As asked": asked} if asked != Plan() and not args.until else stack.plans)
    lines = [f"As in the last year: {life_left(prediction.life.summary(STANDARD_LEVELS, stack.forecast.horizon_h))}."]
    if args.until:
        needed_h = forecaster.hours_until(_date(args.until, last.utc_s or time.time()), last.utc_s or time.time())
        lines += _highest_load(stack, asked, needed_h, args.until, lambda plans: predicted(plans).plans)
    else:
        lines += [f"{title}: {_outcome(stack, planned)}" for title, planned in prediction.plans.items()]
    causes = prediction.explanation.causes if prediction.explanation else ()
    if unknown := [each.cause.replace("_", " ") for each in causes if not each.learned]:
        lines.append(
            f"The record does not yet tell the weight of {' or '.join(unknown)}, so a change there is uncertain."
        )
    print(f"Stack {name}, after {last.operating_hours:,.0f} operating hours.", *lines, sep="\n")
    for gap in forecaster.knowledge.gaps:
        print(f"Experience was left out: {gap}", file=sys.stderr)


def _plan(args: Namespace, stack: StackSettings) -> Plan:
    if args.until and args.current_a is not None:
        raise Refusal("--until finds the current; give only one of --until and --current")
    try:
        plan = Plan(**{key: getattr(args, key) for key in _FLAGS})
        mistakes = list(stack.mistakes_in_plan(plan))
    except ValidationError as error:
        mistakes = list(mistakes_in(error))
    if mistakes:
        raise Refusal("\n".join(f"{_FLAGS[str(keys[0])][0]} {text}" for keys, text in mistakes))
    return plan


def _date(text: str, earliest_s: float) -> float:
    try:
        until_s = datetime.fromisoformat(text).timestamp()
    except (ValueError, OSError, OverflowError):
        raise Refusal(f"--until {text!r} is no date; write year, month and day, as in 2031-05-20") from None
    if until_s <= earliest_s:
        raise Refusal(f"--until {text} has passed; give a date after the stack's last bin")
    return until_s


def _highest_load(
    stack: StackSettings,
    asked: Plan,
    needed_h: float,
    date: str,
    lives_under: Callable[[Mapping[str, Plan]], Mapping[str, Planned]],
) -> Iterator[str]:
    assert stack.rated
    currents_a = {str(percent): stack.rated.current_a * percent / 100 for percent in _LOADS_TRIED}
    lives = lives_under({key: asked.model_copy(update={"current_a": amps}) for key, amps in currents_a.items()})
    yield f"To {date} it will run {hours(needed_h)}, if it runs for the same share of the time as lately."
    if lasting := [key for key, planned in lives.items() if planned.life.quantile_h(0.05) >= needed_h]:
        load = f"{currents_a[lasting[0]]:.4g} A, {lasting[0]} % of the rated current"
        yield f"The highest load whose P05 lasts that long is {load}: {_outcome(stack, lives[lasting[0]])}"
    else:
        best = max(lives, key=lambda key: lives[key].life.quantile_h(0.05))
        yield f"No load has a P05 that long. The nearest is {currents_a[best]:.4g} A: {_outcome(stack, lives[best])}"


def _outcome(stack: StackSettings, planned: Planned) -> str:
    rul = planned.life.summary(STANDARD_LEVELS, stack.forecast.horizon_h)
    return f"{life_left(rul)}." + (f" {_FAR}" if planned.extrapolated else "")
