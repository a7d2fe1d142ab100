"""State and uncertainty estimation (Yu et al.): health follows a transition matrix with an unknown drift in it."""

from collections.abc import Iterator

import numpy as np

from edge_agent.core.arrays import Array
from edge_agent.forecast.base import Limit, Prediction
from edge_agent.forecast.papers.kalman import YU_Q_OVER_R
from edge_agent.forecast.papers.particle_filter import draw_normal
from edge_agent.forecast.papers.placements import PLACEMENTS, Placements, transitions
from edge_agent.forecast.papers.recursive import Recursive, is_rising, opening_health, wear_per_health
from edge_agent.forecast.papers.sampled import STEPS_PER_DOUBLING, Sampled, draw_limits, first_passage, widening_steps

# The filter's unit of time. Health and rate are then alike in size, and one prior for δ suits all four entries.
UNIT_BINS = 200
_DRIFT_SD = 0.5
_PATHS = 1000
_MOST_SUBSTEPS = 8
_FAR = 1e100  # past any limit, and short of overflow


class Ssue(Recursive):
    """Health counts from the first bin, since a drift on h itself would otherwise depend on the indicator's origin."""

    def _start(self, steps: Array, wear: Array) -> None:
        (health, rate), line_P, self._noise = opening_health(self._curve, steps, wear)
        self._origin, self._slope = health + rate * steps[0], wear_per_health(self._curve, health)
        P = np.diag([_DRIFT_SD**2, 0.0, 0.0])
        P[1:, 1:] = line_P * np.outer((1, UNIT_BINS), (1, UNIT_BINS))
        self.placements = Placements(np.array([0.0, -rate * steps[0], rate * UNIT_BINS]), P)

    def _step(self, steps: float, wear: float) -> None:
        R, parts = self._noise.variance, min(max(round(steps), 1), _MOST_SUBSTEPS)
        rate_var = YU_Q_OVER_R * R * (UNIT_BINS / self._slope) ** 2 * steps
        for _ in range(parts):
            self.placements.predict(steps / UNIT_BINS / parts, rate_var / parts)
        self.placements.update(wear, R, self._observe, self._noise.learn)

    def _observe(self, h: Array) -> tuple[Array, Array]:
        health = self._origin + h
        wear, step = self._wear_at(health), 1e-6 * np.maximum(np.abs(health), 1.0)
        return wear, (self._wear_at(health + step) - wear) / step

    def _wear_at(self, health: Array) -> Array:
        return np.array([self._curve.wear_at(value) for value in health.tolist()])

    def _forecast(self, steps: float, limit: Limit) -> Prediction:
        curve, rng = self._curve, np.random.default_rng(self._settings.seed)
        (xi, placement), share = self._draw(rng), None
        if prior := self._rate_prior(limit, curve.health_at):
            xi, share = prior.moved(xi, _slopes(xi, placement), np.full(_PATHS, 1 / _PATHS))
        ahead = widening_steps(self._settings.horizon_h / self._bin_h + steps)
        end = curve.health_at(limit.wear)
        limits = draw_limits(Limit(end - self._origin, limit.sd / wear_per_health(curve, end)), _PATHS, rng)
        lives = first_passage(ahead, np.array(list(self._paths(xi, placement, ahead))), limits)
        life = Sampled(np.maximum(lives - steps, 0.0) * self._bin_h)
        h_per_bin = _slopes(xi, placement)
        mean_per_bin = float(h_per_bin.mean())
        health = float(self._origin + self.placements.probabilities @ self.placements.xi[:, 1]) + mean_per_bin * steps
        wear_per_h = mean_per_bin / self._bin_h * wear_per_health(curve, health)
        rising = is_rising(mean_per_bin, float(h_per_bin.var()))
        return Prediction(life, curve.wear_at(health), wear_per_h, rising, prior_share=share)

    def _draw(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """States from the mixture of eq. 8, a column each, and the placement of each."""
        bank = self.placements
        chosen = np.searchsorted(bank.probabilities.cumsum()[:-1], (np.arange(_PATHS) + 0.5) / _PATHS)
        counts = np.bincount(chosen).tolist()
        drawn = [draw_normal(bank.xi[i], bank.P[i], count, rng) for i, count in enumerate(counts) if count]
        return np.hstack(drawn), PLACEMENTS[chosen]

    def _drift_changes(self, ahead: Array) -> Array:
        """How far δ will have moved from today's value, so many bins ahead."""
        return np.zeros(len(ahead))

    def _paths(self, xi: Array, placement: Array, ahead: Array) -> Iterator[Array]:
        """Eq. 33: h at each time of `widening_steps`. A step of 2ⁿ bins takes the matrix squared n times."""
        drift, h, rate = xi
        yield h
        last_change, squarings = None, 0
        for step, change in enumerate(self._drift_changes((ahead[1:] + ahead[:-1]) / 2)):
            if change != last_change:
                (a, b), (c, d) = transitions(drift + change, placement, 1 / UNIT_BINS).transpose(1, 2, 0)
                last_change, squarings = change, 0
            while squarings < step // STEPS_PER_DOUBLING:
                a, b, c, d = np.clip([a * a + b * c, b * (a + d), c * (a + d), d * d + b * c], -_FAR, _FAR)
                squarings += 1
            h, rate = np.clip([a * h + b * rate, c * h + d * rate], -_FAR, _FAR)
            yield h


def _slopes(xi: Array, placement: Array) -> Array:
    """What h gains in a bin, for each draw."""
    drift, h, rate = xi
    slopes: Array = (rate + drift * (placement[:, 0, 0] * h + placement[:, 0, 1] * rate)) / UNIT_BINS
    return slopes
