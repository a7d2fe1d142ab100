import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from edge_agent.forecast.papers import ssue_lstm
from edge_agent.forecast.papers.dung_beetle import minimise
from edge_agent.forecast.papers.lstm import Lstm
from tests.forecast.methods import noisy_line, remaining


@pytest.mark.parametrize("cells", [1, 4])
def test_the_gradient_equals_central_differences(cells):
    rng = np.random.default_rng(cells)
    network, windows, targets = Lstm(cells, rng), rng.normal(size=(7, 5)), rng.normal(size=7)
    weights = rng.normal(size=len(network.weights))

    def loss_at(point):
        network.weights[:] = point
        return network.loss(windows, targets, 0.01)

    nudges = 1e-6 * np.eye(len(weights))
    differences = [(loss_at(weights + nudge)[0] - loss_at(weights - nudge)[0]) / 2e-6 for nudge in nudges]
    assert loss_at(weights)[1] == pytest.approx(differences, abs=1e-8)


def test_the_network_learns_what_only_its_memory_can_tell():
    rng = np.random.default_rng(0)
    network, (seen, unseen) = Lstm(6, rng), (sliding_window_view(rng.uniform(-1, 1, 200), 4) for _ in range(2))
    network.train(seen, seen[:, 0], rate=0.05, penalty=0.0, epochs=300)
    assert network.predict(unseen) == pytest.approx(unseen[:, 0], abs=0.1)


def test_the_beetles_beat_a_random_search_of_the_same_cost():
    def cost(point):
        return float(np.sum((point - [0.2, 0.7, 0.9]) ** 2))

    rngs = [np.random.default_rng(seed) for seed in range(7)]
    beetles = [cost(minimise(cost, 3, beetles=20, rounds=29, rng=rng)) for rng in rngs]
    chance = [min(map(cost, rng.random((600, 3)))) for rng in rngs]
    assert np.median(beetles) < np.median(chance) / 10


def test_the_beetles_stay_in_the_cube_and_give_the_best_point_that_they_saw():
    seen = []
    best = minimise(lambda p: seen.append(p.copy()) or -p.sum(), 2, beetles=6, rounds=5, rng=np.random.default_rng(0))
    assert np.min(seen) >= 0
    assert np.max(seen) <= 1
    assert best.sum() == np.sum(seen, axis=1).max()


@pytest.mark.parametrize("shape", [lambda t: 0.01 * t, lambda t: np.sin(t / 2)], ids=["ramp", "wave"])
def test_a_series_is_extended_far_better_than_by_holding_it(shape):
    series, future = np.split(shape(np.arange(70.0)), [60])
    assert np.abs(ssue_lstm.extend(series, 10, seed=0) - future).mean() < np.abs(series[-1] - future).mean() / 3


def test_the_extended_drift_moves_the_forecast(monkeypatch):
    hours, wear = noisy_line(200, 600)

    def median_h(rise):
        monkeypatch.setattr(ssue_lstm, "extend", lambda series, count, seed: series[-1] + np.full(count, rise))
        return remaining(hours, wear, method="ssue-lstm")[1]

    held_h = remaining(hours, wear, method="ssue")[1]
    assert median_h(0.0) == pytest.approx(held_h)
    assert median_h(0.5) < 0.8 * held_h
