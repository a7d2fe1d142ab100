import json
from argparse import ArgumentTypeError, Namespace
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from edge_agent.cli.arguments import CONFIG, FORCE, STACK, amount, argument, command
from edge_agent.cli.shared import RATES, check_results, named_stack
from edge_agent.config.forecast import STANDARD_LEVELS
from edge_agent.config.stack import INDICATOR, StackSettings
from edge_agent.core.errors import Refusal
from edge_agent.forecast.knowledge import Knowledge
from edge_agent.io.files import replacing
from edge_agent.io.store.checkpoint import changed_identity
from edge_agent.io.store.folder import explained
from edge_agent.io.store.store import Store
from edge_agent.tools.warranty.period import period_within
from edge_agent.tools.warranty.rate import lasting_loss
from edge_agent.tools.warranty.report import Claim

_WHEN = "operating hours, or a date in UTC such as 2031-05-20"


def _moment(text: str) -> float | datetime:
    for read in (amount, datetime.fromisoformat):
        with suppress(ValueError):
            return read(text)
    raise ArgumentTypeError(f"{text!r} is neither operating hours, as in 2000, nor a date, as in 2031-05-20")


@command(
    CONFIG,
    STACK,
    argument("--from", dest="begin", type=_moment, metavar="HOURS", help=f"{_WHEN} (default: the first on record)"),
    argument("--to", dest="end", type=_moment, metavar="HOURS", help=f"{_WHEN} (default: the last on record)"),
    argument("--life", type=int, metavar="N", help="one that `reset` has ended, from 1 (default: the present)"),
    argument("--out", type=Path, metavar="JSON", help="the rate and the chance that it is over the guarantee"),
    argument("--report", type=Path, metavar="HTML", help="one page to print, or to send to the maker"),
    FORCE,
)
def warranty(args: Namespace) -> None:
    (stack, folder), name = named_stack(args), args.stack
    if stack.model == INDICATOR:
        raise Refusal(f"a guarantee is on a stack's voltage, and {name} is an indicator, which has none")
    store = folder.existing_store()
    check_results(args, RATES, [args.config])
    with explained(folder.path):
        life = store.present_life(name) if args.life is None else args.life
        if not (bins := [*store.forecasts(name, life)] if (name, life) in store.lives() else []):
            raise Refusal(_nothing_stored(store, name))
        stack = _as_stored(stack, store, name, life)
        notes = Knowledge(stack, store.notes(name, life)).notes
    period = period_within(bins, stack.forecast.bin_h, args.begin, args.end)
    if not (finding := lasting_loss(stack, notes, bins, period)):
        raise Refusal(f"too few readings of stack {name} count {period}; choose a longer period, or check its notes")
    claim = Claim(name, stack, bins, finding)
    print(claim.subject(), claim.result(), claim.verdict(), *claim.exceptions(), sep="\n")
    if args.out:
        told = {
            "percent_per_1000h": {f"p{100 * level:02.0f}": finding.rate.quantile(level) for level in STANDARD_LEVELS},
            "chance_over_guarantee": claim.chance_over_guarantee,
            "guarantee_percent_per_1000h": stack.guarantee_percent_per_1000h,
            "stack": name,
            "serial": stack.serial,
            "life": life,
            **period._asdict(),
        }
        with replacing(args.out) as file:
            print(json.dumps(told, indent=2), file=file)
    if args.report:
        claim.write_page(args.report)


def _as_stored(stack: StackSettings, store: Store, name: str, life: int) -> StackSettings:
    """An ended life has its own serial number, and the `events` key tells of the stack that followed it."""
    saved = store.checkpoint(name, life)
    if change := saved and changed_identity(stack, saved):
        key, then, now = change
        raise Refusal(f"stacks.{name}.{key} is {now}, but life {life} was recorded with {then}; set it back in a copy")
    if life == store.present_life(name):
        return stack
    return stack.model_copy(update={"serial": saved.get("serial"), "events": ()})


def _nothing_stored(store: Store, name: str) -> str:
    if lives := [str(life) for stack, life in store.lives() if stack == name and store.last(name, life)]:
        return f"that life of stack {name} has no stored history; give --life {' or '.join(lives)}"
    return f"stack {name} has no stored history; run the agent, or `edge-agent replay --save-state`"
