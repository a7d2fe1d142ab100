"""Take a stack's pipeline up again from the store."""

from collections.abc import Container
from math import isnan

from edge_agent.config.stack import StackSettings
from edge_agent.core.errors import Refusal
from edge_agent.forecast.forecaster import Forecaster
from edge_agent.io.store.checkpoint import changed_identity, restore
from edge_agent.io.store.experience import knowledge_of, own_earlier_lives
from edge_agent.io.store.snapshot import revived
from edge_agent.io.store.store import Store
from edge_agent.measure.measurer import Measurer
from edge_agent.pipeline import Monitor


def resume(store: Store, name: str, stack: StackSettings) -> tuple[int, Monitor]:
    """The number of the stack's present life, and its monitor where it left off."""
    life = store.present_life(name)
    measurer = Measurer(stack, from_zero=life > 1)
    if saved := store.checkpoint(name, life):
        if change := changed_identity(stack, saved):
            key, then, now = change
            raise Refusal(
                f"stacks.{name}.{key} is {now}, but the history in {store.path} was recorded with {then}, and "
                f"would mislead. Set it back, or start a new life with `edge-agent reset CONFIG {name}`. "
                "Nothing was erased."
            )
        restore(measurer, saved)
    forecaster = stored_forecaster(store, name, life, stack)
    if isnan(measurer.advice.first_h):  # format 1 did not keep it
        measurer.advice.first_h = forecaster.scale.first_h
    return max(life, 1), Monitor(measurer, forecaster)


def stored_forecaster(store: Store, name: str, life: int, stack: StackSettings) -> Forecaster:
    """From its snapshot if that is up to date, and else from all the life's bins."""
    fresh = Forecaster(knowledge_of(stack, store.notes(name, life), own_earlier_lives(store, name, life, stack)))
    if not (last := store.last(name, life)):
        return fresh
    kept = revived(store.snapshot(name), fresh, life)
    if kept and kept.forecast and kept.forecast.centre_h == last.centre_h:
        return kept
    fresh.go_through(store.forecasts(name, life), last)
    return fresh


def unclaimed(store: Store, names: Container[str]) -> list[str]:
    """A sentence for each stack that has a stored history under a name that is not among `names`."""
    present = {name: life for name, life in store.lives() if name not in names}
    return [
        f"the store has {last.operating_hours:.0f} operating hours of a stack {name!r}, which the configuration lacks. "
        f"If it has a new name, stop the agent and run `edge-agent rename CONFIG {name} NEW`"
        for name, life in present.items()
        if (last := store.last(name, life))
    ]
