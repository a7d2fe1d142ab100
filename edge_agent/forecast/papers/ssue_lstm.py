"""The whole method of Yu et al.: `ssue`, with δ carried into the future by an LSTM that dung beetles tune."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edge_agent.core.arrays import Array
from edge_agent.forecast.papers.dung_beetle import minimise
from edge_agent.forecast.papers.lstm import Lstm
from edge_agent.forecast.papers.ssue import Ssue

_POINTS = 60  # to which the history of δ is thinned, and by which it is extended
_WINDOW, _HELD_OUT = 5, 12
_EPOCHS, _BEETLES, _ROUNDS = 30, 6, 2
# The ranges that are searched, on a logarithmic scale: cells, learning rate, regularisation.
_LEAST, _MOST = np.array([2, 3e-3, 1e-5]), np.array([12, 1e-1, 1e-1])


class SsueLstm(Ssue):
    def _start(self, steps: Array, wear: Array) -> None:
        super()._start(steps, wear)
        self._times, self._drifts = [0.0], [self.placements.xi[:, 0].copy()]

    def _step(self, steps: float, wear: float) -> None:
        super()._step(steps, wear)
        self._times.append(self._times[-1] + steps)
        self._drifts.append(self.placements.xi[:, 0].copy())

    def _drift_changes(self, ahead: Array) -> Array:
        """δ is extended for as long again as its history, and then held."""
        if len(self._times) < _POINTS:
            return super()._drift_changes(ahead)
        times = np.linspace(0, self._times[-1], _POINTS)
        drift = np.interp(times, self._times, np.array(self._drifts) @ self.placements.probabilities)
        return np.interp(ahead, times, np.r_[0, extend(drift, _POINTS - 1, self._settings.seed) - drift[-1]])


def extend(series: Array, count: int, seed: int) -> Array:
    """The next `count` values. The network's settings are those that best extend the series over its own last part."""
    if np.ptp(series) < 1e-9:
        return np.full(count, series[-1])

    def cost(choice: Array) -> float:
        return float(np.mean((_continued(series[:-_HELD_OUT], _HELD_OUT, choice, seed) - series[-_HELD_OUT:]) ** 2))

    best = minimise(cost, len(_LEAST), beetles=_BEETLES, rounds=_ROUNDS, rng=np.random.default_rng(seed))
    return _continued(series, count, best, seed)


def _continued(series: Array, count: int, choice: Array, seed: int) -> Array:
    """Train on the series, then slide the window on over the network's own output, as in the paper's figure 5."""
    cells, rate, penalty = _LEAST * (_MOST / _LEAST) ** choice
    centre, spread = series.mean(), series.std() or 1.0
    values = (series - centre) / spread
    changes = np.diff(values)[_WINDOW - 1 :]
    usual_change = np.sqrt(np.mean(changes**2)) or 1.0
    network = Lstm(round(cells), np.random.default_rng(seed))
    windows = sliding_window_view(values[:-1], _WINDOW)
    network.train(windows, changes / usual_change, rate=rate, penalty=penalty, epochs=_EPOCHS)
    for _ in range(count):
        values = np.append(values, values[-1] + usual_change * network.predict(values[None, -_WINDOW:]))
    extended: Array = centre + spread * values[-count:]
    return extended
