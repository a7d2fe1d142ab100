"""Forecasts through seasons, upsets and new sensors, and the price of plans. Prints the table of docs/plans.md."""

import numpy as np

from benchmarks.families import simulated
from simulators.plants.incidents import Poisoning, SensorStep
from simulators.plants.plant import Plant

LIVES, LIFE_H = 6, 16_000
SHARES = np.linspace(0.4, 0.9, 11)
STEP_H = 0.3 * LIFE_H
PLANTS = {
    "A summer at part load": {"load": "seasonal", "causes": "typical"},
    "A yearly swing of 0.5 %": {"load": "constant", "yearly_swing_percent": 0.5},
    "Poisoned twice": {"load": "constant", "poisonings": [Poisoning(at_h=at_h, for_h=300) for at_h in (5_000, 10_000)]},
    "A new transducer, noted": {"load": "constant", "sensor_steps": [SensorStep(at_h=STEP_H, percent=1.5)]},
    "The same, not noted": {"load": "constant", "sensor_steps": [SensorStep(at_h=STEP_H, percent=1.5)]},
    "Campaigns of changing duty": {"load": "campaigns", "causes": "typical", "starts_per_1000h": 2},
}


def figures(ratios):
    """Held, late and the median's error, in percent. A moment with no forecast yet is left out."""
    ratios = np.array(ratios)
    if not len(ratios := ratios[np.isfinite(ratios[:, 0])]):
        return "none yet"
    low, median, high = ratios.T
    shares = np.mean((low <= 1) & (high >= 1)), np.mean(low > 1), np.median(abs(median - 1))
    return " / ".join(f"{100 * share:.0f}" for share in shares)


def plans_of(plant):
    rated_a, rated_c, step_k = plant.stack.rated_a, plant.stack.rated_c, 15 if plant.kind == "sofc" else 3
    return {
        "gentle": {"current_a": 0.6 * rated_a, "temperature_c": rated_c - step_k, "starts_per_1000h": 0.5},
        "hard": {"current_a": rated_a, "temperature_c": rated_c + step_k, "starts_per_1000h": 5},
    }


def scored(kind, title, traits):
    found = {title: []}
    for seed in range(LIVES):
        life = simulated(plant := Plant(kind, seed=seed, life_h=LIFE_H, step_h=4, flow_meters=True, **traits))
        plans = plans_of(plant) if traits["load"] == "campaigns" else {}
        events = [{"kind": "sensor", "at_h": STEP_H}] if title.endswith(", noted") else []
        readings = {closed.centre_h: reading for closed, reading in zip(life.bins, life.readings, strict=True)}
        for forecast in life.forecasts(SHARES, plans=plans, events=events):
            found[title].append(life.ratios(forecast))
            for name, plan in plans.items():
                true_h = plant.true_rul_h(readings[forecast.centre_h], **plan)
                found.setdefault(f"The same, under a {name} plan", []).append(life.ratios(forecast, true_h, name))
    return {row: figures(ratios) for row, ratios in found.items()}


def main():
    print("| Plant | SOFC | PEM |\n| --- | --- | --- |")
    for title, traits in PLANTS.items():
        sofc, pem = (scored(kind, title, traits) for kind in ("sofc", "pem"))
        for row in sofc:
            print(f"| {row} | {sofc[row]} | {pem[row]} |", flush=True)


if __name__ == "__main__":
    main()
