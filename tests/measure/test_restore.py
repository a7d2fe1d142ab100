import json
from random import Random

import pytest

from edge_agent.config.forecast import METHODS
from edge_agent.io.store.checkpoint import checkpoint, restore
from edge_agent.io.store.snapshot import revived, snapshot
from edge_agent.measure.measurer import Measurer
from edge_agent.pipeline import Monitor
from simulators.plants.plant import Plant
from tests.measure.plants import followed, measured, sample, settings

LIVE_METHODS = [name for name, method in METHODS.items() if not method.too_slow]


def restored(stack, monitor, forecasts):
    """As the store does it: from the snapshot if the settings are the same, and else from the bins."""
    new = Monitor.of(stack)
    restore(new.measurer, json.loads(json.dumps(checkpoint(monitor.forecaster.knowledge.stack, monitor.measurer))))
    if kept := revived(snapshot(monitor.forecaster, 1), new.forecaster, 1):
        new.forecaster = kept
    else:
        assert stack != monitor.forecaster.knowledge.stack
        new.forecaster.go_through(forecasts, forecasts[-1])
    return new


@pytest.mark.parametrize(
    ("kind", "counter", "method"),
    [("sofc-methane", False, "adaptive"), ("indicator", True, "adaptive"), *(("pem", True, m) for m in LIVE_METHODS)],
)
def test_a_pipeline_that_is_stopped_and_restored_gives_the_numbers_of_an_unbroken_one(kind, counter, method):
    plant, keys = Plant(kind, life_h=80), {"counter": counter, "forecast": {"method": method}}
    stack, rng = settings(plant, **keys), Random(0)
    monitor, forecasts = Monitor.of(stack), []
    for reading in plant.readings(until=1):
        if rng.random() < 0.05:
            monitor = restored(stack, monitor, forecasts)
        forecasts += monitor.feed(sample(reading))
    assert forecasts[-1].rul
    assert forecasts == [forecast for forecast, _ in followed(plant, **keys)[1]]


@pytest.mark.usefixtures("fitted_at_each_bin")
def test_a_new_limit_applies_to_the_whole_history_at_once():
    plant, nearer = Plant("sofc", life_h=300), {"end_of_life": {"voltage_loss_percent": 7}}
    monitor, pairs = followed(plant, until=0.4)
    changed = restored(settings(plant, **nearer), monitor, [forecast for forecast, _ in pairs])
    expected = followed(plant, until=0.4, **nearer)[0].forecaster.forecast
    assert changed.forecaster.forecast.rul.quantiles_h == pytest.approx(expected.rul.quantiles_h, rel=0.01)
    assert changed.forecaster.forecast.rul.mean_h < 0.7 * monitor.forecaster.forecast.rul.mean_h


@pytest.mark.parametrize(("load", "seed"), [("constant", 0), ("changing", 0), ("changing", 1), ("changing", 2)])
def test_new_model_parameters_do_not_step_the_wear(load, seed):
    plant = Plant("sofc", seed=seed, life_h=1000, load=load, stops=0, flow_meters=True)
    measurer, _ = measured(plant, until=0.2)
    fitted = {"activation_energy_j_mol": 90_000, "voltage_offset_v": -0.05}
    changed = Measurer(settings(plant, parameters=settings(plant).parameters.model_dump() | fitted))
    restore(changed, json.loads(json.dumps(checkpoint(settings(plant), measurer))))
    later = [reading for reading in plant.readings(until=0.25) if reading.operating_hours > 200]
    *_, last = (closed for reading in later for closed in changed.take(sample(reading)))
    assert changed.reference_voltage_v == pytest.approx(later[-1].true_rated_voltage_v, rel=0.005)
    unbroken, _ = measured(plant, until=0.25)[1][-1]
    assert last.wear == pytest.approx(unbroken.wear, abs=0.004)
