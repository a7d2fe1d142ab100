"""The table of a distribution, held against SciPy's log-normal and against sampling."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import lognorm

from edge_agent.forecast.tabulated import Tabulated
from tests.forecast.stacks import after, left, sofc_bins

LEVELS = (0.05, 0.5, 0.95)


def table_of(exact):
    return Tabulated.of(exact.cdf, exact.median() * np.exp(exact.args[0] * np.linspace(-5, 5, 11)))


@given(st.floats(1, 1e5), st.floats(0.001, 1.0))
def test_quantiles_and_mean_are_those_of_the_closed_form(median_h, log_sd):
    rul = table_of(exact := lognorm(log_sd, scale=median_h)).summary(LEVELS, 1e9)
    assert [*rul.quantiles_h.values()] == pytest.approx(exact.ppf(LEVELS), rel=0.01)
    assert rul.mean_h == pytest.approx(exact.mean(), rel=0.02)


def test_the_horizon_caps_quantiles_and_conditions_the_mean():
    rul = table_of(exact := lognorm(0.5, scale=100)).summary(LEVELS, 100)
    assert (rul.quantiles_h[0.95], rul.probability_within_horizon) == (100, pytest.approx(0.5, abs=0.002))
    assert rul.mean_h == pytest.approx(exact.expect(ub=100, conditional=True), rel=0.005)


def test_time_that_passes_leaves_the_end_where_it_was():
    exact = lognorm(0.3, scale=100)
    later = table_of(exact).after(80).summary(LEVELS, 1e9)
    assert [*later.quantiles_h.values()] == pytest.approx([0, 20, exact.ppf(0.95) - 80], abs=0.5)


def test_a_forecast_that_is_carried_between_fits_is_nearly_a_fresh_one():
    hours = np.arange(0.0, 9_000, 2)
    bins = sofc_bins(hours, hours / 20_000)
    made = after(bins[:-20])
    carried = [made.take(closed) for closed in bins[-20:]]
    assert np.diff([left(each)[1] for each in carried]) == pytest.approx(-2)
    (low, *others), (fresh_low, *fresh_others) = left(carried[-1]), left(after(bins))
    assert others == pytest.approx(fresh_others, rel=0.02)
    assert low == pytest.approx(fresh_low, rel=0.33)  # it rests on few of the sampled hypotheses
