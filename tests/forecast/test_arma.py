import numpy as np
import pytest
from scipy.signal import lfilter

from edge_agent.forecast.papers.arma import fit
from tests.forecast.methods import remaining

HOURS = np.arange(1.0, 1001)


@pytest.mark.parametrize(("ar", "ma"), [([1, -0.8], [1]), ([1], [1, 0.8]), ([1, -0.5, 0.4], [1]), ([1], [1])])
def test_finds_the_line_and_a_planted_noise(ar, ma):
    model = fit(5 + 0.01 * HOURS + lfilter(ma, ar, np.random.default_rng(1).normal(0, 0.2, len(HOURS))))
    impulse = np.eye(8)[0]  # AIC may add an idle term, so it is the response that must agree
    assert lfilter(model.ma, model.ar, impulse) == pytest.approx(lfilter(ma, ar, impulse), abs=0.1)
    assert (model.level, model.slope, model.shock_sd) == pytest.approx((15, 0.01, 0.2), rel=0.05)


def test_first_passage_equals_that_of_the_true_process():
    rng = np.random.default_rng(0)
    past = rng.normal(0, 0.1, len(HOURS))
    wear = 0.01 * HOURS + lfilter([1], [1, -0.8], past)
    line = np.polyval(np.polyfit(HOURS, wear, 1), 1000 + HOURS[:400])  # the method takes its line as certain
    shocks = np.hstack((np.tile(past[-50:], (4000, 1)), rng.normal(0, 0.1, (4000, 400))))
    futures = line + lfilter([1], [1, -0.8], shocks)[:, 50:]
    truth = np.quantile((futures >= 13).argmax(axis=1) + 0.5, [0.05, 0.5, 0.95])
    said = remaining(HOURS, wear, 13.0, method="arma")
    assert said == pytest.approx(truth, abs=4)
    assert np.ptp(said) == pytest.approx(np.ptp(truth), rel=0.15)
