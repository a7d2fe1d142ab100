from dataclasses import replace
from itertools import islice
from math import exp, nan

import numpy as np
import pytest

from edge_agent.measure import together as module
from edge_agent.measure.measurer import Measurer
from edge_agent.measure.together import together
from edge_agent.models.sofc import Sofc
from simulators.plants.plant import Plant
from tests.measure.plants import sample, settings

STACKS, SAMPLES = 14, 170


def troubled(plant):
    """Samples with a spike, a lasting step and a gap in one signal, each at a time of this plant's own."""
    for n, reading in enumerate(islice(plant.readings(), SAMPLES)):
        gain = {30 + plant.seed: 0.9, 60 + plant.seed: nan}.get(n, 0.96 if n > 120 + plant.seed else 1.0)
        yield sample(reading, voltage_v=gain * reading.signals["voltage_v"])


def site(kinds, **traits):
    plants = [Plant(kind, seed=seed, life_h=300, stops=2, **traits) for seed in range(STACKS) for kind in kinds]
    return [settings(plant) for plant in plants], [[*troubled(plant)] for plant in plants]


def polled(stacks, records):
    """The outcomes of each stack's samples."""
    measurers = [*map(Measurer, stacks)]
    polls = zip(*records, strict=True)
    return zip(*(together(map(Measurer.taking, measurers, map(replace, poll))) for poll in polls), strict=True)


def numbers(outcomes):
    return np.array([(each.wear, each.wear_sd, each.reference_voltage_v) for bins in outcomes for each in bins])


def assert_as_alone(stack, record, outcomes):
    expected = numbers(map(Measurer(stack).take, record))
    assert len(expected) > 10
    np.testing.assert_allclose(numbers(outcomes), expected, atol=1e-9)


@pytest.fixture
def batches(monkeypatch):
    """The number of stacks in each step of the filter."""
    sizes, step = [], module.step
    monkeypatch.setattr(module, "step", lambda curve, given: sizes.append(np.size(given.R)) or step(curve, given))
    return sizes


@pytest.mark.parametrize(
    ("kinds", "traits"),
    [(("sofc", "pem"), {"flow_meters": True}), (("pem-electrolyser", "alkaline-electrolyser", "soec"), {})],
)
def test_stacks_of_several_kinds_get_the_bins_that_each_gets_alone(kinds, traits, batches):
    stacks, records = site(kinds, **traits)
    found = [*polled(stacks, records)]
    assert max(batches) == STACKS and sum(size for size in batches if size > 1) > sum(batches) / 2
    for each in zip(stacks, records, found, strict=True):
        assert_as_alone(*each)


def test_a_model_that_takes_no_arrays_is_stepped_a_stack_at_a_time(monkeypatch):
    monkeypatch.setattr(Sofc, "wear_gain", lambda self, density_a_cm2, kelvin: exp(density_a_cm2))
    stacks, records = site(["sofc"])
    assert_as_alone(stacks[0], records[0], next(polled(stacks, records)))


def test_a_fault_in_one_stack_leaves_the_others_as_they_were():
    stacks, records = site(["sofc"])
    records[3][50].current_a = "garbage"
    found = [*polled(stacks, records)]
    assert isinstance(found[3][50], TypeError) and isinstance(found[3][51], list)
    assert_as_alone(stacks[4], records[4], found[4])


def test_a_filter_whose_variance_has_lost_its_sign_recovers_in_a_batch_as_it_does_alone():
    stacks, records = site(["sofc"], load="constant")
    measurers, lone = [*map(Measurer, stacks)], Measurer(stacks[0])
    for n, poll in enumerate(zip(*records, strict=True)):
        for measurer in (measurers[0], lone) * (n == 20):
            measurer.source.tracker.ukf.P *= -1
        together(map(Measurer.taking, measurers, poll))
        lone.take(poll[0])
    assert lone.source.tracker.memory.used > 130
    assert measurers[0].source.wear == pytest.approx(lone.source.wear, abs=1e-9)
