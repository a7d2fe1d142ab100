"""Jouin et al. (2014), table 1, for the stack at constant current: their FC2, and FC1 in the data set."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks import particle
from benchmarks.papers import Row
from benchmarks.papers.records import FC1, FC2, phm_stack, phm_table
from benchmarks.papers.starts import DEFAULT, Start, said, starts
from edge_agent.tools.compare.record import RecordedLife

LIMIT_V, ON_TIME, PARTICLES = 3.212, 0.05, 2000
END_H = 1000  # where the paper's record stops, at about the limit; the next stop lifts the voltage again
FITTED_END_H = 955  # where a line through the whole record meets the limit
TIMES_H = np.arange(100, 951, 50)
PUBLISHED = {"linear": ("10, 8, 0", ""), "exponential": ("16, 2, 0", ""), "log-linear": ("4, 14, 0", "−25 to +50")}


def known(data: Path, life_h: float) -> list[Start]:
    return starts(life_h, "FC2's first 504 h", [phm_stack(data / FC2, LIMIT_V)])


def ours(record: RecordedLife, start: Start, runs: int, **forecast: object) -> np.ndarray:
    """The error in the end of life at each time, as the median over several runs. Negative is early."""
    forecasts = [said(record, start, TIMES_H, seed=seed, **forecast) for seed in range(runs)]
    return np.median([each.hours + each.median_h for each in forecasts], axis=0) - END_H


def as_printed(data: Path, trend: str, width: float, runs: int = 100) -> np.ndarray:
    """The same under section 4.3: uniform priors about a fit to the whole record, and a reading per 15 h.

    The paper prints neither their `width`, a share of each fitted parameter, nor the noise, here the fit's scatter.
    With no process noise, resampling only copies particles, so weights alone give the same posterior.
    """
    table, rng = phm_table(data / FC1), np.random.default_rng(0)
    hours, ahead_h = np.arange(0.0, END_H, 15), np.arange(0.0, 5 * END_H, 5)
    volts = np.interp(hours, table["operating_hours"], table["voltage_v"])
    straighten, bend = (np.log, np.exp) if trend == "exponential" else (np.asarray, np.asarray)

    def terms(hours: np.ndarray) -> np.ndarray:
        return np.array([np.ones(len(hours)), hours, np.log1p(hours)])[: 3 if trend == "log-linear" else 2]

    fit = np.linalg.lstsq(terms(hours).T, straighten(volts))[0]
    noise_var, ends_h = np.mean((bend(fit @ terms(hours)) - volts) ** 2), []
    for _ in range(runs):
        x = fit * rng.uniform(1 - width, 1 + width, (PARTICLES, len(fit)))
        x[:, 0] = straighten(volts[0] + rng.uniform(-0.1, 0.1, PARTICLES))
        misfit = ((bend(x @ terms(hours)) - volts) ** 2).cumsum(axis=1)[:, TIMES_H // 15] / (2 * noise_var)
        end_h = ahead_h[::-1][(x @ terms(ahead_h[::-1]) > straighten(LIMIT_V)).argmax(axis=1)]
        order = end_h.argsort()
        weights = np.exp(misfit.min(axis=0) - misfit[order]).cumsum(axis=0)
        ends_h.append(end_h[order][(weights >= weights[-1] / 2).argmax(axis=0)])
    return np.median(ends_h, axis=0) - END_H


def figures(off_h: np.ndarray) -> tuple[str, str, str]:
    def counts(end_h: float) -> str:
        shares = (off_h + END_H - end_h) / end_h
        early, late = np.sum(shares < -ON_TIME), np.sum(shares > ON_TIME)
        return f"{early}, {len(shares) - early - late}, {late}"

    least, most = np.percentile(off_h[TIMES_H >= 500], [0, 100])
    return counts(END_H), f"{least:+.0f} to {most:+.0f}", counts(FITTED_END_H)


def rows(data: Path) -> list[Row]:
    ratio, how = np.divide(*particle.measure()), "Both on Cui's linear model in one run, ProgPy on its vectorised path"
    return [("Time for a step of 2000 particles, over ProgPy's", "not given", f"{ratio:.2f}", how)]


def lines(data: Path, default_only: bool) -> Iterator[Sequence[str]]:
    yield (
        "Jouin's test",
        "Starts from",
        "Early, on time, late",
        "Error from 500 h on, in h",
        f"If life is {FITTED_END_H} h",
    )
    record, given = phm_stack(data / FC1, LIMIT_V), known(data, END_H)
    for trend, published in ({} if default_only else PUBLISHED).items():
        yield f"**Published**, {trend}", "fits to the whole records", *published, ""
        for width in 0.1, 0.5:
            label = f"a fit to the whole record, ±{100 * width:.0f} %"
            yield f"As printed, {trend}", label, *figures(as_printed(data, trend, width))
        for start in given:
            yield f"`particle:{trend}`", start.label, *figures(ours(record, start, 5, method="particle", trend=trend))
    for start in given:
        yield f"`{DEFAULT}`", start.label, *figures(ours(record, start, 1))
