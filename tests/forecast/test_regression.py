"""The posterior's closed forms, against numerical integration and sampling."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp

from edge_agent.forecast.adaptive.life import Life
from edge_agent.forecast.adaptive.regression import Regression, thinned


@pytest.mark.parametrize("seed", range(3))
def test_evidence_and_unknowns_are_those_of_numerical_integration(seed):
    rng, n = np.random.default_rng(seed), 6
    root = rng.normal(size=(n + 1, n + 3))
    cov, hypotheses, y = root @ root.T / n, rng.normal(size=(n + 1, 3)), rng.normal(size=n)
    regression = Regression(y, cov[None])
    fit = regression.fit(hypotheses[:n])
    intercepts, slopes = regression.unknowns(hypotheses[:n], hypotheses[n:], np.zeros(3, int))

    # An inverse gamma scale makes the errors Student's t, which leaves one integral, over the amplitude.
    amplitudes = np.linspace(-40, 40, 16_001)
    errors = y - amplitudes[:, None, None] * hypotheses[:n].T
    density = stats.multivariate_t(shape=cov[:n, :n], df=1.5).logpdf(errors)
    evidence = logsumexp(density, axis=0)
    weights = np.exp(density - evidence)
    unknown = amplitudes[:, None] * hypotheses[n] + errors @ np.linalg.solve(cov[:n, :n], cov[:n, n])

    assert np.diff(fit.log_likelihood[0]) == pytest.approx(np.diff(evidence), abs=1e-5)
    assert fit.amplitude[0] == pytest.approx(amplitudes @ weights, abs=1e-5)
    assert (intercepts + fit.amplitude * slopes)[0] == pytest.approx((weights * unknown).sum(axis=0), abs=1e-5)


@given(st.integers(0, 2**32), st.floats(0.1, 8))
def test_thinning_keeps_the_distribution(seed, spread):
    log_weights = np.random.default_rng(seed).normal(0, spread, 3000)
    kept, weights = thinned(log_weights, 200)
    whole = np.exp(log_weights - logsumexp(log_weights)).cumsum()
    assert len(kept) < 260
    assert np.bincount(kept, weights, 3000).cumsum() == pytest.approx(whole, abs=0.02)


def test_the_first_hitting_time_is_that_of_sampled_paths():
    rng, chances = np.random.default_rng(0), np.array([0.5, 0.3, 0.2])
    gaps, sds, powers = np.array([0.5, 0.3, 0.6]), np.array([0.04, 0.05, 0.1]), np.array([1.0, 0.5, 1.4])
    life = Life.of(chances, gaps, np.array([sds, sds]), lambda gap: 1000 * gap**powers, blur=0.0).tabulated()
    path = rng.choice(3, 200_000, p=chances)
    hits_h = 1000 * rng.normal(gaps[path], sds[path]) ** powers[path]
    levels = [0.05, 0.25, 0.5, 0.75, 0.95]
    assert [life.quantile_h(level) for level in levels] == pytest.approx(np.quantile(hits_h, levels), rel=0.02)
