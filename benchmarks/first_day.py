"""Forecasts along whole lives: alone, with a data sheet, and with eight earlier lives. For docs/forecasts.md."""

import argparse
import csv
import os
from pathlib import Path

import numpy as np
from edge_agent.forecast.adaptive.lessons import Lesson
from scipy.ndimage import median_filter

from benchmarks.whole_lives import Life, figures, forecasts_at, simulated
from edge_agent.config.stack import StackSettings
from edge_agent.core.bins import Bin
from simulators.plants.ageing import Knee
from simulators.plants.plant import Plant

SHARES = 0.1, 0.25, 0.4, 0.55, 0.7, 0.85
TEACHERS, MOST_PUPILS = 8, 12
SHEET_SD = 0.3  # how far a data sheet is off, in the logarithm of life
# The file, its capacity at the end of life, and whether the priors were chosen on it.
CELLS = {
    "LFP cells (HUST)": ("hust_lfp", 0.89, True),
    "NCA cells at 45 °C (Tongji)": ("tju_nca_45c", 2.625, True),
    "NCA cells at 25 °C (Tongji)": ("tju_nca_25c", 2.625, False),
}


def cells(path, limit):
    stack, units = StackSettings(model="indicator", end_of_life={"health_below": limit}), {}
    with path.open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            units.setdefault(row["unit"], []).append((float(row["cycles"]), float(row["capacity_ah"])))
    for rows in units.values():
        cycles, capacity = np.transpose(rows)
        if len(past := cycles[(median_filter(capacity, 5, mode="nearest") <= limit) & (cycles > cycles[-1] / 10)]):
            bins = [Bin(operating_hours=at, utc_s=None, centre_h=at, wear=-ah, health=ah) for at, ah in rows]
            yield Life(stack, bins, past[0])


def stacks(kind, rng):
    """Like stacks that differ by a fifth in life, wear by their duty, and end in a knee."""
    causes = Plant(kind, life_h=10_000, causes="typical").true_causes
    for seed in range(TEACHERS + MOST_PUPILS):
        knee = Knee(at=rng.uniform(0.65, 0.85), times=rng.uniform(2, 4))
        life_h = 10_000 * rng.lognormal(0, 0.2)
        yield simulated(
            Plant(
                kind, seed=seed, life_h=life_h, load="campaigns", causes=causes, knee=knee, step_h=4, flow_meters=True
            )
        )


def taught(life):
    lesson = Lesson(life.stack)
    for closed in life.bins:
        lesson.add(closed)
    return lesson.life("earlier")


def rows(lives, rng, splits):
    lessons, found = [taught(life) for life in lives], {"alone": [], "with a data sheet": [], "with eight lives": []}
    for _ in range(splits):
        order = rng.permutation(len(lives))
        earlier, usual_h = [lessons[n] for n in order[:TEACHERS]], np.median([life.end_h for life in lives])
        for life in (lives[n] for n in order[TEACHERS:][:MOST_PUPILS]):
            sheet = {"expected_life_h": float(usual_h * rng.lognormal(0, SHEET_SD))}
            for ratios, keys in zip(found.values(), ({}, sheet, {"earlier": earlier}), strict=True):
                ratios.append([life.ratios(each) for each in forecasts_at(life, SHARES, **keys)])
    for told, ratios in found.items():
        yield (
            told,
            *(figures(at_share) for at_share in np.transpose(ratios, (1, 0, 2))),
            figures(np.concatenate(ratios)),
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    rng, fleets = np.random.default_rng(parser.parse_args().seed), {}
    if folder := os.environ.get("EDGE_AGENT_DATA"):
        for title, (name, limit, tuned) in CELLS.items():
            lives = list(cells(Path(folder, "battery_fleets", f"{name}.csv"), limit))
            fleets[f"{title}, tuned on" if tuned else title] = lives, 3
    fleets |= {f"Simulated {kind.upper()} stacks": (list(stacks(kind, rng)), 1) for kind in ("sofc", "pem")}
    print("| Lives | Forecast |", *(f"{100 * share:.0f} % |" for share in SHARES), "All |")
    print("| --- " * (3 + len(SHARES)) + "|")
    for title, (lives, splits) in fleets.items():
        for place, row in enumerate(rows(lives, rng, splits)):
            print("|", " | ".join(["" if place else title, *row]), "|", flush=True)


if __name__ == "__main__":
    main()
