"""How many of a site's stacks will end in each coming quarter.

Forecasts that rest on the same prior err together. So each stack's end is taken to hang in part on one standard normal
factor that all of them share (a Gaussian copula). Given the factor the stacks are independent, and sums over them can
be kept up to date one stack at a time.
"""

from collections.abc import Collection, Mapping
from itertools import islice
from math import sqrt
from typing import Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from edge_agent.core.arrays import Array
from edge_agent.core.status import QUARTER_H, QUARTERS, Count, Forecast, Life, Spares
from edge_agent.forecast.outlook import is_credible

LEVEL = 0.9
# Between the errors of two stacks: for forecasts that rest on their own record alone, and wholly on experience or a
# data sheet. Both are assumed, since no measured fleet is large enough to tell.
CORRELATIONS = 0.2, 0.6
MOST_UPDATES = 100  # in a cycle, so that a large site's start holds up no poll

_FACTOR = ndtri((np.arange(100) + 0.5) / 100)[:, None]  # equally likely values
_QUARTER_ENDS_H = QUARTER_H * np.arange(1, QUARTERS + 1)


class _Stack(Protocol):
    @property
    def forecast(self) -> Forecast | None: ...

    @property
    def life(self) -> Life | None: ...


class SparesCounter:
    def __init__(self, stacks: Collection[str]) -> None:
        self._followed: dict[str, Forecast | None] = dict.fromkeys(stacks)  # the longest unchanged come first
        self._chances: dict[str, tuple[Array, float]] = {}  # of an end by each quarter's close; and the correlation
        # For each value of the factor: ends within each quarter, and then by each quarter's close.
        self._mean, self._variance = np.zeros((2, len(_FACTOR), 2 * QUARTERS))
        self._spares = Spares(left_out=len(stacks))

    def follow(self, stacks: Mapping[str, _Stack]) -> Spares:
        changed = (name for name, followed in self._followed.items() if stacks[name].forecast is not followed)
        names = list(islice(changed, MOST_UPDATES))
        for name in names:
            del self._followed[name]
            stack = stacks[name]
            self._followed[name] = stack.forecast
            if name in self._chances:
                self._add(*self._chances.pop(name), sign=-1)
            last = stack.forecast
            if last and stack.life and is_credible(last.state, last.state_of_health_percent, last.prior_share):
                try:
                    chances = stack.life.cdf(_QUARTER_ENDS_H * _running_share(last))
                except Exception:  # a fault in one stack must leave the others running. It shows as left out
                    continue
                own, shared = CORRELATIONS
                self._chances[name] = chances, own + (shared - own) * (last.prior_share or 0)
                self._add(*self._chances[name], sign=1)
        if names:
            counts, counted = self._counts(), len(self._chances)
            self._spares = Spares(counts[:QUARTERS], counts[QUARTERS:], counted, len(stacks) - counted)
        return self._spares

    def _add(self, chances: Array, correlation: float, sign: int) -> None:
        score = ndtri(np.maximum.accumulate(np.clip(np.nan_to_num(chances), 0, 1)))
        by_close = ndtr((score + sqrt(correlation) * _FACTOR) / sqrt(1 - correlation))
        given_factor = np.hstack([by_close[:, :1], by_close[:, 1:] - by_close[:, :-1], by_close])
        self._mean += sign * given_factor
        self._variance += sign * given_factor * (1 - given_factor)

    def _counts(self) -> tuple[Count, ...]:
        mean, variance = np.maximum(self._mean, 0), np.maximum(self._variance, 1e-12)  # subtracting leaves crumbs
        short, enough = np.full(2 * QUARTERS, -1), np.full(2 * QUARTERS, len(self._chances))
        while np.any(unsettled := enough - short > 1):
            middle = (short + enough) // 2
            holds = ndtr((middle + 0.5 - mean) / np.sqrt(variance)).mean(axis=0) >= LEVEL
            short, enough = np.where(holds, short, middle), np.where(holds & unsettled, middle, enough)
        columns = mean.mean(axis=0).round(3), enough, variance.mean(axis=0), mean.std(axis=0)
        return tuple(Count(*row) for row in zip(*(column.tolist() for column in columns), strict=True))


def _running_share(forecast: Forecast) -> float:
    """Of the calendar's hours, as the replacement date has it. With no date, the stack is taken to run all the time."""
    if not (forecast.rul and forecast.replacement_utc_s and forecast.utc_s):
        return 1.0
    calendar_h = (forecast.replacement_utc_s - forecast.utc_s) / 3600
    return min(forecast.rul.quantiles_h[0.5] / calendar_h, 1.0) if calendar_h > 0 else 1.0
