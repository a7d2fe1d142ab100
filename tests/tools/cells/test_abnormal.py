import numpy as np
import pytest

from benchmarks.papers.guida import Stacks
from edge_agent.tools.cells.abnormal import departures, suspect
from edge_agent.tools.cells.model import CellModel, Limit


def named(hours, values, rising=False):
    return departures(CellModel(hours, values, 3), Limit(0, rising))


@pytest.fixture
def stack():
    return Stacks(cells=12, spread=0.3).record(np.random.default_rng(0))


def test_a_drifting_cell_is_named_soon_after_it_starts_and_only_towards_the_limit(stack):
    hours, values = stack
    values[:, 4] -= 1e-5 * np.maximum(hours - 6500, 0)
    (found,) = named(hours, values)
    assert found.cell == 4
    assert 6500 <= found.since_h <= 8000
    assert named(hours, -values, rising=True) == [found]
    assert named(hours, values, rising=True) == []


def test_a_dead_cell_does_not_hide_a_weak_one(stack):
    hours, values = stack
    values[200:, 1] = 0
    values[:, 7] -= 0.01
    assert [found.cell for found in named(hours, values)] == [1, 7]


def test_fast_wear_is_seen_while_the_cell_is_still_among_the_others(stack):
    hours, values = stack
    values += np.linspace(0.05, -0.05, 12)
    values[:, 0] -= 2e-6 * hours
    assert values[-1, 0] > values[-1].mean()
    assert [found.cell for found in named(hours, values)] == [0]


def test_a_cell_is_suspect_just_outside_the_textbook_band_of_the_others():
    others = np.array([0.70, 0.71, 0.69, 0.705])
    edge = others.mean() - 2.353 * others.std(ddof=1) * (1 + 1 / 4) ** 0.5  # Student's t for 3 degrees of freedom
    for last, expected in (edge + 1e-4, None), (edge - 1e-4, 4):
        model = CellModel(np.arange(30.0), np.tile([*others, last], (30, 1)), 3)
        assert suspect(model, Limit(0, rising=False)) == expected
        assert departures(model, Limit(0, rising=False)) == []


def test_a_drop_that_all_cells_share_names_none(stack):
    hours, values = stack
    values[150:] -= 0.05
    assert named(hours, values) == []
