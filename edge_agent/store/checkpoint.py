"""A monitor as it is stored, with the settings that its history depends on."""

from typing import Any

from edge_agent.config.stack import INDICATOR, StackSettings
from edge_agent.errors import Refusal
from edge_agent.monitor import Monitor
from edge_agent.store.store import Store


def checkpoint(stack: StackSettings, monitor: Monitor) -> dict[str, Any]:
    return {"identity": identity(stack), "monitor": monitor.state()}


def identity(stack: StackSettings) -> dict[str, Any]:
    """The settings that say what the stored numbers mean, by key."""
    if stack.model == INDICATOR or not stack.rated:
        return {"model": stack.model, "signals.health.unit": stack.signals.health and stack.signals.health.unit}
    return {
        "model": stack.model,
        "cells": stack.cells,
        "cell_area_cm2": stack.cell_area_cm2,
        "rated.current_a": stack.rated.current_a,
        "rated.temperature_c": stack.rated.temperature_c,
    }


def resume(store: Store, name: str, stack: StackSettings) -> tuple[int, Monitor]:
    """The number of the stack's present life, and its monitor where it left off."""
    life = store.present_life(name)
    monitor = Monitor(stack, from_zero=life > 1)
    if saved := store.checkpoint(name, life):
        for key, now in identity(stack).items():
            if (then := saved["identity"].get(key)) not in (now, None) and now is not None:
                raise Refusal(
                    f"stacks.{name}.{key} is {now}, but the history in {store.path} was recorded with {then}, and "
                    f"would mislead. Set it back, or start a new life with `edge-agent reset CONFIG {name}`. "
                    "Nothing was erased."
                )
        monitor.restore(saved["monitor"], store.series(name, life), store.last(name, life))
    return max(life, 1), monitor
