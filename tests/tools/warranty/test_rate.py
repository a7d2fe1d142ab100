"""The rate against lives whose lasting loss is known."""

import numpy as np
import pytest

from benchmarks.warranty import PERIODS, lives, scores
from edge_agent.config.knowledge import Note
from edge_agent.config.stack import StackSettings
from edge_agent.tools.warranty.period import Period
from edge_agent.tools.warranty.rate import lasting_loss
from edge_agent.tools.warranty.report import hours_by_condition, starts
from tests.forecast.stacks import SOFC, sofc_bins

HOURS, PERIOD = np.arange(20.0, 12_001, 20), Period(2000, 10_000)
STEADY = HOURS / 20_000  # 0.5 % in 1000 h
STEP = 0.2 * (HOURS > 6000)  # 2 %, which adds 0.25 % for each 1000 h of the period


def found(spans, notes=(), period=PERIOD, **keys):
    return lasting_loss(StackSettings.model_validate(SOFC | keys), notes, sofc_bins(HOURS, spans), period)


def interval(finding):
    return [finding.rate.quantile(level) for level in (0.05, 0.5, 0.95)]


@pytest.mark.parametrize(("kind", "widest"), [("sofc", 0.3), ("pem", 0.5)])
def test_the_interval_holds_the_truth_and_is_narrow(kind, widest):
    plants = [*lives(kind, 8, seed=11)]
    held, error, width = np.array([scores(plants, *shares) for shares in PERIODS]).T
    assert held.mean() >= 0.85 and error[0] <= 0.08 and width[0] <= widest


def test_the_rate_is_the_periods_own():
    knee = STEADY + np.maximum(HOURS - 6000, 0) / 20_000
    rates = [interval(found(knee, period=period))[1] for period in (Period(1000, 5000), Period(7000, 12_000))]
    assert rates == pytest.approx([0.5, 1.0], rel=0.08)


@pytest.mark.parametrize(("kind", "rate"), [("sensor", 0.5), ("repair", 0.75)])
def test_a_noted_step_counts_only_if_the_stack_changed(kind, rate):
    finding = found(STEADY + STEP, [Note(kind=kind, at_h=6000)])
    low, median, high = interval(finding)
    assert low < rate < high < 1.3 * low and median == pytest.approx(rate, rel=0.03)
    assert finding.steps == [(6000, pytest.approx(2, rel=0.05), kind)]


def test_a_step_that_nothing_explains_leaves_both_readings_open():
    finding = found(STEADY + STEP)
    low, _, high = interval(finding)
    assert 0.42 < low < 0.5 < 0.75 < high < 0.83 and finding.rate.chance_over(0.62) == pytest.approx(0.5, abs=0.02)


def test_a_step_before_the_period_is_no_part_of_it():
    finding = found(STEADY + 0.2 * (HOURS > 1000), [Note(kind="repair", at_h=1000)])
    assert interval(finding)[1] == pytest.approx(0.5, rel=0.03) and not finding.steps


def test_an_upset_over_the_periods_end_is_left_out_and_named():
    finding = found(STEADY + 0.4 * (abs(HOURS - 10_000) < 210))
    assert interval(finding)[1] == pytest.approx(0.5, rel=0.03) and finding.excursions == [(9800, 10_000)]


def test_neither_the_data_sheet_nor_the_method_has_a_say():
    assert interval(found(STEADY, expected_life_h=90_000, forecast={"method": "ols"})) == interval(found(STEADY))


def test_the_percentage_is_of_the_voltage_when_new_though_the_stack_was_first_seen_late():
    bins, period = sofc_bins(HOURS, 1.5 * STEADY)[400:], Period(8500, 12_000)
    finding = lasting_loss(StackSettings.model_validate(SOFC), (), bins, period)
    assert finding.new_cell_v == pytest.approx(0.8, rel=0.015)  # it was first seen at 0.752 V


def test_hours_off_the_rated_point_and_off_the_record_are_counted():
    load, celsius = np.select([HOURS <= 3000, HOURS > 9500], [0.5, 1.2], 1.0), np.where(HOURS > 9000, 765, 750)
    bins = sofc_bins(HOURS, STEADY, load=load, celsius=celsius, starts=HOURS % 1000 == 0)
    del bins[250:275]
    assert starts(bins, PERIOD) == 8
    assert hours_by_condition(StackSettings.model_validate(SOFC), bins, PERIOD) == {
        "At the rated point": 5500,
        "Current over 105 A": 500,
        "Current under 95 A": 1000,
        "Temperature over 760 °C": 1000,
        "Temperature under 740 °C": 0,
        "Not on record": 500,
    }
