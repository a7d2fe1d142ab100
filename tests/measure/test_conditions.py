"""What a bin tells of how the stack was run, and what a starting controller may not leave behind."""

import pytest

from edge_agent.config.stack import StackSettings
from edge_agent.core.status import Input
from edge_agent.measure.backlash import Backlash
from edge_agent.measure.measurer import Measurer
from edge_agent.measure.sample import Sample
from simulators.plants.plant import Plant
from tests.measure.plants import settings

PEM = Plant("pem")  # rated at 180 A and 68 degC


def indicator(*kinds):
    signals = {kind: {"column": kind} for kind in ("health", *kinds)}
    return StackSettings(model="indicator", end_of_life={"health_below": 55}, signals=signals)


def bins_of(measurer, samples):
    return [closed for sample in samples for closed in measurer.take(sample)]


def test_a_bin_has_the_means_and_counts_of_its_samples():
    amps = [180] * 20 + [18] * 10 + [0] * 30 + [90] * 32  # a minute each; the stop is no operating time
    samples = [
        Sample(time_s=60 * n, current_a=a, voltage_v=20 - a / 50, temperature_c=68 + n % 2) for n, a in enumerate(amps)
    ]
    [closed] = bins_of(Measurer(settings(PEM, counter=False)), samples)
    assert closed.current_a == pytest.approx((20 * 180 + 10 * 18 + 30 * 90) / 60)
    assert (closed.voltage_v, closed.temperature_c) == pytest.approx((20 - closed.current_a / 50, 68.5))
    assert (closed.idling_h, closed.high_load_h) == pytest.approx((10 / 60, 20 / 60), rel=0.02)
    assert (closed.starts, closed.load_changes) == (1, 1)


def test_a_stop_that_the_historian_left_out_is_a_start_all_the_same():
    times_h = [0, 0.5, 30.75, 31, 31.25]
    samples = [
        Sample(
            time_s=3600 * at_h, operating_hours=at_h % 30, current_a=180, voltage_v=16 + at_h / 1e4, temperature_c=68
        )
        for at_h in times_h
    ]
    assert [closed.starts for closed in bins_of(Measurer(settings(PEM)), samples)] == [1]


def test_while_the_running_flag_is_off_the_stack_is_idle_and_does_not_age():
    measurer = Measurer(indicator("running"))
    flags = [1] * 30 + [0] * 600 + [1] * 32
    for minute, flag in enumerate(flags):
        closed = measurer.take(Sample(time_s=60 * minute, health=60 if flag else 31, running=flag))
        assert measurer.latest.verdict.input is (Input.RUNNING if flag else Input.IDLE)
        assert [(each.health, each.starts) for each in closed] in ([], [(60, 1)])
    assert measurer.hours == pytest.approx(61 / 60)


@pytest.mark.parametrize(("from_zero", "first_h"), [(False, 12_000), (True, 0)])
def test_the_zeros_of_a_starting_controller_give_no_baseline_and_no_origin(from_zero, first_h):
    zeros = [Sample(time_s=second, operating_hours=0, health=0) for second in range(90)]
    real = [Sample(time_s=90 + 360 * n, operating_hours=12_000 + n / 10, health=60) for n in range(25)]
    bins = bins_of(Measurer(indicator("operating_hours"), from_zero=from_zero), zeros + real)
    assert [(round(each.centre_h - first_h, 2), each.health) for each in bins] == [(0.45, 60), (1.45, 60)]


def test_a_counter_alone_that_starts_at_zero_gives_no_origin():
    samples = [Sample(time_s=n, operating_hours=0 if n < 5 else 12_000 + n / 1000, health=60) for n in range(9)]
    bins_of(measurer := Measurer(indicator("operating_hours"), from_zero=True), samples)
    assert measurer.hours == pytest.approx(0.003)


def test_zeros_that_outlast_any_start_are_believed():
    bins = bins_of(Measurer(indicator()), [Sample(time_s=60 * minute, health=0) for minute in range(62)])
    assert [each.health for each in bins] == [0]


def test_a_value_that_follows_the_load_within_its_play_is_taken_along_without_its_noise():
    backlash = Backlash(least=[0.01, 4.0], most=[0.04, 4.0])
    held = []
    for step in range(200):
        load = 0.4 + 0.5 * (step % 2)
        backlash.follow([load, 6 * load + 0.3 * (step % 3 - 1)])
        held.append(backlash.held[1])
    assert [high - low for low, high in zip(held[-6::2], held[-5::2], strict=True)] == pytest.approx([3] * 3, abs=0.05)
