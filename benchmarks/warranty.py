"""How often `warranty` holds the true rate of simulated plants. Prints the table of docs/contracts.md."""

import numpy as np

from benchmarks.families import drawn_plants, simulated
from edge_agent.tools.warranty.period import Period
from edge_agent.tools.warranty.rate import lasting_loss

PERIODS = (0.1, 0.6), (0.0, 1.0), (0.0, 0.15), (0.4, 0.5), (0.7, 1.0)  # as shares of the life


def lives(kind, count, seed):
    """Each life, with its hours and its true lasting loss at each."""
    for plant in drawn_plants(kind, count, np.random.default_rng(seed)):
        life = simulated(plant)
        truth = [(0, 0), *((each.operating_hours, plant.true_lasting_percent(each)) for each in life.readings)]
        yield life, np.transpose(truth)


def scores(plants, first, last):
    """The share of intervals that hold, and the median error and width as shares of the true rate."""
    ratios = []
    for life, truth in plants:
        period = Period(first * life.end_h, last * life.end_h)
        true = 1000 * np.diff(np.interp(period, *truth))[0] / period.hours
        rate = lasting_loss(life.stack, (), life.bins, period).rate
        ratios.append([rate.quantile(level) / true for level in (0.05, 0.5, 0.95)])
    low, median, high = np.transpose(ratios)
    return np.mean((low <= 1) & (high >= 1)), np.median(abs(median - 1)), np.median(high - low)


if __name__ == "__main__":
    fleets = [[*lives(kind, 40, seed=1)] for kind in ("sofc", "pem", "pem-electrolyser")]
    print("| Period, in % of the life | SOFC | PEM fuel cell | PEM electrolyser |\n| --- | --- | --- | --- |")
    for first, last in PERIODS:
        cells = (" / ".join(f"{100 * share:.0f}" for share in scores(fleet, first, last)) for fleet in fleets)
        print(f"| {100 * first:g} to {100 * last:g} | {' | '.join(cells)} |")
