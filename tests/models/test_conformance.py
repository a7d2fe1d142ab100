from math import isfinite, log

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.models import MODELS
from edge_agent.models.base import Nameplate
from edge_agent.models.pemfc import Pemfc, PemfcParameters


def build(name):
    kind = MODELS[name]
    return kind(Nameplate(10, 100, 50, sum(kind.RATED_RANGE_C) / 2 + 273.15), kind.Parameters())


@pytest.mark.parametrize("name", MODELS)
@given(current=st.floats(1, 150), offset_k=st.floats(-25, 25), health=st.floats(-0.5, 2))
def test_health_inverts_voltage_and_ageing_costs_voltage(name, current, offset_k, health):
    model = build(name)
    load, kelvin = model.load(current), model.nameplate.rated_k + offset_k
    volts = model.cell_voltage(load, kelvin, health)
    assert model.health(load, kelvin, volts) == pytest.approx(health, abs=1e-7)
    assert model.DIRECTION * (model.cell_voltage(load, kelvin, health + 0.01) - volts) > 0


@pytest.mark.parametrize("name", MODELS)
@given(fuel=st.floats(1e-6, 1e6), air=st.floats(1e-6, 1e6))
def test_any_flow_gives_a_voltage(name, fuel, air):
    model = build(name)
    assert isfinite(model.cell_voltage(model.load(50, fuel, air), model.nameplate.rated_k, 0.2))


@pytest.mark.parametrize("name", MODELS)
def test_wear_is_counted_at_the_rated_point(name):
    model = build(name)
    density, kelvin = model.rated.density_a_cm2, model.nameplate.rated_k
    assert model.wear_gain(density, kelvin) == pytest.approx(1)
    assert 0.3 < model.wear_gain(density / 2, kelvin) < 0.85


def test_pemfc_is_yus_equation():
    parameters = PemfcParameters(resistance_ohm_cm2=0.2, limiting_a_cm2=1.5)
    model = Pemfc(Nameplate(5, 100, 70, 327), parameters)
    expected = 1 - 0.2 * 1.1 * 0.7 - 8.5e-5 * 327 * log(0.7 / 4e-4) + 9e-5 * 327 * log(1 - 0.7 / (1.5 * 0.9))
    assert model.cell_voltage(model.rated, 327, 0.1) == pytest.approx(expected)
