"""What a change of the configuration does to a stored life."""

import pytest

from edge_agent.core.errors import Refusal
from edge_agent.io.store.resume import resume
from edge_agent.io.store.schema import Update
from edge_agent.pipeline import Monitor
from tests.io.store.lives import live_on, plant, samples, stack_table

SOFC = plant("sofc", load="constant")
TABLE = stack_table(SOFC)


@pytest.fixture
def stored(site_with):
    return site_with(TABLE, SOFC, 100)


@pytest.mark.parametrize(
    "changed",
    [
        TABLE.replace("voltage_loss_percent = 10", "voltage_loss_percent = 15"),
        TABLE.replace("temperature_c = 760", "temperature_c = 760, voltage_v = 53"),
        TABLE + "forecast = { method = 'ols', window_h = 80, quantiles = [0.25] }",
        TABLE + "lead_times = { warning_h = 1000 }",
    ],
    ids=["limit", "voltage when new", "method", "lead times"],
)
def test_new_settings_forecast_as_if_they_had_always_been_there(folder, configure, stored, changed, request):
    config = configure(changed)
    unbroken = Monitor.of(config.stacks["A"])
    for sample in samples(SOFC, 0, 100):
        unbroken.feed(sample)
    request.getfixturevalue("fitted_at_each_bin")  # from here on
    expected = [forecast for sample in samples(SOFC, 101, 110) for forecast in unbroken.feed(sample)]
    later = live_on(folder, config, samples(SOFC, 101, 110))
    assert later[-1].rul.quantiles_h == pytest.approx(expected[-1].rul.quantiles_h, rel=0.02)
    assert later[-1].warning == expected[-1].warning
    assert list(folder.store.forecasts("A", 1)) == stored + later


@pytest.mark.parametrize(
    "changed",
    [TABLE + "forecast = { bin_h = 4 }", TABLE.replace("fuel_utilisation = 0.72", "fuel_utilisation = 0.6")],
    ids=["bins", "parameters"],
)
def test_new_bins_or_parameters_carry_the_trend_on(folder, configure, stored, changed):
    later = live_on(folder, configure(changed), samples(SOFC, 101, 150))
    assert later[-1].rul.quantiles_h[0.5] == pytest.approx(300 - later[-1].operating_hours, rel=0.25)
    assert list(folder.store.forecasts("A", 1)) == stored + later


@pytest.mark.parametrize(
    ("key", "changed"),
    [
        ("cells", TABLE.replace("cells = 64", "cells = 60")),
        ("cell_area_cm2", TABLE.replace("= 500", "= 400")),
        ("rated.current_a", TABLE.replace("current_a = 160", "current_a = 150")),
        ("rated.temperature_c", TABLE.replace("= 760", "= 750")),
        ("model", stack_table(plant("pem"))),
        ("model", stack_table(plant("indicator"))),
    ],
    ids=lambda value: value[:19],
)
def test_another_stack_is_refused_and_nothing_erased(folder, configure, stored, key, changed):
    before = folder.store.path.read_bytes()
    with pytest.raises(Refusal, match=rf"stacks\.A\.{key} is .* `edge-agent reset CONFIG A`"):
        live_on(folder, configure(changed), [])
    assert folder.store.path.read_bytes() == before
    assert resume(folder.store, "A", configure(TABLE).stacks["A"])[1].forecaster.forecast == stored[-1]


def test_a_snapshot_that_lacks_the_last_bins_goes_on_as_one_that_has_them(folder, configure, stored):
    stack, older = configure(TABLE).stacks["A"], folder.store.snapshot("A")
    later = live_on(folder, configure(TABLE), samples(SOFC, 101, 109))
    whole = resume(folder.store, "A", stack)[1]
    folder.store.write(Update("A", 1, snapshot=older))
    behind = resume(folder.store, "A", stack)[1]
    assert behind.forecaster.forecast == later[-1]
    for sample in samples(SOFC, 110, 130):
        assert behind.feed(sample) == whole.feed(sample)


def test_an_indicator_may_gain_a_unit_but_not_change_it(folder, configure, history):
    def in_unit(unit):
        return configure(stack_table(plant()).replace("'health',", f"'health', unit = '{unit}',"))

    live_on(folder, in_unit("ohm"), [])
    with pytest.raises(Refusal, match=r"signals\.health\.unit is mohm, .* recorded with ohm"):
        live_on(folder, in_unit("mohm"), [])
