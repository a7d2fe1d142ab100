"""How often the true end of life falls under each forecast quantile. Prints a table, and draws the calibration plot."""

import argparse
import os
from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import median_filter

from benchmarks import lives
from benchmarks.families import Life

LEVELS = np.arange(1, 20) / 20
MOMENTS = np.linspace(0.3, 0.9, 7)  # shares of the life
METHODS = "adaptive", "ols"


def outcomes(method, wear, limit):
    """The quantiles at each moment, over the life that was truly left. `wear` has a value per bin, to the end."""
    life = Life(lives.indicator(float(limit)), lives.bins_of(np.arange(len(wear)), wear), len(wear))
    forecasts = life.forecasts(MOMENTS, forecast={"method": method, "quantiles": LEVELS.tolist(), "horizon_h": 1e6})
    return [life.ratios(each) for each in forecasts if each.rul]


def synthetic(seed):
    rng = np.random.default_rng(seed)
    for trend, noise, _ in product(lives.TRENDS, lives.NOISES, range(20)):
        yield (trend.__name__, noise.__name__), lives.life(trend, noise, int(rng.uniform(200, 2000)), rng), 1.0


def measured(folder):
    """Each record is cut at several lives. The limit is the furthest that its running median had come by then."""
    records = [(path, 6, 2) for path in sorted(folder.glob("phm2014/FC?_30min*.csv"))]
    records += [(path, 1, 1) for path in sorted(folder.glob("nasa_battery/*.csv"))]
    for path, column, rows_per_bin in records:
        wear = -np.loadtxt(path, delimiter=",", skiprows=1, usecols=column, encoding="utf-8")[::rows_per_bin]
        furthest = np.maximum.accumulate(median_filter(wear, len(wear) // 10 | 1, mode="nearest"))
        for limit in np.unique(furthest[(np.linspace(0.5, 0.95, 10) * len(wear)).astype(int)]):
            yield (path.parent.name,), wear[: np.argmax(furthest >= limit)], limit


def scored(cases):
    """The outcomes by kind of life and by method."""
    found = {}
    for kinds, wear, limit in cases:
        for method in METHODS:
            ratios = outcomes(method, wear, limit)
            for kind in ("all", *kinds):
                found.setdefault(kind, {}).setdefault(method, []).extend(ratios)
    return found


def cells(ratios):
    low, median, high = np.array(ratios)[:, [0, 9, -1]].T
    shares = np.mean((low <= 1) & (high >= 1)), np.mean(low > 1), np.median(abs(median - 1))
    return " | ".join(f"{100 * share:.0f} %" for share in shares)


def draw(groups, path):
    figure = Figure(figsize=(4.2 * len(groups), 4.2), layout="constrained")
    for axes, (title, found) in zip(figure.subplots(1, len(groups), squeeze=False)[0], groups.items(), strict=True):
        axes.plot([0, 100], [0, 100], color="0.7", linestyle="--", label="perfect")
        for method, colour in zip(METHODS, ("tab:blue", "tab:orange"), strict=True):
            under = np.mean(np.array(found["all"][method]) >= 1, axis=0)
            axes.plot(100 * LEVELS, 100 * under, ".-", color=colour, label=method)
        axes.set(title=title, xlabel="Quantile, %", ylabel="Lives that ended sooner, %", xlim=(0, 100), ylim=(0, 100))
        axes.legend(frameon=False)
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--plot", type=Path, metavar="PNG")
    args = parser.parse_args()
    groups = {"Synthetic lives": scored(synthetic(args.seed))}
    if folder := os.environ.get("EDGE_AGENT_DATA"):
        groups["Measured records"] = scored(measured(Path(folder)))
    print("| Lives | Forecasts |", *(f"`{method}`: held | late | error |" for method in METHODS))
    print("| --- " * (2 + 3 * len(METHODS)) + "|")
    for title, found in groups.items():
        for kind, by_method in found.items():
            name = f"**{title}**" if kind == "all" else kind.replace("_", " ")
            print(
                f"| {name} | {len(by_method['adaptive'])} |", *(f"{cells(ratios)} |" for ratios in by_method.values())
            )
    if args.plot:
        draw(groups, args.plot)


if __name__ == "__main__":
    main()
