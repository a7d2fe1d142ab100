import numpy as np
import pytest

from edge_agent.tools.compare.backtest import score

HOURS = np.array([200.0, 500.0, 800.0, 900.0])
TRUE_H = 1000 - HOURS


def scored(*rows):
    """Each row is P05, P50 and P95 as shares of the true remaining life."""
    return score(HOURS, np.array(rows) * TRUE_H[:, None], 0.0, 1000.0)


def test_the_truth_itself_scores_best():
    assert scored([1, 1, 1]) == (1, 0, 0, 1, 1, 800, 1)


def test_a_worked_example():
    scores = scored([0.5, 1.0, 1.5], [0.2, 0.5, 0.9], [1.05, 1.1, 2.0], [0.5, 0.9, 1.0])
    losses = [0.025 + 0 + 0.025, 0.04 + 0.25 + 0.095, 0.0475 + 0.05 + 0.05, 0.025 + 0.05 + 0]
    assert scores._asdict() == pytest.approx(
        {
            "coverage": 0.5,
            "late": 0.25,
            "pinball_loss": sum(losses) / 12,
            "alpha_lambda": 0.75,
            "relative_accuracy": (1 + 0.5 + 0.9 + 0.9) / 4,
            "prognostic_horizon_h": 200,  # the first forecast was right, but the second strayed
            "phm_score": (1 + 0.5**2.5 + 0.25 + 0.5**0.5) / 4,
        }
    )


@pytest.mark.parametrize("share", [0.8, 1.05])
def test_the_phm_score_halves_at_20_percent_early_and_at_5_percent_late(share):
    assert scored([share] * 3).phm_score == pytest.approx(0.5)


def test_never_costs_no_more_than_five_times_the_truth_and_has_no_horizon():
    never = scored([1e6] * 3)
    assert never.pinball_loss == scored([5] * 3).pinball_loss == pytest.approx(2)
    assert (never.prognostic_horizon_h, never.relative_accuracy, never.phm_score) == (0, 0, 0)
