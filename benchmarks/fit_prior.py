"""Fits an indicator's prior to the score on each family of lives, and scores each with that family left out.

Priors are drawn evenly from wide ranges, and each is scored on every family. The fit is the geometric mean of the
best eighth, as in one round of the cross-entropy method. Leaving a family out then needs no further trial. Several
numbers can stand in for one another, so the lowest point of a fitted surface lies far out, and scores worse.
"""

import argparse
from unittest.mock import patch

import numpy as np
from scipy.stats import qmc

from benchmarks import scoreboard
from edge_agent.forecast.adaptive import population, prior

RANGES = {
    "slowing": (0.2, 3),
    "bend": (0.1, 1.5),
    "knee": (0.5, 6),
    "runaway": (1, 20),
    "wear_in": (0.4, 4),
    "shocks": (0.4, 3),
    "scale_free": (0.9, 2.0),
    "temper": (0.2, 0.55),
    "misfit": (0.01, 0.05),
    "blur": (0.04, 0.12),
    "kinship": (0.2, 2),
    "life_spread": (0.07, 0.2),
}


def prior_at(place):
    """`place` runs from -1 to 1 over each range."""
    low, high = np.log([*RANGES.values()]).T
    numbers = np.exp((low + high) / 2 + place * (high - low) / 2)
    return prior.INDICATOR._replace(**{key: float(f"{value:.2g}") for key, value in zip(RANGES, numbers, strict=True)})


def scored(numbers, asked):
    population.cache_clear()
    with patch.object(prior, "INDICATOR", numbers):
        return scoreboard.scores(asked)


def best(places, losses):
    """`losses` has a row for each place and a column for each family. Each family counts alike."""
    ranked = places[np.log(losses).mean(axis=1).argsort()]
    return prior_at(ranked[: max(len(places) // 8, 1)].mean(axis=0))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--trials", type=int, default=64)
    args = parser.parse_args()
    asked = scoreboard.measured_questions(args.seed)
    places = 2 * qmc.Sobol(len(RANGES), seed=args.seed).random(args.trials) - 1
    losses = np.array([[scored(prior_at(place), each)[:, 3].mean() for each in asked.values()] for place in places])
    print(best(places, losses), end="\n\n")
    left_out = {}
    for column, (name, each) in enumerate(scoreboard.measured_questions(args.seed + 1).items()):
        left_out[name] = each, scored(best(places, np.delete(losses, column, axis=1)), each)
    scoreboard.print_table(left_out)


if __name__ == "__main__":
    main()
