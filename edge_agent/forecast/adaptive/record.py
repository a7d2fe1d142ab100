"""A whole life's bins in fixed memory: sums over blocks of time, which merge as the life grows."""

from math import cos, isnan, nan, sin, tau
from typing import NamedTuple

import numpy as np

from edge_agent.config.stack import Rated
from edge_agent.core.arrays import Array
from edge_agent.core.bins import Bin
from edge_agent.forecast.causes import YEAR_H, Duties

_BLOCKS = 28


class Sums(NamedTuple):
    """Each array has a value for each block."""

    cut: Array  # 1 if the block begins at a change point, and so must not merge with the one before
    span_h: Array
    calendar_h: Array  # stops included
    # Over the bins whose readings count.
    readings: Array
    centre_h: Array
    wear: Array
    wear_sd: Array
    cosine: Array  # of the time of year
    sine: Array
    # Over the hours whose duty is known.
    known_h: Array
    current_a: Array
    current_squared: Array
    temperature_c: Array
    starts: Array
    load_changes: Array
    idling_h: Array

    def duties(self, rated: Rated | None) -> Duties | None:
        """Hours whose duty is not known count at the mean duty of the others. So does a rated point that is not."""
        if not (all_known_h := self.known_h.sum()):
            return None
        means = (totals := np.array(self[-6:])).sum(axis=1) / all_known_h
        current_a, squared, celsius, *counts = (totals + np.outer(means, self.span_h - self.known_h)) / self.span_h
        rated_a, rated_c = (rated.current_a, rated.temperature_c) if rated else (means[0] or 1.0, means[2])
        load_sd = np.sqrt(np.maximum(squared - current_a**2, 0.0)) / abs(rated_a)
        return Duties(self.span_h, current_a / rated_a + (not means[0]), load_sd, celsius - rated_c, *counts)


_COLUMNS = len(Sums._fields)
_READINGS = slice(Sums._fields.index("readings"), Sums._fields.index("known_h"))


class Record:
    def __init__(self) -> None:
        self._closed, self._open = np.zeros((0, _COLUMNS)), [0.0] * _COLUMNS
        self.first_h = self.last_h = self._last_utc_s = self._usual_span_h = nan
        self._season = 0.0

    def sums(self) -> Sums:
        return Sums(*(np.vstack((self._closed, self._open)) if self._open[1] else self._closed).T)

    def add(self, closed: Bin, *, counts: bool) -> None:
        """The bin's duty always goes on record, and its reading if that `counts`."""
        if isnan(self.first_h):
            self.first_h = self.last_h = closed.centre_h
        span_h = max(closed.operating_hours - self.last_h, 1e-9)
        utc_s = nan if closed.utc_s is None else closed.utc_s
        dated_h = (utc_s - self._last_utc_s) / 3600 if utc_s > self._last_utc_s else 0.0  # as across a restart
        calendar_h, self._last_utc_s = max(closed.elapsed_h or dated_h, span_h), utc_s
        self._season += tau * calendar_h / YEAR_H  # its phase is not known, so a record with no dates has seasons too
        season = cos(self._season), sin(self._season)
        reading = (1.0, closed.centre_h, closed.wear, closed.wear_sd or 0.0, *season) if counts else (0.0,) * 6
        row = 0.0, span_h, calendar_h, *reading, *self._duty(closed, span_h)
        self._open = [total + value for total, value in zip(self._open, row, strict=True)]
        self.last_h += span_h
        if self._open[1] >= (self.last_h - self.first_h) / (3 * _BLOCKS):
            self._close()

    def cut(self) -> None:
        """The next bin follows a change point."""
        if self._open[1]:
            self._close()
        self._open[0] = 1.0

    def forget_since_cut(self) -> None:
        """The last change point was an excursion that has passed, so the readings since then say nothing of wear."""
        blocks = np.vstack((self._closed, self._open))
        since = blocks[blocks[:, 0].nonzero()[0][-1] :]
        since[:, 0] = since[:, _READINGS] = 0.0
        self._closed, self._open = blocks[:-1], blocks[-1].tolist()

    def forget_first_cut(self) -> None:
        self._closed[self._closed[:, 0].argmax(), 0] = 0.0

    def _close(self) -> None:
        blocks, self._open = np.vstack((self._closed, self._open)), [0.0] * _COLUMNS
        while len(blocks) > _BLOCKS + blocks[:, 0].sum():
            # Blocks stay shortest at both ends, where wear-in and a knee are.
            cut, span_h = blocks[:, 0], blocks[:, 1]
            place = span_h.cumsum()[:-1] / span_h.sum()
            cost = (span_h[:-1] + span_h[1:]) / (0.1 + place * (1 - place))
            first = np.where(cut[1:], np.inf, cost).argmin()
            blocks[first] += blocks[first + 1]
            blocks = np.delete(blocks, first + 1, axis=0)
        self._closed = blocks

    def _duty(self, closed: Bin, span_h: float) -> tuple[float, ...]:
        # One bin does not tell how the stack was run through a gap before it.
        known_h = min(span_h, 4 * self._usual_span_h)
        self._usual_span_h = max(known_h, self._usual_span_h / 2) if known_h > 1e-9 else nan
        if closed.current_a is None and closed.temperature_c is None:
            return (0.0,) * 7
        current_a = closed.current_a or 0.0
        means = 1.0, current_a, current_a**2 + (closed.current_sd_a or 0.0) ** 2, closed.temperature_c or 0.0
        starts = (closed.starts or 0) * known_h / span_h  # a counter tells of the gap's starts too
        counts = starts, closed.load_changes or 0, min(closed.idling_h or 0.0, known_h)
        return *(known_h * mean for mean in means), *counts
