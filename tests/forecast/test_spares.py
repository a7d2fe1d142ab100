from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import lognorm

from edge_agent.core.status import QUARTER_H, Rul, StackStatus
from edge_agent.forecast import spares
from edge_agent.forecast.spares import SparesCounter
from tests.io.outputs.opcua.rig import BEGAN_S, forecast


@dataclass
class LogNormal:
    median_h: float
    sigma: float

    def cdf(self, hours):
        return lognorm.cdf(hours, self.sigma, scale=self.median_h)


def stack(median_h, sigma=0.4, running_share=1.0, prior_share=None):
    replacement_s = BEGAN_S + 3600 * median_h / running_share
    made = forecast(0, rul=Rul(median_h, {0.5: median_h}, 1), replacement_utc_s=replacement_s, prior_share=prior_share)
    return StackStatus(
        signals={}, forecast=replace(made, state_of_health_percent=50.0), life=LogNormal(median_h, sigma)
    )


@settings(max_examples=25)
@given(st.sampled_from([1, 2, 5, 20, 100]), st.integers(0, 2**32))
def test_counts_and_bounds_are_those_of_fleets_drawn_at_random(size, seed):
    rng = np.random.default_rng(seed)
    medians_h, sigmas, shares = rng.uniform(500, 25_000, size), rng.uniform(0.05, 0.8, size), rng.uniform(0.3, 1, size)
    priors = rng.uniform(0, 1, size)
    stacks = {f"S{n}": stack(*each) for n, each in enumerate(zip(medians_h, sigmas, shares, priors, strict=True))}
    found = SparesCounter(stacks).follow(stacks)
    errors = np.sqrt(0.2 + 0.4 * priors) * rng.normal(size=(20_000, 1))
    errors = errors + np.sqrt(0.8 - 0.4 * priors) * rng.normal(size=(20_000, size))
    quarters = np.ceil(medians_h * np.exp(sigmas * errors) / shares / QUARTER_H)
    for number in range(1, 9):
        for count, ended in (
            (found.within[number - 1], quarters == number),
            (found.by_close[number - 1], quarters <= number),
        ):
            drawn = ended.sum(axis=1)
            assert count.expected == pytest.approx(drawn.mean(), rel=0.02, abs=0.03)
            assert np.sqrt(count.own_variance + count.shared_sd**2) == pytest.approx(drawn.std(), rel=0.05, abs=0.03)
            assert np.mean(drawn <= count.at_most) > 0.87
            assert np.mean(drawn < count.at_most) < 0.93


def test_new_forecasts_replace_old_ones_and_none_waits_for_ever(monkeypatch):
    monkeypatch.setattr(spares, "MOST_UPDATES", 2)
    stacks = {name: stack(3000) for name in "ABCDE"}
    following = SparesCounter(stacks)
    assert following.follow(stacks).left_out == 3
    for _ in range(3):
        stacks |= {"A": stack(100), "B": stack(100)}
        found = following.follow(stacks)
    assert found.counted == 5
    stacks |= {name: StackStatus(signals={}) for name in "CD"} | {
        "E": replace(stack(100), life=LogNormal(100, "broken"))
    }
    for _ in range(3):
        found = following.follow(stacks)
    assert (found.counted, found.left_out) == (2, 3)
    assert [(count.expected, count.at_most) for count in found.within] == [(2, 2)] + [(0, 0)] * 7
