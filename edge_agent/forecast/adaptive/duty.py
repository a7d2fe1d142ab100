"""How the stack has been run, over its whole life and in fixed memory."""

from math import cos, nan, sin, tau
from typing import NamedTuple

import numpy as np

from edge_agent.config.stack import Rated
from edge_agent.core.arrays import Array
from edge_agent.core.bins import Bin
from edge_agent.forecast.adaptive.blocks import Blocks
from edge_agent.forecast.experience import Duty

YEAR_H = 8766.0
_BLOCKS = 256


class Spells(NamedTuple):
    """The life in parts, or one duty. Each array has a value per part, as in `Duty`."""

    load: Array
    load_sd: Array
    warmer_k: Array
    starts_per_h: Array
    load_changes_per_h: Array
    idling_share: Array

    @classmethod
    def of(cls, duty: Duty) -> "Spells":
        return cls(*(np.array([getattr(duty, name)]) for name in cls._fields))

    def mean(self, hours: Array) -> Duty:
        load, load_sd, *others = (np.array(self) @ hours / hours.sum()).tolist()
        load_sd = float(np.sqrt((self.load_sd**2 + (self.load - load) ** 2) @ hours / hours.sum()))
        return Duty.model_construct(None, **dict(zip(self._fields, (load, load_sd, *others), strict=True)))


class History(NamedTuple):
    edges_h: Array  # operating hours at the ends of the parts, from the first bin on
    calendar_h: Array  # at the same moments, stops included
    spells: Spells | None  # None if no bin had conditions
    season: Array  # the cosine and the sine of the time of year, a row each
    years_dated: float  # how long the dates span


class DutyLog:
    def __init__(self, rated: Rated | None) -> None:
        self._rated = rated
        self._blocks = Blocks(columns=11, most=_BLOCKS)
        self._first_h = self._last_h = self._first_utc_s = self._last_utc_s = nan

    def add(self, closed: Bin) -> None:
        if not self._blocks.bins:
            self._first_h = self._last_h = closed.centre_h
        span_h = max(closed.operating_hours - self._last_h, 1e-9)
        self._last_h += span_h
        angle, calendar_h = nan, max(closed.elapsed_h or 0.0, span_h)
        if closed.utc_s is not None:
            if closed.elapsed_h is None and closed.utc_s > self._last_utc_s:  # as across a restart
                calendar_h = max((closed.utc_s - self._last_utc_s) / 3600, span_h)
            angle, self._last_utc_s = tau * closed.utc_s / 3600 / YEAR_H, closed.utc_s
            self._first_utc_s = min(closed.utc_s, self._first_utc_s)
        season = (0.0, 0.0) if closed.utc_s is None else (span_h * cos(angle), span_h * sin(angle))
        self._blocks.add((span_h, calendar_h, *season, *self._conditions(closed, span_h)))

    def history(self) -> History:
        edges = self._blocks.edges(_BLOCKS)
        span_h, _, cosine, sine, known_h, *sums = (edges[1:] - edges[:-1]).T
        span_h, spells = np.maximum(span_h, 1e-9), None
        if (all_known_h := known_h.sum()) > 0:
            # Where bins have no conditions, the stack is taken to have run as it did on average where they have.
            totals = np.array(sums)
            filled = totals + np.maximum(span_h - known_h, 0.0) * totals.sum(axis=1, keepdims=True) / all_known_h
            load, square, *others = filled / span_h
            spells = Spells(load, np.sqrt(np.maximum(square - load * load, 0.0)), *others)
        years = (self._last_utc_s - self._first_utc_s) / 3600 / YEAR_H
        season = np.array([cosine, sine]) / span_h
        return History(self._first_h + edges[:, 0], edges[:, 1], spells, season, years if years > 0 else 0.0)

    def _conditions(self, closed: Bin, span_h: float) -> tuple[float, ...]:
        if not self._rated or closed.current_a is None or closed.temperature_c is None:
            return (0.0,) * 7
        load, load_sd = closed.current_a / self._rated.current_a, (closed.current_sd_a or 0.0) / self._rated.current_a
        means = 1.0, load, load * load + load_sd * load_sd, closed.temperature_c - self._rated.temperature_c
        counts = closed.starts or 0, closed.load_changes or 0, min(closed.idling_h or 0.0, span_h)
        return *(span_h * mean for mean in means), *counts
