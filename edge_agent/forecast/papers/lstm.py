"""A one-layer LSTM that reads a window of a series and gives its next change, small enough for plain numpy."""

import numpy as np
from scipy.special import expit

from edge_agent.core.arrays import Array


class Lstm:
    def __init__(self, cells: int, rng: np.random.Generator) -> None:
        # One vector for the optimiser, and two views of it. The gates' rows take the input, a one, and the state.
        self.weights = rng.normal(0, 1 / np.sqrt(cells + 2), (cells + 2) * 4 * cells + cells)
        self._gates, self._output = self.weights[:-cells].reshape(cells + 2, 4 * cells), self.weights[-cells:]
        self._gates[1, cells : 2 * cells] += 1  # the forget gate starts open
        self._output[:] = 0  # an untrained network expects no change

    def predict(self, windows: Array) -> Array:
        """A value for each row."""
        return self._forward(windows)[0] @ self._output

    def loss(self, windows: Array, targets: Array, penalty: float) -> tuple[float, Array]:
        """Half the mean squared error plus half `penalty` times the squared weights, and its gradient."""
        hidden, tape = self._forward(windows)
        errors = hidden @ self._output - targets
        d_hidden, d_cell = np.outer(errors / len(errors), self._output), np.zeros_like(hidden)
        d_gates = np.zeros_like(self._gates)
        for inputs, admit, keep, show, fresh, old_cell, squashed in reversed(tape):
            d_cell = d_cell + d_hidden * show * (1 - squashed**2)
            d_sums = np.hstack(
                (
                    d_cell * fresh * admit * (1 - admit),
                    d_cell * old_cell * keep * (1 - keep),
                    d_hidden * squashed * show * (1 - show),
                    d_cell * admit * (1 - fresh**2),
                )
            )
            d_gates += inputs.T @ d_sums
            d_hidden, d_cell = d_sums @ self._gates[2:].T, d_cell * keep
        gradient = np.concatenate((d_gates.ravel(), errors @ hidden / len(errors))) + penalty * self.weights
        return float(errors @ errors / len(errors) + penalty * self.weights @ self.weights) / 2, gradient

    def train(self, windows: Array, targets: Array, *, rate: float, penalty: float, epochs: int) -> None:
        """Adam, on all the windows at once."""
        mean, square = np.zeros_like(self.weights), np.zeros_like(self.weights)
        for epoch in range(1, epochs + 1):
            _, gradient = self.loss(windows, targets, penalty)
            mean += 0.1 * (gradient - mean)
            square += 0.001 * (gradient**2 - square)
            self.weights -= rate * mean / (1 - 0.9**epoch) / (np.sqrt(square / (1 - 0.999**epoch)) + 1e-8)

    def _forward(self, windows: Array) -> tuple[Array, list[tuple[Array, ...]]]:
        n, ones = len(self._output), np.ones((len(windows), 1))
        hidden = cell = np.zeros((len(windows), n))
        tape: list[tuple[Array, ...]] = []
        for column in windows.T:
            inputs = np.concatenate((column[:, None], ones, hidden), axis=1)
            sums = inputs @ self._gates
            opened, fresh = expit(sums[:, : 3 * n]), np.tanh(sums[:, 3 * n :])
            admit, keep, show = opened[:, :n], opened[:, n : 2 * n], opened[:, 2 * n :]
            old_cell, cell = cell, keep * cell + admit * fresh
            squashed = np.tanh(cell)
            hidden = show * squashed
            tape.append((inputs, admit, keep, show, fresh, old_cell, squashed))
        return hidden, tape
