"""Jouin et al. (2014), table 1, for the stack at constant current: their FC2, and FC1 in the data set."""

from pathlib import Path

import numpy as np
from edge_agent.tools.compare.course import Course

from benchmarks import particle
from benchmarks.papers import Row
from benchmarks.papers.records import FC1, moments_at, phm_stack
from edge_agent.config.forecast import ForecastSettings
from edge_agent.tools.compare.backtest import forecasts

LIMIT_V, ON_TIME, RUNS = 3.212, 0.05, 5
END_H = 1000  # where the paper's record stops, at about the limit; the next stop lifts the voltage again
TIMES_H = np.arange(100, 951, 50)
PUBLISHED = {"linear": "10, 8, 0", "exponential": "16, 2, 0", "log-linear": "4, 14, 0"}


def errors_h(course: Course, trend: str) -> np.ndarray:
    """Of the forecast end of life at each time, as the median over several runs. Negative is early."""
    moments = moments_at(course, TIMES_H)
    runs = [ForecastSettings(method="particle", trend=trend, seed=seed) for seed in range(RUNS)]
    median_h = np.median([forecasts(course, run, moments)[0][:, 1] for run in runs], axis=0)
    return np.array([course.bins[moment].operating_hours for moment in moments]) + median_h - END_H


def least_squares_error_h(course: Course, seen_h: float) -> float:
    """The same of the log-linear curve that best fits the record up to `seen_h`."""

    def terms(hours: np.ndarray) -> np.ndarray:
        return np.column_stack((np.ones(len(hours)), hours, np.log1p(hours)))

    hours, wear = np.transpose([(each.centre_h, each.wear) for each in course.bins if each.operating_hours <= seen_h])
    ahead = np.arange(10_000.0)
    curve = terms(ahead) @ np.linalg.lstsq(terms(hours), wear)[0]
    return float(ahead[curve < course.limits[-1].wear].max() - END_H)


def rows(data: Path) -> list[Row]:
    course = phm_stack(data / FC1, LIMIT_V)

    def counts(off_h: np.ndarray) -> str:
        early, late = np.sum(off_h < -ON_TIME * END_H), np.sum(off_h > ON_TIME * END_H)
        return f"{early}, {len(off_h) - early - late}, {late}"

    errors = {trend: errors_h(course, trend) for trend in PUBLISHED}
    past_only = counts(np.array([least_squares_error_h(course, seen_h) for seen_h in TIMES_H]))
    reasons = {
        "linear": f"The paper's priors are fitted to the record that it forecasts. The life is taken as {END_H} h",
        "exponential": "The same, and our asymptote is free",
        "log-linear": f"The same: least squares on the past alone scores {past_only}, "
        f"and on the whole life is off by {least_squares_error_h(course, END_H):+.0f} h",
    }
    return [
        *(
            (f"Early, on-time and late forecasts on FC1, {trend}", published, counts(errors[trend]), reasons[trend])
            for trend, published in PUBLISHED.items()
        ),
        (
            "Error of the log-linear trend from 500 h on",
            "−25 to +50 h",
            "{:+.0f} to {:+.0f} h".format(*np.percentile(errors["log-linear"][TIMES_H >= 500], [0, 100])),
            "The same",
        ),
        (
            "Time for a step of 2000 particles, over ProgPy's",
            "not given",
            f"{np.divide(*particle.measure()):.2f}",
            "Both on Cui's linear model in one run, ProgPy on its vectorised path",
        ),
    ]
