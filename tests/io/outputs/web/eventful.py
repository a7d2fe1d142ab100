"""A fuel cell under the default method, to which things happen. It starts at 64 V, and loses 2 mV an hour."""

from dataclasses import replace
from functools import cache

import numpy as np

from edge_agent.config.knowledge import Note
from edge_agent.config.root import Config
from edge_agent.forecast.experience import EarlierLife
from edge_agent.forecast.knowledge import EarlierLives, Knowledge
from edge_agent.measure.sample import Sample
from edge_agent.pipeline import Monitor
from tests.io.outputs.web import fleet

UPSET_H, STEP_H, STEP_V = (400, 460), 900, -1.5
SENSOR = Note(kind="sensor", at_h=STEP_H, text=fleet.ODD_NAME)
KEYS = {
    "forecast": {"bin_h": 10},
    "expected_life_h": 3000,
    "longest_upset_h": 150,
    "plans": {"same": {"current_a": 140}, "cold": {"temperature_c": 680}},
}
STACK = Config.model_validate({"stacks": {"A": fleet.SOFC | KEYS}}).stacks["A"]
EARLIER = EarlierLives(
    [
        EarlierLife(name=str(life_h), model="sofc", hours=np.linspace(0, 1.2 * life_h, 13).tolist(), loss=loss)
        for loss in [np.linspace(0, 1.2 * 6 / 64, 13).tolist()]
        for life_h in (2600, 3400)
    ]
)


@cache
def lived(last_h, *, noted=False):
    """Its forecasts, and its status after the last."""
    notes = [Note(kind="repair", at_h=STEP_H)] if noted == "repair" else [SENSOR] if noted else []
    monitor = Monitor.of(STACK, Knowledge(STACK, notes, EARLIER))
    noise, history = np.random.default_rng(1), []
    for hours in range(0, last_h + 1, 2):
        volts = 64 - 0.002 * hours + noise.normal(0, 0.05) + STEP_V * (hours >= STEP_H)
        volts -= 2.5 * (UPSET_H[0] <= hours < UPSET_H[1])
        values = {"current_a": 140.0, "voltage_v": volts, "temperature_c": 750.0, "operating_hours": hours}
        history += monitor.feed(Sample(time_s=3600 * hours, utc_s=fleet.START_UTC_S + 3600 * hours, **values))
    made = monitor.forecaster
    status = fleet.lived("fuel cell")[1]
    status = replace(status, forecast=made.forecast, life=made.life, explanation=made.explanation, events=())
    return history, replace(status, notes=made.knowledge.notes)


def site_status(last_h, *, noted=False):
    return replace(fleet.status(["fuel cell"]), stacks={"fuel cell": lived(last_h, noted=noted)[1]})
