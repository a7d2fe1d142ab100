import numpy as np
import pytest
from statsmodels.stats.diagnostic import acorr_ljungbox, lilliefors

from benchmarks.papers.guida import Stacks
from edge_agent.tools.cells.checks import check_assumptions, not_normal, not_white
from edge_agent.tools.cells.model import CellModel, Limit


def failed(stacks=None, add=lambda time, draw: 0, degree=3):
    draw = np.random.default_rng(0)
    hours, values = (stacks or Stacks(cells=8, spread=0.5)).record(draw)
    model = CellModel(hours, values + add(hours[:, None] / hours[-1], draw), degree)
    return " / ".join(check.assumption for check in check_assumptions(model, Limit(0, False)) if not check.holds)


def test_a_record_made_by_the_model_passes():
    assert failed() == ""


@pytest.mark.parametrize(
    ("assumption", "breach"),
    [
        ("The curves fit", {"stacks": Stacks(own_sd=0.01)}),
        ("Degree 2 is enough", {"degree": 2}),
        ("Wear never turns back", {"add": lambda time, draw: 0.03 * time}),
        ("Cells really differ", {"stacks": Stacks(spread=0)}),
        ("Noise is normal", {"add": lambda time, draw: 0.01 * (draw.random((288, 8)) < 0.02)}),
        ("Noise is AR(", {"add": lambda time, draw: np.tile(draw.normal(0, 1e-3, (18, 8)), (16, 1))}),
        ("Noise is each cell's own", {"stacks": Stacks(shared_sd=1e-3)}),
    ],
)
def test_each_breach_is_found(assumption, breach):
    assert assumption in failed(**breach)


def test_the_verdicts_are_those_of_statsmodels():
    draw = np.random.default_rng(0)
    columns = draw.standard_t(5, size=(201, 100))
    columns = columns[1:] + 0.2 * columns[:-1]
    normal = np.array([lilliefors(column)[1] for column in columns.T])
    white = np.array([acorr_ljungbox(column, [20]).lb_pvalue.item() for column in columns.T])
    for ours, p in (not_normal(columns), normal), (not_white(columns, order=0), white):
        clear = np.abs(p - 0.05) > 0.01
        assert 20 < sum(ours) < 80
        assert (np.array(ours) == (p < 0.05))[clear].all()
