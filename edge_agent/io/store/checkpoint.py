"""The checkpoint: all that measuring needs to carry on where it stopped, under names that no refactoring changes."""

from collections.abc import Mapping
from functools import cache
from operator import attrgetter
from typing import Any, TypeAlias

import numpy as np

from edge_agent.config.stack import INDICATOR, Rated, StackSettings
from edge_agent.core.signals import KINDS
from edge_agent.core.status import Input
from edge_agent.measure.binning import ConditionSums, WearSums
from edge_agent.measure.measurer import Measurer
from edge_agent.measure.sample import Sample
from edge_agent.measure.screen import Screened, Verdict
from edge_agent.measure.wear import VoltageWear

# A stored key, and the attribute that it is kept in today. Keys may be added, and are never renamed. One that an older
# checkpoint lacks keeps its starting value.
Layout: TypeAlias = Mapping[str, "str | Layout"]
_getter = cache(attrgetter)


def _keys(holder: str, names: str) -> dict[str, str]:
    """Keys that are named as their attributes are."""
    return {name: f"{holder}.{name}".lstrip(".") for name in names.split()}


_EVERY_STACK: Layout = {
    "progress": {
        "hours": "meter.hours",
        "filtered_h": "meter.last_h",
        "filtered_s": "meter.last_s",
        "filtered": "meter.last_values",
        "idled": "meter.idled",
        "starts": "meter.last_starts",
        "cold_since_h": "screen.cold_since_h",
        "zeros_since_s": "screen.zeros_since_s",
        "was_near_rated": "source.was_near_rated",
        "first_h": "advice.first_h",
    },
    "bin": _keys("binner.sums", "end_h samples hours_sum wear_sum last_h last_s last_utc_s"),
    "binner": _keys("binner", "opened_h opened_s held_a"),
    "conditions": _keys(
        "binner.conditions",
        "samples current_sum current_square_sum voltage_sum temperature_sum idling high_load starts load_changes",
    ),
    "clock": _keys("meter.clock", "last_s was_loaded left_out_h"),
    "stillness": _keys("screen.stillness", "last since_s repeats usual_repeats"),
    "thermometers": _keys("screen.thermometers", "offsets_k last_c learnt"),
}
_COUNTER = _keys(
    "", "offset_h reading read_s read_utc_s doubted doubted_s usual_step_h counted_h clocked_h former_offset_h still_h"
)
_SENSOR = _keys("", "value change liveliness repeats cause missed since_s since_h frozen")
_SAMPLE = _keys("", " ".join(["time_s", "utc_s", *(kind.field for kind in KINDS.values())]))
_TRACKER: Layout = {
    "memory": _keys(
        "memory",
        "first_health noise_var misfit_var fresh_misfit unsettled_v most_wear held_h used spikes spikes_s waited "
        "inlet_k origin influences",
    ),
    "backlash": _keys("backlash", "held last play products"),
}


def checkpoint(stack: StackSettings, measurer: Measurer) -> dict[str, Any]:
    meter, source = measurer.meter, measurer.source
    saved = _saved(measurer, _EVERY_STACK)
    saved["counter"] = meter.counter and _saved(meter.counter, _COUNTER)
    saved["doubted"] = meter.doubted and _saved(meter.doubted.sample, _SAMPLE)
    saved["sensors"] = {kind: _saved(sensor, _SENSOR) for kind, sensor in measurer.screen.sensors.items()}
    if isinstance(source, VoltageWear):
        tracker = source.tracker
        saved["gauge"] = {
            "basis": source.basis,
            "influences": source.influences,
            "first_cell_v": tracker.first_cell_v if tracker.started else None,
            "tracker": {"x": tracker.ukf.x.tolist(), "P": tracker.ukf.P.tolist(), **_saved(tracker, _TRACKER)},
        }
    else:
        saved["gauge"] = {"sign": source.sign, "health": source.health}
    return {"identity": identity(stack), "serial": stack.serial, "monitor": saved}


def restore(measurer: Measurer, stored: Mapping[str, Any]) -> None:
    """Set a new measurer to a checkpoint. The stack's settings may have changed since, but for its identity."""
    saved, meter, source = stored["monitor"], measurer.meter, measurer.source
    _load(measurer, _EVERY_STACK, saved)
    for kind, sensor in measurer.screen.sensors.items():
        _load(sensor, _SENSOR, saved["sensors"].get(kind, {}))
    if meter.counter and saved["counter"]:
        _load(meter.counter, _COUNTER, saved["counter"])
        if saved["doubted"]:
            _load(sample := Sample(), _SAMPLE, saved["doubted"])
            meter.doubted = Screened(sample, measurer.screen.plausible(sample), Verdict(Input.RUNNING))
    gauge = saved["gauge"]
    if isinstance(source, VoltageWear):
        tracker = source.tracker
        tracker.ukf.x, tracker.ukf.P = np.array(gauge["tracker"]["x"]), np.array(gauge["tracker"]["P"])
        _load(tracker, _TRACKER, gauge["tracker"])
        if gauge.get("influences", {}) != source.influences:
            tracker.forget_influences()
        tracker.resume()
        if gauge["basis"] != source.basis and tracker.started:
            tracker.relearn(gauge["first_cell_v"])
    else:
        source.health = gauge["health"]
        if gauge["sign"] != source.sign:  # the limit has changed sides, so the open bin would not add up
            measurer.binner.sums, measurer.binner.conditions = WearSums(), ConditionSums()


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


def changed_identity(stack: StackSettings, stored: Mapping[str, Any]) -> tuple[str, Any, Any] | None:
    """The first key in which the stack is another than the checkpoint's, with its value then and now."""
    for key, now in identity(stack).items():
        if (then := stored["identity"].get(key)) not in (now, None) and now is not None:
            return key, then, now
    return None


def as_it_was(stack: StackSettings, stored: Mapping[str, Any]) -> StackSettings | None:
    """The stack's settings under the nameplate of a checkpoint. None if that is of another model, or another unit."""
    if not (change := changed_identity(stack, stored)):
        return stack
    if change[0] == "model" or not stack.rated or stack.model == INDICATOR:
        return None
    then = identity(stack) | {key: value for key, value in stored["identity"].items() if value is not None}
    rated = Rated.model_construct(current_a=then["rated.current_a"], temperature_c=then["rated.temperature_c"])
    end, cells = stack.end_of_life, then["cells"] / (stack.cells or 1)
    sizes = {"voltage_v": cells, "power_kw": cells * rated.current_a / stack.rated.current_a}
    end = end.model_copy(update={key: value * sizes[key] for key, value in end.given.items() if key in sizes})
    nameplate = {"cells": round(then["cells"]), "cell_area_cm2": then["cell_area_cm2"], "rated": rated}
    return stack.model_copy(update=nameplate | {"end_of_life": end})


def _saved(holder: object, layout: Layout) -> dict[str, Any]:
    saved = {
        key: _getter(place)(holder) if isinstance(place, str) else _saved(holder, place)
        for key, place in layout.items()
    }
    # These are copied, because the checkpoint is written in another thread while measuring goes on.
    return {key: value.copy() if type(value) in (list, dict) else value for key, value in saved.items()}


def _load(holder: object, layout: Layout, saved: Mapping[str, Any]) -> None:
    for key in layout.keys() & saved.keys():
        if isinstance(place := layout[key], str):
            path, _, name = place.rpartition(".")
            setattr(attrgetter(path)(holder) if path else holder, name, saved[key])
        else:
            _load(holder, place, saved[key])
