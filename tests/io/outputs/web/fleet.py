"""Stacks in every state, made by the real monitor from lives whose truth is known."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np

from edge_agent.config.root import Config
from edge_agent.core.status import AgentStatus, CellSpread, Input, StackStatus
from edge_agent.forecast.outlook import changes
from edge_agent.forecast.spares import MOST_UPDATES, SparesCounter
from edge_agent.measure.sample import Sample
from edge_agent.pipeline import Monitor

START_UTC_S = 1_767_225_600  # 2026-01-01
ODD_NAME = """../<script>alert("x")</script> & 'ü' \\ +%2F#?"""

SOFC = {
    "model": "sofc",
    "cells": 80,
    "cell_area_cm2": 400,
    "rated": {"current_a": 140, "temperature_c": 750},
    "end_of_life": {"voltage_v": 58},
    "forecast": {"method": "ols", "bin_h": 10},
    "signals": {kind: {"column": kind} for kind in ("current", "voltage", "temperature", "operating_hours")},
}
INDICATOR = {
    "model": "indicator",
    "end_of_life": {"health_above": 2},
    "lead_times": {"warning_h": 300, "alarm_h": 100},
    "forecast": {"method": "ols", "bin_h": 10},
    "signals": {"health": {"column": "R", "unit": "mΩ"}, "operating_hours": {"column": "hours"}},
}
# Hours run and wear per hour. The fuel cell starts at 64 V and so lasts 3000 h; the indicators start at 1.
LIVES = {
    "fuel cell": (SOFC, 1200, 0.002),
    "new": (INDICATOR, 15, 0.001),
    "steady": (INDICATOR, 600, -0.0001),
    ODD_NAME: (INDICATOR, 400, 0.001),
    "ageing": (INDICATOR, 800, 0.001),
    "due": (INDICATOR, 960, 0.001),
    "spent": (INDICATOR, 1100, 0.001),
}


def kind(name):
    """A name such as "due@3" is another stack like "due"."""
    return name.partition("@")[0]


def config(names=LIVES, **tables):
    return Config.model_validate({"stacks": {name: LIVES[kind(name)][0] for name in names}, **tables})


@cache
def lived(name):
    """The stack's forecasts, and its status after the last."""
    _, last_h, wear_per_h = LIVES[name]
    stack = config([name]).stacks[name]
    monitor, noise, history = Monitor.of(stack), np.random.default_rng(1), []
    for hours in range(0, last_h + 1, 2):
        if stack.model == "sofc":
            volts = 64 - wear_per_h * hours + noise.normal(0, 0.05)
            values = {"current_a": 140.0, "voltage_v": volts, "temperature_c": 750.0}
        else:
            values = {"health": 1 + wear_per_h * hours + noise.normal(0, 0.03)}
        utc_s = START_UTC_S + 3600 * hours
        history += monitor.feed(Sample(time_s=3600 * hours, utc_s=utc_s, operating_hours=hours, **values))
    return history, StackStatus(
        input=Input.RUNNING,
        read_utc_s=utc_s,
        signals=monitor.measurer.latest.plausible,
        operating_hours=monitor.measurer.hours,
        health=monitor.measurer.health,
        reference_voltage_v=monitor.measurer.reference_voltage_v,
        cells=CellSpread(17, 0.742, 1.5) if stack.model == "sofc" else None,
        forecast=monitor.forecaster.forecast,
        life=monitor.forecaster.life,
        events=[event for pair in pairwise([None, *history]) for event in changes(*pair)],
    )


def status(names=LIVES, *, unplugged=(), **changes):
    stacks = {name: lived(kind(name))[1] for name in names}
    for name in unplugged:
        stacks[name] = replace(stacks[name], input=Input.NO_LINK, problem="connection refused", data_age_s=400.0)
    counter = SparesCounter(stacks)
    *_, spares = (counter.follow(stacks) for _ in range(0, len(stacks), MOST_UPDATES))
    usual = {"heartbeat": 7, "cycle_time_s": 0.004, "overruns": 1, "read_errors": 2, "store_ok": True}
    return AgentStatus(utc_s=START_UTC_S + 3600 * 1200, stacks=stacks, changed=stacks, spares=spares, **usual | changes)


class Archive:
    def __init__(self):
        self.asked = []

    def overview(self, stack, most, also_at_h=()):
        self.asked.append(stack)
        return lived(stack)[0][-most:]

    def journal(self, stack, before, most):
        return []
