import numpy as np
import pytest

from benchmarks.papers import yu
from edge_agent.forecast.papers.placements import PLACEMENTS, Placements
from edge_agent.forecast.papers.ssue import UNIT_BINS
from tests.forecast.methods import fed, remaining

STEP, SD, START = 0.01, 0.001, np.array([1.0, 0.4])


def planted(placement, drift, steps):
    """h under Yu's eq. 4, written out apart from the filter's own transition."""
    A = np.array([[1, STEP], [0, 1]]) + drift * STEP * placement
    return np.array([(np.linalg.matrix_power(A, n) @ START)[0] for n in range(1, steps + 1)])


def filtered(h):
    """The start is known closely: h alone cannot tell a drift on the rate from another rate."""
    bank = Placements(np.array([0.0, *START]), np.diag([0.5**2, SD**2, SD**2]))
    for z in np.random.default_rng(0).normal(h, SD):
        bank.predict(STEP, 0.0)
        bank.update(z, SD**2, lambda h: (h, np.ones(15)))
    return bank


def test_the_placements_are_all_fifteen_in_the_papers_order():
    printed = "1000 0100 0010 0001 1100 1010 1001 0110 0101 0011 1110 1101 1011 0111 1111"
    assert ["".join(f"{entry:.0f}" for entry in d.ravel()) for d in PLACEMENTS] == printed.split()


@pytest.mark.parametrize("drift", [0.3, -0.3])
@pytest.mark.parametrize("place", range(15))
def test_finds_a_planted_placement_and_drift(place, drift):
    bank = filtered(planted(PLACEMENTS[place], drift, 300))
    assert bank.probabilities.sum() == pytest.approx(1)
    assert bank.probabilities.argmax() == place
    assert bank.xi[place, 0] == pytest.approx(drift, rel=0.03)


def test_the_method_finds_a_growing_rate_and_carries_it_on():
    hours = np.arange(1.0, 501)
    wear = np.random.default_rng(0).normal(np.expm1(hours / 400) / np.expm1(2), 0.002)
    bank = fed(hours, wear, method="ssue").placements
    assert bank.probabilities[1] < 0.01  # d₂ leaves a line
    assert bank.xi[3, 0] / UNIT_BINS == pytest.approx(1 / 400, rel=0.1)  # d₄ multiplies the rate
    assert remaining(hours, wear, method="ssue")[1] == pytest.approx(300, rel=0.1)


def test_with_the_papers_start_its_placement_and_voltage_error_come_out_on_fc1(data):
    outcome, bank = yu.Fc1(data).printed_ssue(lstm=False)
    assert bank.probabilities[1] > 0.99
    assert outcome.rmse_v == pytest.approx([0.0090, 0.0101, 0.0110], abs=0.002)
