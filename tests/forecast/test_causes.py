"""Wear by cause, on bins whose law of wear is another than the agent's."""

from dataclasses import replace

import numpy as np
import pytest

from edge_agent.core.bins import CONDITIONS
from edge_agent.models import causes_of
from tests.forecast.stacks import after, left, sofc_bins, taught

BIN_H, RATED_LIFE_H, START_H = 20, 25_000, 80
PLANS = {
    "gentle": {"current_a": 60, "temperature_c": 730, "starts_per_1000h": 0},
    "hard": {"current_a": 100, "temperature_c": 770, "starts_per_1000h": 8},
}


def pace(load, celsius, starts_per_h=0.0):
    return load**1.3 * 2 ** ((celsius - 750) / 60) + START_H * starts_per_h


def dispatched(until_h, seed=0):
    """Its bins, and its share of the way to the limit."""
    rng, hours = np.random.default_rng(seed), np.arange(0.0, until_h, BIN_H)
    spell = (hours // 800).astype(int)
    load, celsius, chance = (rng.choice(some, 99)[spell] for some in ([0.6, 0.8, 1], [730, 750, 770], [0.01, 0.16]))
    starts = rng.random(len(hours)) < chance
    spans = np.cumsum(pace(load, celsius, starts / BIN_H)) * BIN_H / RATED_LIFE_H
    return sofc_bins(hours, spans - spans[0], load=load, celsius=celsius, starts=starts), spans[-1]


def true_h(worn, plan):
    rate = pace(plan["current_a"] / 100, plan["temperature_c"], plan["starts_per_1000h"] / 1000)
    return (1 - worn) * RATED_LIFE_H / rate


def steady(until_h):
    hours = np.arange(0.0, until_h, BIN_H)
    return sofc_bins(hours, hours / RATED_LIFE_H)


@pytest.mark.parametrize("seed", range(3))
def test_plans_whose_lives_differ_fourfold_are_each_priced(seed):
    bins, worn = dispatched(12_000, seed)
    made = after(bins, plans=PLANS)
    for name, plan in PLANS.items():
        low, median, high = left(made.forecast.plans[name])
        assert low < true_h(worn, plan) < high
        assert median == pytest.approx(true_h(worn, plan), rel=0.3)
        assert not made.forecast.plans[name].extrapolated
    causes = made.explanation.causes
    assert all(each.learned and each.low_percent <= each.percent <= each.high_percent for each in causes)
    assert sum(each.percent for each in causes) == pytest.approx(100)
    by_starts = START_H * sum(each.starts for each in bins) / RATED_LIFE_H / worn
    assert causes[-1].percent == pytest.approx(100 * by_starts, rel=0.3)


def test_a_duty_that_was_never_seen_is_marked_and_its_interval_is_wide():
    made = after(steady(12_000), plans=PLANS | {"same": {}})
    gentle, same = made.forecast.plans["gentle"], made.forecast.plans["same"]
    assert (gentle.extrapolated, same.extrapolated) == (True, False)
    assert left(gentle)[0] < true_h(0.48, PLANS["gentle"]) < left(gentle)[2]
    assert left(gentle)[2] / left(gentle)[0] > 2 * left(same)[2] / left(same)[0]
    assert left(same) == pytest.approx(left(made), rel=0.02)
    assert not any(each.learned for each in made.explanation.causes[1:])


def test_experience_brings_the_weights_to_a_stack_that_could_not_learn_them():
    lives = [taught(dispatched(24_000, seed)[0]) for seed in range(3)]
    made = after(steady(12_000), lives=lives, plans=PLANS)
    assert left(made.forecast.plans["hard"])[1] == pytest.approx(true_h(0.48, PLANS["hard"]), rel=0.15)
    assert all(each.learned for each in made.explanation.causes)


def test_a_summer_at_part_load_does_not_read_as_healing():
    hours = np.arange(0.0, 40_000, BIN_H)
    load = np.where(hours % 8766 > 5000, 0.5, 1.0)
    spans = np.cumsum(pace(load, 750)) * BIN_H / 20_000
    now = hours < 17_300  # late in the second summer
    true_left_h = hours[np.argmax(spans >= 1)] - 17_300
    assert left(after(sofc_bins(hours[now], spans[now], load=load[now])))[1] == pytest.approx(true_left_h, rel=0.08)


@pytest.mark.parametrize("phase", [0, 1.5, 3, 4.5])
def test_a_swing_that_follows_the_calendar_is_not_wear(phase):
    hours = np.arange(0.0, 14_000, BIN_H)
    bins = sofc_bins(hours, hours / RATED_LIFE_H + 0.05 * np.cos(2 * np.pi * hours / 8766 + phase))
    assert left(after(bins))[1] == pytest.approx(11_000, rel=0.05)


def test_conditions_that_move_only_with_age_teach_little():
    hours = np.arange(0.0, 12_000, BIN_H)
    made = after(sofc_bins(hours, (hours / 20_000) ** 1.3, celsius=750 + hours / 400))
    weights, usual = made.method.posterior(hours[-1], made.scale.limit).causes, causes_of("sofc")["temperature"]
    assert weights.sd[1] > usual.sd / 2 and weights.mean[1] == pytest.approx(usual.mean, abs=usual.sd)


def test_bins_of_format_1_have_no_conditions_and_later_ones_still_teach():
    bins, worn = dispatched(14_000)
    old = [replace(each, **dict.fromkeys((*CONDITIONS, "elapsed_h"))) for each in bins[:150]]
    assert after(old, plans=PLANS).forecast.plans == {}
    low, _, high = left(after(old + bins[150:], plans=PLANS).forecast.plans["hard"])
    assert low < true_h(worn, PLANS["hard"]) < high


def test_a_stack_that_wears_on_as_before_at_half_load_is_believed():
    hours = np.arange(0.0, 10_000, BIN_H)
    made = after(sofc_bins(hours, hours / 20_000, load=np.where(hours < 7_000, 1.0, 0.45)))
    assert left(made)[1] == pytest.approx(10_000, rel=0.1)


def test_a_duty_that_hardens_with_age_goes_on_doing_so_unless_a_plan_holds_it():
    """The controller adds 3 K in 1000 h, and 30 K double the pace. At the mean pace so far, 6,400 h would be left."""
    hours = np.arange(0.0, 14_000, BIN_H)
    celsius = 750 + 0.003 * hours + 8 * np.sign(np.sin(hours / 100))
    spans = np.cumsum(2 ** ((celsius - 750) / 30)) * BIN_H / 19_600
    made = after(sofc_bins(hours, spans, celsius=celsius)[:400], plans={"held": {"temperature_c": 774}})
    assert left(made)[1] == pytest.approx(np.interp(1, spans, hours) - hours[399], rel=0.12)
    assert left(made.forecast.plans["held"])[1] == pytest.approx((1 - spans[399]) * 19_600 / 2**0.8, rel=0.05)


def test_a_duty_that_has_eased_is_not_expected_to_ease_further():
    hours = np.arange(0.0, 8_000, BIN_H)
    celsius = 774 - 0.003 * hours + 8 * np.sign(np.sin(hours / 100))
    spans = np.cumsum(2 ** ((celsius - 750) / 30)) * BIN_H / 19_600
    assert left(after(sofc_bins(hours, spans, celsius=celsius)))[1] == pytest.approx(
        (1 / spans[-1] - 1) * 8_000, rel=0.1
    )
