from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.io.store.checkpoint import checkpoint, restore
from edge_agent.measure.measurer import Measurer
from edge_agent.measure.sample import Sample
from simulators.plants.plant import Plant
from tests.measure.plants import measured, sample, settings

INDICATOR = Plant("indicator")


def after_a_swap():
    return Measurer(settings(INDICATOR), from_zero=True)


def hours_from(counter, step_s=3600, measurer=None):
    measurer = measurer or Measurer(settings(INDICATOR))
    hours = []
    for n, reading in enumerate(counter):
        measurer.take(Sample(time_s=n * step_s, operating_hours=reading, health=n))
        hours.append(measurer.hours)
    return hours


@pytest.mark.parametrize(
    ("counter", "expected"),
    [
        pytest.param([100, 101, 0, 103, 104], 104, id="one reading of 0"),
        pytest.param([100, 101, 65535, 103, 104], 104, id="one huge reading"),
        pytest.param([100, 101, 0, 0, 0, 102, 103], 103, id="0 while the controller boots"),
        pytest.param([100, 101, 0, 1, 2, 3], 104, id="reset"),
        pytest.param([65534, 65535, 0, 1, 2], 65537, id="roll-over"),
        pytest.param([100, 101, 9000, 9001, 9002], 103, id="set to another value"),
    ],
)
def test_a_counter_that_misbehaves_does_not_change_the_hours(counter, expected):
    assert hours_from(counter)[-1] == expected


def test_hours_that_were_run_while_the_agent_was_off_count():
    measurer = Measurer(settings(INDICATOR))
    hours_from([100, 101], measurer=measurer)
    measurer.new_clock()
    assert hours_from([500, 501], measurer=measurer)[-1] == 501


def hours_after_a_pause(pause_h, polls, restart=True):
    """The counter stood at 200 h before. Polls come each second. Gives the hours after each."""
    stack, paused_s = settings(INDICATOR), 3600 * (200 + pause_h)
    measurer, hours = Measurer(stack), []
    for n in range(170, 201):
        measurer.take(Sample(time_s=3600 * n, utc_s=3600 * n, operating_hours=n, health=n))
    if restart:
        saved, measurer = checkpoint(stack, measurer), Measurer(stack)
        restore(measurer, saved)
        measurer.new_clock()
    for n, reading in enumerate(polls):
        time_s = n if restart else paused_s + n
        measurer.take(Sample(time_s=time_s, utc_s=paused_s + n, operating_hours=reading, health=n))
        hours.append(measurer.hours)
    return hours


@pytest.mark.parametrize("restart", [True, False], ids=["restart", "lost link"])
@pytest.mark.parametrize(
    ("pause_h", "garbage", "true_h"),
    [
        pytest.param(0.1, [6753.6] * 20, 200, id="a wrong high word"),
        pytest.param(0.1, [6753.6] * 600, 200, id="for ten minutes"),
        pytest.param(0.1, [6753, 6754, 6755], 200, id="that counts on"),
        pytest.param(9000, [6753.6] * 50, 300, id="that the pause would allow"),
        pytest.param(9000, [900, 4000, 4000, 7000, 12], 300, id="noise"),
        pytest.param(500, [0] * 50, 600, id="zeros, before the hours that were run meanwhile"),
    ],
)
def test_garbage_in_the_first_polls_after_a_pause_is_not_believed(pause_h, garbage, true_h, restart):
    assert hours_after_a_pause(pause_h, [*garbage, *[true_h] * 70], restart)[-1] == pytest.approx(true_h, abs=2)


def test_a_date_that_went_back_costs_no_hours():
    assert hours_after_a_pause(-9000, [*[6753.6] * 50, *[600] * 70])[-1] == 600


def test_a_counter_that_was_set_during_a_short_pause_carries_the_hours_on():
    assert hours_after_a_pause(1, [*[9000] * 70, 9001])[-1] == 201


def test_a_new_life_counts_from_zero():
    assert hours_from([7000, 7001, 7002], measurer=after_a_swap()) == [0, 1, 2]


def test_a_counter_that_ticks_once_an_hour_closes_a_bin_an_hour():
    plant = Plant("sofc", step_h=0.05, stops=0)
    _, pairs = measured(plant, 0.01, lambda reading: {"operating_hours": float(int(reading.operating_hours))})
    assert [closed.operating_hours for closed, _ in pairs] == list(range(40))


@pytest.mark.parametrize(
    "shown",
    [
        pytest.param(lambda h: min(h, 20), id="for good"),
        pytest.param(lambda h: 20 if 20 < h < 40 else h, id="and comes back right"),
        pytest.param(lambda h: 20 if 20 < h < 24 else h, id="briefly"),
        pytest.param(lambda h: min(h, max(h - 20, 20)), id="and goes on from there"),
        pytest.param(lambda h: h // 24 * 24, id="for a day at a time"),
    ],
)
def test_time_under_load_stands_in_for_a_counter_that_sticks(shown):
    measurer, _ = measured(Plant("pem", stops=0), 0.02, lambda r: {"operating_hours": float(shown(r.operating_hours))})
    assert measurer.hours == pytest.approx(80, abs=1)
    assert "counter_stuck" in measurer.advice.texts


def test_an_indicator_whose_counter_rests_is_not_running():
    assert hours_from([5] * 20)[-1] == 5


@given(st.lists(st.one_of(st.floats(0, 10), st.floats()), max_size=30))
def test_hours_never_fall(counter):
    assert all(earlier <= later for earlier, later in pairwise(hours_from(counter)))


def test_without_a_counter_only_time_under_load_counts():
    measurer, pairs = measured(Plant("pem", life_h=300), counter=False)
    assert pairs[-1][1].clock_h > 350
    assert measurer.hours == pytest.approx(300, abs=0.3)


def test_a_gap_is_left_out_and_the_wall_clock_has_no_part():
    plant = Plant("pem", stops=0, load="constant")
    measurer = Measurer(settings(plant, counter=False))
    for n, reading in enumerate(plant.readings(until=0.005)):
        taken = sample(reading)
        taken.time_s += 86400 * (n >= 40)  # the PC slept
        taken.utc_s -= 3600 * (n >= 20)  # the clock was set back
        measurer.take(taken)
    assert (measurer.hours, measurer.left_out_h) == pytest.approx((20 - 0.25, 24.25))
