"""Cui et al. (2022), on their five-cell hydrogen stack as the simulator has it."""

from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.papers.records import moments_at, simulated
from benchmarks.papers.starts import DEFAULT, Start, said, starts
from edge_agent.core.ukf import Ukf
from edge_agent.forecast.papers.particle_filter import Cloud, draw_normal
from edge_agent.tools.compare.record import RecordedLife
from simulators.plants.plant import Plant

TIMES_H, BAND, LIVES = np.arange(40, 1601, 40), 0.125, 10
LIFE_H, OHM_CM2_PER_CELL_V = Plant("cui").true_life_h, 100 / 15
X0, P0, RATE_Q, R = np.array([0.2718, 2e-4]), np.diag([0.01, 0.01]), 1e-12, 0.01  # eq. 40
LIMIT_OHM_CM2 = X0[0] + X0[1] * LIFE_H


class Track(NamedTuple):
    rul_error: np.ndarray  # of the median at each of TIMES_H, as a share of the truth
    asr_error_ohm_cm2: np.ndarray

    @classmethod
    def of(cls, hours: np.ndarray, median_h: np.ndarray, gap_ohm_cm2: np.ndarray) -> "Track":
        return cls(median_h / (LIFE_H - hours) - 1, X0[1] * (LIFE_H - hours) - gap_ohm_cm2)


@cache
def life(seed: int) -> RecordedLife:
    return simulated(Plant("cui", seed=seed), TIMES_H[-1])


def ours(seed: int, method: str, start: Start) -> Track:
    hours, median_h, gap_v = said(life(seed), start, TIMES_H, method=method)
    return Track.of(hours, median_h, gap_v * OHM_CM2_PER_CELL_V)


def as_printed(seed: int, method: str, P: np.ndarray = P0, noisy: bool = True) -> Track:
    """Eq. 35 to 40 and algorithm 1, on the resistance that each hourly bin shows."""
    record, rng, rows = life(seed), np.random.default_rng(seed), []
    kalman, cloud = Ukf(X0, P), Cloud(draw_normal(X0, P, 2000, rng), rng)
    moments, A = moments_at(record, TIMES_H), np.array([[1.0, 1.0], [0.0, 1.0]])
    for moment, closed in enumerate(record.bins):
        z = LIMIT_OHM_CM2 - (record.limits[moment].wear - closed.wear) * OHM_CM2_PER_CELL_V
        z = z if noisy else X0[0] + X0[1] * closed.centre_h
        if method == "kalman":
            kalman.update(kalman.innovation(z, np.array([1.0, 0.0]), R))
            asr, rate = kalman.x
            kalman.predict(A, np.diag([0.0, RATE_Q]))
        else:
            cloud.update(z, R)
            asr, rate = cloud.x @ cloud.weights
            cloud.x = A @ cloud.x
            cloud.x[1] += rng.normal(0, RATE_Q**0.5, len(cloud.weights))
        if moment in moments:
            rows.append((closed.centre_h, (LIMIT_OHM_CM2 - asr) / rate if rate > 0 else np.inf, LIMIT_OHM_CM2 - asr))
    return Track.of(*np.transpose(rows))


def figures(tracks: Sequence[Track]) -> tuple[str, str, str]:
    outside = np.abs([track.rul_error for track in tracks]) > BAND
    last_h = (outside * TIMES_H).max(axis=1)
    rmse = np.sqrt(np.mean([track.asr_error_ohm_cm2**2 for track in tracks]))
    return f"{100 * (1 - outside.mean()):.0f} %", f"{np.median(last_h):.0f}, {last_h.max():.0f}", f"{rmse:.4f}"


def lines(data: Path | None, default_only: bool) -> Iterator[Sequence[str]]:
    yield "Cui's test", "Starts from", "RUL within ±12.5 %", "Last miss in h: median, worst", "RMSE in Ω·cm²"
    filters = {} if default_only else {"kalman": ("not given", "", "0.0126"), "particle": ("100 %", "none", "0.0008")}
    earlier = [simulated(Plant("cui", seed=LIVES + n, step_h=1), 1.02 * LIFE_H) for n in range(3)]
    known, seeds = starts(LIFE_H, "three earlier lives", earlier), range(LIVES)
    for method, published in filters.items():
        yield f"**Published**, {method}", "eq. 40", *published
        for label, changes in {
            "eq. 40": {},
            "eq. 40, on readings without noise": {"noisy": False},
            "eq. 40, sure of its rate within 10 %": {"P": np.diag([P0[0, 0], (0.1 * X0[1]) ** 2])},
        }.items():
            yield f"As printed, {method}", label, *figures([as_printed(seed, method, **changes) for seed in seeds])
    for method in *filters, DEFAULT:
        for start in known:
            yield f"`{method}`", start.label, *figures([ours(seed, method, start) for seed in seeds])
