"""Every release opens the stores of all earlier ones, and carries on from them."""

import pytest

from edge_agent.config.load import load_config
from edge_agent.io.store.resume import resume
from edge_agent.io.store.schema import VERSION
from tests.io.store.freeze import FORMATS, FROZEN_AT_H, PLANTS, thaw
from tests.io.store.lives import live_on, samples


@pytest.mark.parametrize("name", PLANTS)
@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_a_frozen_store_opens_and_its_stacks_live_on(folder, version, name):
    config = load_config(FORMATS / "agent.toml")
    folder.path.mkdir()
    thaw(FORMATS / f"{version}.sql", folder.store.path)
    with folder.owned() as store:
        assert store.lives() == [("PEM", 1), ("SOFC", 1), ("Süd", 1), ("Süd", 2)]
        life, monitor = resume(store, name, config.stacks[name])
        stored = list(store.forecasts(name, life))
    assert (len(stored), monitor.measurer.hours) == (30, FROZEN_AT_H)

    later = live_on(folder, config, samples(PLANTS[name], FROZEN_AT_H + 1, 400), name)
    assert list(folder.store.forecasts(name, life)) == stored + later
    assert later[0].centre_h == pytest.approx(304.5, abs=0.6)  # the open bin was kept
    assert later[0].health == pytest.approx(stored[-1].health, rel=0.05)
    for forecast in (monitor.forecaster.forecast, later[-1]):
        assert forecast.rul.quantiles_h[0.5] == pytest.approx(600 - forecast.operating_hours, rel=0.25)
