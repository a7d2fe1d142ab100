"""Measured and simulated lives, as the bins that the agent makes of them."""

import os
import sys
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import tomli

from edge_agent.config.stack import StackSettings
from edge_agent.core.signals import KINDS
from edge_agent.measure.sample import Sample
from edge_agent.tools.compare.record import RecordedLife
from simulators.plants.plant import Plant

FC1, FC2 = "phm2014/FC1_30min.csv", "phm2014/FC2_30min_to504h.csv"
_PHM_COLUMNS = {"operating_hours": 0, "voltage_v": 6, "current_a": 8, "temperature_c": 13}
_PHM_STACK = {"model": "pemfc", "cells": 5, "cell_area_cm2": 100}
_UNITS = {"current": "A", "voltage": "V", "temperature": "degC", "inlet_temperature": "degC", "operating_hours": "h"}


def data_folder() -> Path:
    if not os.environ.get("EDGE_AGENT_DATA"):
        sys.exit("set EDGE_AGENT_DATA to the folder of measured records; docs/papers.md lists them")
    return Path(os.environ["EDGE_AGENT_DATA"])


def phm_table(path: Path) -> dict[str, np.ndarray]:
    columns = np.loadtxt(path, delimiter=",", skiprows=1, usecols=[*_PHM_COLUMNS.values()], encoding="utf-8").T
    return dict(zip(_PHM_COLUMNS, columns, strict=True))


def phm_stack(path: Path, limit_v: float) -> RecordedLife:
    """It is rated where it usually ran, because the papers put their limits on the voltage as it was measured."""
    table = phm_table(path)
    rated = {key: float(np.median(table[key])) for key in ("current_a", "temperature_c")}
    return _recorded(_PHM_STACK | {"rated": rated, "end_of_life": {"voltage_v": limit_v}}, _rows(table))


def falling_indicator(hours: np.ndarray, health: np.ndarray, limit: float) -> RecordedLife:
    stack = {"model": "indicator", "end_of_life": {"health_below": limit}}
    return _recorded(stack, _rows({"operating_hours": hours, "health": health}))


def simulated(plant: Plant, until_h: float) -> RecordedLife:
    readings = plant.readings(until=until_h / plant.true_life_h)
    return _recorded(tomli.loads(plant.nameplate()), [reading.signals for reading in readings])


def moments_at(record: RecordedLife, hours: Iterable[float]) -> list[int]:
    """The last bin that had closed by each of these times."""
    return (np.searchsorted([each.operating_hours for each in record.bins], list(hours), "right") - 1).tolist()


def _rows(table: dict[str, np.ndarray]) -> list[dict[str, float]]:
    return [dict(zip(table, row, strict=True)) for row in np.column_stack([*table.values()]).tolist()]


def _recorded(stack: dict, rows: list[dict[str, float]]) -> RecordedLife:
    kinds = [kind for kind, row in KINDS.items() if row.field in rows[0]]
    signals = {kind: {"column": kind} | ({"unit": _UNITS[kind]} if kind in _UNITS else {}) for kind in kinds}
    record = RecordedLife(StackSettings.model_validate(stack | {"signals": signals}))
    for row in rows:
        record.extend(record.measurer.take(Sample(**row)))
    record.extend(record.measurer.finish())
    return record
