import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

from benchmarks.papers import guida
from benchmarks.papers.guida import CASE_A, CASE_B, Stacks
from edge_agent.tools.cells.model import CellModel, Limit

BELOW = Limit(0.174, rising=False)


def test_matrices_18_and_21_come_from_tables_1_and_3():
    assert CASE_A.total == pytest.approx(guida.MATRIX_18, rel=2e-3)
    assert CASE_B.total == pytest.approx(guida.MATRIX_21, rel=2e-3)


@pytest.mark.parametrize(("table", "matrix"), [(guida.TABLE_1, guida.MATRIX_18), (guida.TABLE_3, guida.MATRIX_21)])
def test_the_papers_curves_as_a_record_give_the_textbook_intervals_of_its_matrices(table, matrix):
    """Without noise, the bounds are Student's and the noncentral t's."""
    n, time, x = len(table), np.linspace(0, 1, 288), 0.8 ** np.arange(4)
    limit = Limit(0.985 * table.mean(axis=0) @ x, rising=False)
    found = CellModel(9000 * time, np.vander(time, 4, increasing=True) @ table.T, 3).estimate(7200, limit)
    mean, sd = table.mean(axis=0) @ x, np.sqrt(x @ matrix @ x)
    z = (mean - limit.value) / sd
    bounds = [optimize.brentq(lambda d, p=p: stats.nct.cdf(z * n**0.5, n - 1, d) - p, -9, 25) for p in (0.95, 0.05)]
    expected = [
        *(7200, mean, *stats.t.interval(0.9, n - 1, mean, sd / n**0.5)),
        *stats.t.interval(0.9, n - 1, mean, sd * (1 + 1 / n) ** 0.5),
        *special.ndtr([z, *np.divide(bounds, n**0.5)]),
        sd / mean,
    ]
    assert list(found) == pytest.approx(expected, rel=1e-3)


def test_matrix_24_is_our_estimate_with_the_noise_left_in_its_directions():
    kept = np.linalg.matrix_rank(CASE_B.between, tol=1e-12)
    ratios, vectors = np.linalg.eig(CASE_B.between @ np.linalg.inv(guida.MATRIX_22))
    whole = vectors @ np.diag(np.where(ratios > 1e-6, ratios + 1, 0)) @ np.linalg.inv(vectors) @ guida.MATRIX_22
    assert kept < 4
    assert whole == pytest.approx(guida.MATRIX_24, rel=5e-3)


@pytest.mark.parametrize("stacks", [Stacks(), Stacks(cells=40, shared_sd=4e-3), Stacks(cells=15, points=17)], ids=repr)
def test_the_intervals_hold_nine_times_in_ten_and_healthy_cells_are_seldom_named(stacks):
    held = stacks.measure(250, seed=3)
    assert held.pop("false alarm") <= 0.07
    assert held == pytest.approx({"mean": 0.9, "prediction": 0.9, "reliability": 0.9}, abs=0.05)


@settings(max_examples=15)
@given(scale=st.floats(1e-3, 1e6), sign=st.sampled_from([1, -1]), start_h=st.floats(0, 80_000))
def test_reliability_depends_on_no_unit_direction_or_origin(scale, sign, start_h):
    hours, values = Stacks().record(np.random.default_rng(1))
    plain = CellModel(hours, values, 3).estimate(7000, BELOW)
    model = CellModel(hours + start_h, sign * scale * values, 3)
    moved = model.estimate(7000 + start_h, Limit(sign * scale * BELOW.value, rising=sign < 0))
    assert 0.1 < plain.reliability < 0.99
    assert moved[6:] == pytest.approx(plain[6:], rel=1e-4)


def test_a_spread_that_is_lost_in_the_noise_leaves_reliability_uncertain():
    hours, values = Stacks(spread=0).record(np.random.default_rng(2))
    model = CellModel(hours, values, 3)
    found = model.estimate(7000, Limit(model.estimate(7000, BELOW).mean, rising=False))
    assert found.reliability_high - found.reliability_low > 0.8
