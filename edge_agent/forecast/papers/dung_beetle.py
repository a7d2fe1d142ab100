"""The dung beetle optimiser of Xue and Shen (2023): a population search with four kinds of move."""

from collections.abc import Callable

import numpy as np

from edge_agent.core.arrays import Array

_ROLLERS, _BREEDERS, _FORAGERS = 0.2, 0.4, 0.65  # where each kind's share of the population ends; the rest steal
_DEFLECTION, _LIGHT, _THEFT = 0.1, 0.3, 0.5  # k, b and S


def minimise(
    cost: Callable[[Array], float], size: int, *, beetles: int, rounds: int, rng: np.random.Generator
) -> Array:
    """The best point found in the unit cube of `size` dimensions."""
    now = rng.random((beetles, size))
    costs = np.array([cost(point) for point in now])
    own, own_costs, earlier = now.copy(), costs.copy(), now.copy()  # each beetle's best, and that a round before
    for done in range(rounds):
        before, reach = own.copy(), 1 - done / rounds
        worst, local, best = now[costs.argmax()].copy(), now[costs.argmin()].copy(), before[own_costs.argmin()]
        for i, x in enumerate(before):
            kind = (i + 0.5) / beetles
            if kind < _ROLLERS and rng.random() < 0.9:
                moved = x + rng.choice((1, -1), p=(0.9, 0.1)) * _DEFLECTION * earlier[i] + _LIGHT * np.abs(x - worst)
            elif kind < _ROLLERS:  # it meets an obstacle, and dances to find a new heading
                moved = x + np.tan(rng.uniform(0, np.pi)) * np.abs(x - earlier[i])
            elif kind < _BREEDERS:
                low, high = _around(local, reach)
                moved = np.clip(local + rng.random(size) * (x - low) + rng.random(size) * (x - high), low, high)
            elif kind < _FORAGERS:
                low, high = _around(best, reach)
                moved = x + rng.standard_normal() * (x - low) + rng.random(size) * (x - high)
            else:
                moved = best + _THEFT * rng.standard_normal(size) * (np.abs(x - local) + np.abs(x - best))
            now[i] = np.clip(moved, 0, 1)
            costs[i] = cost(now[i])
            if costs[i] < own_costs[i]:
                own[i], own_costs[i] = now[i], costs[i]
        earlier = before
    found: Array = own[own_costs.argmin()]
    return found


def _around(point: Array, reach: float) -> tuple[Array, Array]:
    return point * (1 - reach), np.minimum(point * (1 + reach), 1)
