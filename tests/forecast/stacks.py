"""Bins of made-up stacks, written from plain arithmetic, and fed straight to a forecaster."""

import numpy as np

from edge_agent.config.stack import StackSettings
from edge_agent.core.bins import Bin
from edge_agent.forecast.forecaster import Forecaster
from edge_agent.forecast.knowledge import EarlierLives, Knowledge
from edge_agent.forecast.learning import Learner

NEW_V, CELLS, NEW_YEAR_S = 0.8, 50, 1_735_689_600
SOFC = {
    "model": "sofc",
    "cells": CELLS,
    "cell_area_cm2": 400,
    "rated": {"current_a": 100, "temperature_c": 750},
    "end_of_life": {"voltage_loss_percent": 10},
}
INDICATOR = {"model": "indicator", "end_of_life": {"health_above": 1}}


def sofc_bins(hours, spans, *, load=1.0, celsius=750.0, starts=0, seed=0, noise=0.003):
    """`spans` is the way to the limit at each of `hours`."""
    wear = 0.1 * NEW_V * np.random.default_rng(seed).normal(spans, noise)
    columns = np.broadcast_arrays(hours, wear, load, celsius, starts, np.gradient(hours))
    return [
        Bin(
            operating_hours=at,
            utc_s=NEW_YEAR_S + 3600 * at,
            centre_h=at,
            wear=lost,
            health=0.3 + 4 * lost,
            reference_voltage_v=CELLS * (NEW_V - lost),
            elapsed_h=step,
            current_a=100 * share,
            temperature_c=warmth,
            starts=int(count),
        )
        for at, lost, share, warmth, count, step in zip(*(column.tolist() for column in columns), strict=True)
    ]


def indicator_bins(hours, health, seed=0, noise=0.003):
    noisy = np.random.default_rng(seed).normal(health, noise).tolist()
    pairs = zip(np.asarray(hours, float).tolist(), noisy, strict=True)
    return [Bin(operating_hours=at, utc_s=None, centre_h=at, wear=value, health=value) for at, value in pairs]


def forecaster(table, lives=(), **keys):
    return Forecaster(Knowledge(StackSettings.model_validate(table | keys), earlier=EarlierLives(lives)))


def after(bins, table=SOFC, lives=(), **keys):
    """The forecaster, with a forecast on the last bin alone."""
    made = forecaster(table, lives, **keys)
    for closed in bins:
        made.add(closed)
    made.forecast_on(bins[-1])
    return made


def taught(bins, table=SOFC, name="earlier"):
    learner = Learner(StackSettings.model_validate(table))
    for closed in bins:
        learner.add(closed)
    return learner.life(name)


def left(made):
    """P05, P50 and P95, of a forecaster, a forecast or a plan."""
    return np.array([*getattr(made, "forecast", made).rul.quantiles_h.values()])
