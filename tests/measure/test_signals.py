"""The signals that plants have in place of the usual three, or beside them."""

from math import log, nan

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent import Stack
from edge_agent.config.stack import StackSettings
from edge_agent.core.status import Input
from edge_agent.io.store.checkpoint import checkpoint, restore
from edge_agent.measure.measurer import Measurer
from edge_agent.measure.sample import Sample, Sampler
from edge_agent.measure.thermometers import Thermometers

PEM = {
    "model": "pemfc",
    "cells": 100,
    "cell_area_cm2": 200,
    "rated": {"current_a": 150, "temperature_c": 70},
    "end_of_life": {"voltage_loss_percent": 10},
}


def stack(*kinds, table=PEM, **signals):
    plain = {kind: {"column": kind} for kind in ("operating_hours", "voltage", "temperature", *kinds)}
    return StackSettings.model_validate(table | {"signals": plain | signals})


def samples(hours, seed=0, **more):
    """A stack that does not wear. Each of `more` is a function of the hour."""
    rng = np.random.default_rng(seed)
    for hour in np.arange(*hours, 0.25).tolist():
        values = {key: of(hour) for key, of in more.items()}
        noisy = rng.normal([150, 70 + values.pop("more_v", 0), 70], [0.1, 0.02, 0.1]).tolist()
        usual = dict(zip(("current_a", "voltage_v", "temperature_c"), noisy, strict=True))
        yield Sample(time_s=3600 * hour, operating_hours=hour, **usual | values)


def bins(measurer, some):
    return [closed for each in some for closed in measurer.take(each)]


def test_values_come_in_standard_units_and_a_state_code_as_a_flag():
    channels = stack(
        power={"column": "P", "unit": "W"},
        pressure={"column": "p", "unit": "psig"},
        running={"column": "state", "values": [3, 4]},
        temperature=[{"column": "T1", "unit": "K"}, {"column": "T2", "unit": "degF"}],
    ).signals.channels()
    given = {"voltage": 70, "temperature.1": 343.15, "temperature.2": 212, "power": 9000, "pressure": 14.696}

    def sample(state):
        return Sampler(channels)([(given | {"running": state}).get(each.name, 0) for each in channels], 0, 0)

    assert (sample(4).power_kw, sample(4).pressure_bar, *sample(4).temperatures_c) == pytest.approx(
        (9, 2.026504, 70, 100)
    )
    assert [str(sample(state).running) for state in (0, 2, 3, nan)] == ["0.0", "0.0", "1.0", "nan"]


def test_power_stands_in_for_the_current():
    by_power = [*samples((0, 30))]
    for each in by_power:
        each.power_kw, each.current_a = each.current_a * each.voltage_v / 1000, nan
    usual, found = bins(Measurer(stack("current")), samples((0, 30))), bins(Measurer(stack("power")), by_power)
    assert [each.wear for each in found] == pytest.approx([each.wear for each in usual], abs=1e-9)


@pytest.mark.parametrize(
    ("power_kw", "voltage_v", "expected"),
    [(0.02, 0.0, Input.IDLE), (0.0, nan, Input.IDLE), (nan, 70, Input.BAD_SIGNAL), (9, nan, Input.BAD_SIGNAL)],
)
def test_power_tells_a_stop_from_a_fault(power_kw, voltage_v, expected):
    sample = Sample(operating_hours=5, power_kw=power_kw, voltage_v=voltage_v, temperature_c=70)
    assert Measurer(stack("power")).screen.take(sample, 5).verdict.input is expected


def bar(hour):
    return 1.8 + 0.3 * np.sin(int(hour / 3) ** 2)


BREATHING = {"pressure_bar": bar, "more_v": lambda hour: 6 * log(bar(hour) / 1.8)}


def test_pressure_is_taken_out_of_the_voltage_and_counts_from_its_rated_value():
    table = PEM | {"rated": PEM["rated"] | {"pressure_bar": 2.0}}
    without, found = (
        [each.reference_voltage_v for each in bins(Measurer(own), samples((0, 200), **BREATHING))[100:]]
        for own in (stack("current"), stack("current", "pressure", table=table))
    )
    assert np.std(found) < 0.1 * np.std(without)
    assert np.mean(found) == pytest.approx(70 + 6 * log(2 / 1.8), abs=0.05)


@pytest.mark.parametrize(("before", "later"), [((), ("pressure",)), (("pressure", "humidity"), ("pressure",))])
def test_a_signal_may_be_mapped_or_dropped_in_the_middle_of_a_life(before, later):
    first, then = stack("current", *before), Measurer(stack("current", *later))
    bins(measurer := Measurer(first), samples((0, 60), **BREATHING))
    restore(then, checkpoint(first, measurer))
    found = [each.reference_voltage_v for each in bins(then, samples((60, 200), **BREATHING))[60:]]
    assert np.std(found) < 0.1


def test_a_signal_that_only_refines_or_is_unused_stops_nothing():
    table = PEM | {"model": "pem_electrolyzer", "cells": 38, "end_of_life": {"voltage_rise_percent": 10}}
    own = stack("current", "pressure", "fuel_flow", "power", table=table)
    assert own.unused_signals == ["fuel_flow", "power"]
    assert len(bins(Measurer(own), samples((0, 10.1), fuel_flow_slpm=lambda hour: 0.0))) == 10


@pytest.mark.parametrize("failed_c", [nan, 0.0, 1372.0])
@given(offsets=st.lists(st.floats(-20, 20), min_size=2, max_size=6), data=st.data())
def test_a_thermometer_that_fails_makes_no_step(failed_c, offsets, data):
    thermometers, failing = Thermometers(100.0), data.draw(st.integers(0, len(offsets) - 1))
    for step, true_c in enumerate([750, 755, 745, 752, 760, 740, 750]):
        readings = [true_c + offset for offset in offsets]
        if step in (3, 4, 5):
            readings[failing] = failed_c
        assert thermometers.mean_c(readings) == pytest.approx(true_c + np.mean(offsets))
        thermometers.learn(readings)


def test_a_failed_thermometer_is_named_once_and_its_offset_outlasts_a_restart():
    own = stack("current", temperature=[{"column": "T1"}, {"column": "T2"}])
    readings = {"temperatures_c": lambda hour: [66 + hour % 1 / 9, (74 if hour < 5 else 3276.7) + hour % 1 / 9]}
    bins(first := Measurer(own), samples((0, 5), **readings))
    restore(then := Measurer(own), checkpoint(own, first))
    assert [round(each.temperature_c) for each in bins(then, samples((5, 9), **readings))] == [70] * 4
    assert [event.text.split()[0] for event in then.advice.events] == ["signals.temperature.2"]


def test_a_start_counter_sees_the_starts_between_polls_and_its_garbage_counts_none():
    counts = {"starts": lambda hour: 0 if hour == 4.5 else 5000 + 3 * int(hour)}
    assert [each.starts for each in bins(Measurer(stack("current", "starts")), samples((0, 7.1), **counts))] == [0] + [
        3
    ] * 6


def test_an_indicator_wears_by_its_load():
    def left_h(**given):
        unit, health, found = Stack(model="indicator", end_of_life={"health_above": 1}, forecast={"bin_h": 8}), 0.0, []
        for hour in range(0, 6000, 4):
            amps = (40, 100)[hour // 500 % 2]
            health += 4 * (amps / 100) ** 2 / 6000
            found += unit.feed(hour, health=health, **dict.fromkeys(given, amps))
        return np.array([found[-1].rul_p05_h, found[-1].rul_p50_h, found[-1].rul_p95_h]) / ((1 - health) * 6000 / 0.58)

    alone, with_load = left_h(), left_h(current_a=True)
    assert with_load[0] < 1 < with_load[2]
    assert with_load[1] == pytest.approx(1, abs=0.12)
    assert with_load[2] / with_load[0] < 0.9 * alone[2] / alone[0]
