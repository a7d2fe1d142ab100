import re
from math import nan
from pathlib import Path

import numpy as np
import pytest

from edge_agent import Stack, forecast_health

PEM = {
    "model": "pemfc",
    "cells": 5,
    "cell_area_cm2": 100,
    "rated": {"current_a": 70, "temperature_c": 55},
    "end_of_life": {"voltage_loss_percent": 10},
}


def test_the_examples_of_the_manual_run_and_find_their_lives():
    names = {}
    for example in re.findall(
        r"```python\n(.*?)```", (Path(__file__).parents[1] / "docs/python.md").read_text("utf-8"), re.S
    ):
        exec(example, names)
    assert names["last"].rul_p50_h == pytest.approx(1000, rel=0.1)
    assert names["forecast"].rul_p50_h == pytest.approx(800, rel=0.05)


def test_a_falling_series_mirrors_a_rising_one_and_gaps_are_passed_over():
    hours = np.arange(200)
    health = np.random.default_rng(0).normal(hours / 500, 0.01)
    health[50:60] = nan
    rising, falling = forecast_health(hours, health, above=1), forecast_health(hours, 7 - health, below=6)
    assert len(rising) == 190
    assert (rising[0].state, rising[0].rul_p50_h) == ("learning", None)
    assert falling[-1].rul_quantiles_h == pytest.approx(rising[-1].rul_quantiles_h)


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="cels: unknown key; did you mean 'cells'"):
        Stack(**PEM, cels=5)
    with pytest.raises(TypeError, match="needs voltage_v, temperature_c"):
        Stack(**PEM).feed(0, current_a=70)
    with pytest.raises(TypeError, match="unknown value 'volts'"):
        Stack(**PEM).feed(0, volts=3)
    with pytest.raises(TypeError, match="either above= or below="):
        forecast_health([0], [0])
    with pytest.raises(ValueError, match="rising order"):
        forecast_health([1, 0], [0, 0], above=1)
