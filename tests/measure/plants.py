"""Simulated plants, fed straight to a monitor."""

import tomllib

from edge_agent.config.stack import StackSettings
from edge_agent.core.signals import KINDS
from edge_agent.measure.measurer import Measurer
from edge_agent.measure.sample import Sample
from edge_agent.pipeline import Monitor


def settings(plant, *, counter=True, **keys):
    """All that the agent is told: the nameplate, and which signals there are."""
    shown = next(plant.readings()).signals
    kinds = [kind for kind, row in KINDS.items() if row.field in shown and (counter or kind != "operating_hours")]
    signals = {kind: {"column": kind} for kind in kinds}
    return StackSettings.model_validate(tomllib.loads(plant.nameplate()) | {"signals": signals} | keys)


def sample(reading, **changes):
    return Sample(time_s=3600 * reading.clock_h, utc_s=1.7e9 + 3600 * reading.clock_h, **reading.signals | changes)


def measured(plant, until=1.0, change=lambda reading: {}, **keys):
    """The measurer, and each bin with the reading that closed it."""
    measurer = Measurer(settings(plant, **keys))
    readings = plant.readings(until)
    return measurer, [(closed, r) for r in readings for closed in measurer.take(sample(r, **change(r)))]


def followed(plant, until=1.0, **keys):
    """The monitor, and each forecast with the reading that closed its bin."""
    monitor = Monitor.of(settings(plant, **keys))
    return monitor, [(forecast, r) for r in plant.readings(until) for forecast in monitor.feed(sample(r))]
