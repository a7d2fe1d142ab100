"""Take a stack's pipeline up again from the store."""

from collections.abc import Container
from math import inf, isnan

from edge_agent import __version__
from edge_agent.config.stack import StackSettings
from edge_agent.core.errors import Refusal
from edge_agent.forecast.forecaster import Forecaster
from edge_agent.io.store.checkpoint import changed_identity, restore
from edge_agent.io.store.experience import knowledge_of, own_earlier_lives
from edge_agent.io.store.snapshot import revived
from edge_agent.io.store.store import Store
from edge_agent.measure.measurer import Measurer
from edge_agent.pipeline import Monitor

_BEGIN_ANEW = "start a new life with `edge-agent reset CONFIG {}`. Nothing was erased."


def resume(store: Store, name: str, stack: StackSettings) -> tuple[int, Monitor]:
    """The number of the stack's present life, and its monitor where it left off."""
    life = store.present_life(name)
    measurer = stored_measurer(store, name, life, stack)
    forecaster = stored_forecaster(store, name, life, stack)
    if isnan(measurer.advice.first_h):  # format 1 did not keep it
        measurer.advice.first_h = forecaster.scale.first_h
    return max(life, 1), Monitor(measurer, forecaster)


def stored_measurer(store: Store, name: str, life: int, stack: StackSettings) -> Measurer:
    measurer, saved = Measurer(stack, from_zero=life > 1), store.checkpoint(name, life)
    try:
        if saved and not changed_identity(stack, saved):
            restore(measurer, saved)
        elif found := contradiction(store, name, life, stack):
            raise Refusal(f"stacks.{name}.{' '.join(found)}")
    except (LookupError, TypeError, AttributeError):
        raise Refusal(
            f"{store.path} holds stack {name} in a form that release {__version__} cannot carry on from. "
            f"Save its bins with `edge-agent export`, and {_BEGIN_ANEW.format(name)}"
        ) from None
    return measurer


def contradiction(store: Store, name: str, life: int, stack: StackSettings) -> tuple[str, str] | None:
    """The key of the nameplate in which the stored life is another stack's, and what to say of it."""
    saved = store.checkpoint(name, life)
    if not (saved and (change := changed_identity(stack, saved)) and store.last(name, life)):
        return None  # a life with no bin has nothing that could mislead
    key, then, now = change
    reason = f"is {now}, but the history in {store.path} was recorded with {then}, and would mislead"
    return key, f"{reason}. Set it back, or {_BEGIN_ANEW.format(name)}"


def stored_forecaster(store: Store, name: str, life: int, stack: StackSettings) -> Forecaster:
    """From its snapshot, if it has one that suits, and the bins that this lacks."""
    fresh = Forecaster(knowledge_of(stack, store.notes(name, life), own_earlier_lives(store, name, life, stack)))
    if not (last := store.last(name, life)):
        return fresh
    forecaster, known_h = fresh, -inf
    kept = revived(store.snapshot(name), fresh, life)
    if kept and kept.forecast and kept.forecast.centre_h <= last.centre_h:
        forecaster, known_h = kept, kept.forecast.centre_h
    try:
        if known_h < last.centre_h:
            forecaster.go_through(store.forecasts(name, life, known_h), last)
    except (ArithmeticError, ValueError):  # a fault in one stack must not stop a start. Its next bin reports it
        forecaster.forecast = last
        forecaster.without_forecast(last)
    return forecaster


def unclaimed(store: Store, names: Container[str]) -> list[str]:
    """A sentence for each stack that has a stored history under a name that is not among `names`."""
    present = {name: life for name, life in store.lives() if name not in names}
    return [
        f"the store has {last.operating_hours:.0f} operating hours of a stack {name!r}, which the configuration lacks. "
        f"If it has a new name, stop the agent and run `edge-agent rename CONFIG {name} NEW`"
        for name, life in present.items()
        if (last := store.last(name, life))
    ]
