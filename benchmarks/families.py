"""Families of whole lives: measured ones from the folder that EDGE_AGENT_DATA names, and simulated plants."""

import csv
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from benchmarks import lives
from benchmarks.lives import bins_of, indicator
from edge_agent.config.stack import StackSettings
from edge_agent.forecast.forecaster import Forecaster
from edge_agent.forecast.knowledge import EarlierLives, Knowledge
from edge_agent.measure.measurer import Measurer
from simulators.plants.ageing import Knee
from simulators.plants.incidents import Poisoning
from simulators.plants.plant import Plant
from tests.measure.plants import sample, settings

# The file, the column, the limit, and cycles to an hour. Every one falls to its limit, except the crack.
FLEETS = {
    "LFP cells (HUST)": ("battery_fleets/hust_lfp.csv", "capacity_ah", 0.89, 1),
    "LFP cells (Severson)": ("battery_fleets/severson_lfp.csv", "capacity_ah", 0.95, 1),
    "NCA cells, 25 °C (Tongji)": ("battery_fleets/tju_nca_25c.csv", "capacity_ah", 2.625, 1),
    "NCA cells, 45 °C (Tongji)": ("battery_fleets/tju_nca_45c.csv", "capacity_ah", 2.625, 1),
    "NCM cells (XJTU)": ("battery_fleets/xjtu_ncm_2c.csv", "capacity_ah", 1.66, 1),
    "Fatigue cracks (Virkler)": ("virkler_crack/cracks.csv", "length_mm", -45, 100),
}
# Records with no fleet: the files, the column of health, and rows to an hour. Each is cut at four limits.
RECORDS = {
    "PEM stacks (PHM 2014)": ("phm2014/FC?_30min*.csv", 6, 2),
    "Li-ion cells (NASA)": ("nasa_battery/*.csv", 1, 1),
}


class Life(NamedTuple):
    stack: StackSettings
    bins: list
    end_h: float
    readings: list | None = None  # of a simulated plant: the one that closed each bin

    def forecasters(self, shares, earlier=(), **keys):
        """The forecaster at each share of the life, with the last bin that it has taken. `keys` are the stack's."""
        stack = StackSettings.model_validate(self.stack.model_dump(exclude_unset=True) | keys)
        forecaster, added = Forecaster(Knowledge(stack, earlier=earlier or EarlierLives())), 0
        hours = [closed.operating_hours for closed in self.bins]
        for count in np.searchsorted(hours, np.multiply(shares, self.end_h), "right"):
            for closed in self.bins[added:count]:
                forecaster.add(closed)
            added = count
            yield forecaster, self.bins[count - 1]

    def forecasts(self, shares, earlier=(), **keys):
        return [forecaster.forecast_on(last) for forecaster, last in self.forecasters(shares, earlier, **keys)]

    def ratios(self, forecast, true_h=None, plan=None):
        """P05, P50 and P95 over the life that was truly left. No forecast counts as an endless life."""
        rul = forecast.plans[plan].rul if plan else forecast.rul
        quantiles_h = [*rul.quantiles_h.values()] if rul else [np.inf] * 3
        return np.array(quantiles_h) / (true_h or self.end_h - forecast.operating_hours)


def measured(folder):
    fleets = {name: [*_fleet(folder / path, *more)] for name, (path, *more) in FLEETS.items()}
    return fleets | {name: [*_cut(sorted(folder.glob(files)), *more)] for name, (files, *more) in RECORDS.items()}


def synthetic(rng):
    """Most measured families end in a knee. These keep a prior that is fitted to them from expecting one of all."""
    trends = [each for each in lives.TRENDS if each.__name__ not in ("accelerating", "knee")]
    wears = [lives.life(trend, noise, 500, rng) for trend, noise in product(trends, lives.NOISES)]
    found = [Life(indicator(), bins_of(np.arange(len(wear)), wear), len(wear)) for wear in wears]
    return {"Synthetic, with no knee": found}


def _fleet(path, column, limit, per_hour):
    units = {}
    with path.open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            units.setdefault(row["unit"], []).append((float(row["cycles"]) / per_hour, float(row[column])))
    for hours, health in map(np.transpose, units.values()):
        wear = -np.sign(limit) * health
        if len(past := hours[(median_filter(wear, 5, mode="nearest") >= -limit) & (hours > hours[-1] / 10)]):
            yield Life(indicator(-limit), bins_of(hours, wear), past[0])


def _cut(paths, column, per_hour):
    for path in paths:
        hours, health = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, column), encoding="utf-8").T
        hours, wear = (
            each[: len(each) // per_hour * per_hour].reshape(-1, per_hour).mean(1) for each in (hours, -health)
        )
        smooth = median_filter(wear, len(wear) // 10 | 1, mode="nearest")
        for limit in smooth[0] + np.array([0.55, 0.65, 0.75, 0.85]) * (smooth.max() - smooth[0]):
            yield Life(indicator(float(limit)), bins_of(hours, wear), hours[np.argmax(smooth >= limit)])


def simulated(plant, bin_h=24):
    stack = settings(plant, forecast={"bin_h": bin_h})
    measurer = Measurer(stack)
    pairs = [(closed, reading) for reading in plant.readings(1.03) for closed in measurer.take(sample(reading))]
    return Life(stack, [closed for closed, _ in pairs], plant.true_life_h, [reading for _, reading in pairs])


def drawn_plants(kind, count, rng):
    """Like stacks, which differ by a fifth in life. Their duty, shape and incidents are drawn at random."""
    causes = Plant(kind, life_h=10_000, causes="typical").true_causes
    for _ in range(count):
        life_h = 10_000 * rng.lognormal(0, 0.2)
        knee = Knee(at=rng.uniform(0.5, 0.9), times=rng.uniform(1.5, 4))
        yield Plant(
            kind,
            seed=int(rng.integers(1 << 30)),
            life_h=life_h,
            step_h=4,
            causes=causes,
            load=str(rng.choice(["constant", "changing", "seasonal", "campaigns"])),
            knee=knee if rng.random() < 0.3 else None,
            yearly_swing_percent=rng.uniform(0.1, 0.5) * (rng.random() < 0.3),
            poisonings=[Poisoning(at_h=life_h * rng.uniform(0.1, 0.9), for_h=200)] * (rng.random() < 0.3),
        )


def plants(kind, count, rng):
    return map(simulated, drawn_plants(kind, count, rng))
