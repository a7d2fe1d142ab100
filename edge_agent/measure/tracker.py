"""Separate a stack's wear from its load and temperature, with a UKF that learns the stack's own curve.

    cell voltage = model(load, T) + offset + shape · terms(load, T) + misfit ∓ wear × gain(load, T)

The model has nameplate data only, so `offset` and `shape` make up for what it gets wrong. Every term is 0 at the rated
point and the gain is 1 there, so wear is the voltage that a fuel cell has lost at the rated point, or that an
electrolyser has gained. What is learnt about the curve moves `offset` and `shape`, not the wear that has been recorded.
`misfit` is what is still wrong at the present operating point; it is forgotten as that point moves.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from math import exp, isfinite, isnan, log, nan, sqrt

import numpy as np

from edge_agent.core.arrays import Array
from edge_agent.core.signals import KINDS, Size
from edge_agent.core.ukf import Innovation, Ukf
from edge_agent.measure import tuning
from edge_agent.measure.backlash import Backlash
from edge_agent.measure.sample import Sample
from edge_agent.models.base import Load, StackModel

TEMPERATURE, WEAR, RATE, MISFIT, OFFSET = range(5)
SHAPE = slice(5, None)
STATES = 13  # and two for each influence
_WARMTH_TERM = SHAPE.start + 3


@dataclass
class Memory:
    """What the tracker keeps beside the filter's states."""

    first_health: float = nan
    noise_var: float = tuning.FIRST_NOISE_V**2
    misfit_var: float = tuning.FIRST_MISFIT_V**2
    fresh_misfit: float = 0.0  # the share of it that no sample has seen yet
    unsettled_v: float = 0.0  # what recent moves may still add to the noise
    most_wear: float = 0.0
    held_h: float = 0.0  # since the held point last moved
    used: int = 0
    spikes: int = 0
    spikes_s: float = 0.0
    waited: bool = False
    inlet_k: float = nan
    origin: list[float] = field(default_factory=list)  # the fuel and air utilisation at which their terms are 0
    influences: dict[str, list[float]] = field(default_factory=dict)  # each one's origin, and its last move


class Tracker:
    def __init__(self, model: StackModel, influences: Mapping[str, float | None] = {}) -> None:
        """`influences` are the mapped signals that have an `Influence`, each with its rated value if known."""
        self._model, self._plate, self._rated_at = model, model.nameplate, influences
        self._influences = {kind: influence for kind in influences if (influence := KINDS[kind].influence)}
        self._states = states = STATES + 2 * len(influences)
        self.memory = Memory()
        self.ukf = Ukf(np.zeros(states), np.zeros((states, states)))
        self.backlash = self._new_backlash()
        self._F, self._H, self._Q_per_h, self._Q_bend = np.eye(states), np.zeros(states), self.ukf.P, self.ukf.P
        self._held_terms, self._misfit_share = [0.0] * (states - SHAPE.start), 0.0
        self._unworn_v = nan  # the model's own voltage at the rated point, at the first health

    @property
    def started(self) -> bool:
        return self.memory.used > 0

    @property
    def wear(self) -> float:
        return self.ukf.x.item(WEAR)

    @property
    def first_cell_v(self) -> float:
        """The rated-point voltage at no wear, as far as the curve is known by now."""
        return self._unworn_v + self.ukf.x.item(OFFSET)

    @property
    def wear_sd(self) -> float:
        return sqrt(max(self.ukf.P[WEAR, WEAR], 0.0))

    @property
    def rated_voltage_sd(self) -> float:
        P = self.ukf.P
        return sqrt(max(P[OFFSET, OFFSET] + 2 * self._model.DIRECTION * P[OFFSET, WEAR] + P[WEAR, WEAR], 0.0))

    def health_at(self, wear: float) -> float:
        cell_v = self._unworn_v + self._model.DIRECTION * wear
        return self._model.health(self._model.rated, self._plate.rated_k, cell_v)

    def update(self, sample: Sample, step_h: float) -> bool:
        """Take a screened sample, `step_h` after the last. False if it was set aside."""
        memory, ukf = self.memory, self.ukf
        if not isnan(sample.inlet_temperature_c):
            memory.inlet_k = sample.inlet_temperature_c + 273.15
        load = self._model.load(sample.current_a, sample.fuel_flow_slpm, sample.air_flow_slpm, memory.inlet_k)
        kelvin, cell_v = sample.temperature_c + 273.15, sample.voltage_v / self._plate.cells
        if not memory.used:
            self._start(load, kelvin, cell_v)
        if not (memory.used and memory.origin):
            rated = self._model.rated[1:3]
            memory.origin = [seen if isnan(known) else known for known, seen in zip(rated, load[1:3], strict=True)]
        sound = ukf.x, ukf.P
        try:
            point = self._point(load, kelvin) + self._influence_moves(sample)
            moved_v = self._follow(point, step_h)
            self._predict(load, cell_v, step_h, moved_v)
            self._measure_temperature(kelvin)
            used = self._measure_voltage(load, point, cell_v, step_h, moved_v)
            if isfinite(sum(ukf.x.tolist())):
                return used
        except (ArithmeticError, ValueError):  # a variance has lost its sign, or the model its domain
            pass
        # Keep the last sound estimate, and drop only the correlations.
        ukf.x, ukf.P = sound[0], np.diag(np.abs(sound[1].diagonal()))
        return False

    def note_stop(self) -> None:
        """A stop may give voltage back. That is wear undone, and must not be learnt as the shape of the curve."""
        self.ukf.P[WEAR, WEAR] += tuning.RECOVERY_V**2

    def relearn(self, first_cell_v: float) -> None:
        """The model has changed, but the stack has not: its rated-point voltage stays, and its shape is open again."""
        self.ukf.x[OFFSET] += first_cell_v - self.first_cell_v
        self.ukf.P[OFFSET, OFFSET] += tuning.MISFIT_REACH_V**2
        self.ukf.P[SHAPE, SHAPE] += np.eye(len(self._held_terms))
        self.memory.origin = []

    def forget_influences(self) -> None:
        """What was restored had other influences. The voltage that they stood for becomes misfit, to be learnt anew."""
        x, P, backlash, more = np.zeros(self._states), np.eye(self._states), self.backlash, len(self._influences)
        x[:STATES], P[:STATES, :STATES] = self.ukf.x[:STATES], self.ukf.P[:STATES, :STATES]
        P[MISFIT, MISFIT] += tuning.MOST_MISFIT_V**2 * (len(self.ukf.x) > STATES)
        self.ukf.x, self.ukf.P, self.memory.influences, kept = x, P, {}, len(tuning.LEAST_PLAY)
        for values in filter(None, (backlash.held, backlash.last, backlash.play, backlash.products)):
            values[kept:] = [tuning.INFLUENCE_PLAY[1] if values is backlash.play else 0.0] * more

    def resume(self) -> None:
        """Work out again what follows from `ukf`, `memory` and `backlash`, once those have been restored."""
        if self.backlash.held:
            self._unworn_v = self._rated_v(self.memory.first_health)
            self._hold()

    def _start(self, load: Load, kelvin: float, cell_v: float) -> None:
        self.memory.first_health = self._model.starting_health(load, kelvin, cell_v)
        self._unworn_v = self._rated_v(self.memory.first_health)
        x, sd = np.zeros(self._states), np.ones(self._states)
        x[TEMPERATURE], model = kelvin, self._model
        if model.USUAL_VOLTS_PER_K is not None:
            slope = model.cell_voltage(model.rated, self._plate.rated_k + 1, self.memory.first_health) - self._unworn_v
            x[_WARMTH_TERM] = (model.USUAL_VOLTS_PER_K - slope) / model.VOLTS_PER_K
        sd[: SHAPE.start] = tuning.THERMOMETER_K, 1e-6, tuning.RATE_V_PER_H, 1e-6, tuning.OFFSET_V
        self.ukf.x, self.ukf.P, self.backlash = x, np.diag(sd * sd), self._new_backlash()

    def _new_backlash(self) -> Backlash:
        least, most = ([play] * len(self._influences) for play in tuning.INFLUENCE_PLAY)
        return Backlash(least=[*tuning.LEAST_PLAY, *least], most=[*tuning.MOST_PLAY, *most])

    def _point(self, load: Load, kelvin: float) -> list[float]:
        """The operating point, counted from the rated one. What is not measured does not move."""
        origin = self.memory.origin
        moves = log(load.fuel_utilisation / origin[0]), log(load.air_utilisation / origin[1])
        share = load.density_a_cm2 / self._model.rated.density_a_cm2
        return [share, kelvin - self._plate.rated_k, *[0.0 if isnan(move) else move for move in moves]]

    def _influence_moves(self, sample: Sample) -> list[float]:
        """From the rated value, or else from the first that was seen. One that is missing stays where it was."""
        known = self.memory.influences
        for kind, (scaled, *_) in self._influences.items():
            (low, high), rated = KINDS[kind].plausible(Size()), self._rated_at[kind]
            if low <= (value := getattr(sample, KINDS[kind].field)) <= high:
                origin = known[kind][0] if kind in known else scaled(value if rated is None else rated)
                known[kind] = [origin, scaled(value) - origin]
        return [known[kind][1] if kind in known else 0.0 for kind in self._influences]

    def _terms(self, point: list[float]) -> list[float]:
        share, warmer_k, fuel, air, *moves = point
        linear_v, logarithmic_v, square_v = tuning.TERM_SIZES_V
        more, warmer_v = share - 1, warmer_k * self._model.VOLTS_PER_K
        terms = [
            linear_v * more,
            logarithmic_v * log(share),
            square_v * more * more,
            warmer_v,
            warmer_v * more,
            warmer_v * warmer_k / self._model.WARM_WITHIN_K,
            tuning.FUEL_TERM_V * fuel,
            tuning.AIR_TERM_V * air,
        ]
        for influence, move in zip(self._influences.values(), moves, strict=True):
            terms += [volts := influence.volts * move, volts * more]
        return terms

    def _gain(self, point: list[float]) -> float:
        """The voltage that a volt of wear takes away here. An electrolyser's is negative."""
        model = self._model
        return -model.DIRECTION * model.wear_gain(point[0] * model.rated.density_a_cm2, self._plate.rated_k + point[1])

    def _follow(self, point: list[float], step_h: float) -> float:
        memory = self.memory
        memory.held_h += step_h
        if self.backlash.follow(point):
            memory.held_h = 0.0
            return self._hold()
        if memory.held_h >= tuning.CREEP_H:
            # An ageing stack warms slowly. That teaches nothing of the curve: the voltage here stays as well known
            # as it was, and wear takes on the doubt about what the creep has done to it.
            memory.held_h, before = 0.0, self._H
            self.backlash.ease()
            self._hold()
            A = np.eye(self._states)
            A[WEAR] += (before - self._H) / self._H[WEAR]
            self.ukf.P = A.dot(self.ukf.P).dot(A.T)
        return 0.0

    def _hold(self) -> float:
        """Set the filter up for the held operating point, and tell how far its terms have moved.

        The filter learns from moves of the held point only. Sensor noise moves the measured point and not the voltage,
        so learning from that would flatten the curve of any stack at constant load.
        """
        held = self.backlash.held
        terms, gain = self._terms(held), self._gain(held)
        moved_v = sum([abs(new - old) for new, old in zip(terms, self._held_terms, strict=True)])
        self._held_terms, self._H = terms, np.array([0.0, -gain, 0.0, 1.0, 1.0, *terms])
        # At the rated point there is no misfit: whatever is seen there is the voltage that we are after.
        self._misfit_share = min(sum(map(abs, terms)) / tuning.MISFIT_REACH_V, 1.0) ** 2
        # The shape drifts about the present point: wear takes up the difference, so that the voltage here stays.
        drifts = np.eye(self._states)[SHAPE]
        drifts[:, WEAR] = self._H[SHAPE] / gain
        self._Q_bend = drifts.T.dot(drifts)
        self._Q_per_h = _wander_per_h(self._states) + tuning.BEND_PER_ROOT_H**2 * self._Q_bend
        return moved_v if self.memory.used else 0.0

    def _predict(self, load: Load, cell_v: float, step_h: float, moved_v: float) -> None:
        memory, ukf, F, step_s = self.memory, self.ukf, self._F, 3600 * step_h
        Q = step_h * self._Q_per_h
        if (wear := self.wear) > memory.most_wear + 1e-3 and not memory.spikes:
            Q += tuning.BEND_PER_WEAR_V**2 * (wear**2 - memory.most_wear**2) * self._Q_bend
            memory.most_wear = wear
        kept = exp(-moved_v / tuning.MISFIT_REACH_V) * (self._misfit_share**0.5 if moved_v else 1.0)
        fresh = (1 - kept * kept) * self._misfit_share
        memory.fresh_misfit = max(memory.fresh_misfit, fresh)
        F[WEAR, RATE], F[MISFIT, MISFIT], Q[MISFIT, MISFIT] = step_h, kept, fresh * memory.misfit_var
        before_k, warming_k = ukf.x.item(TEMPERATURE), self._model.warming_k
        ukf.predict(F, Q, lambda kelvin: warming_k(load, kelvin, cell_v, step_s))
        # Heat capacity and air flow are guesses, so the change that the energy balance predicts may be wholly wrong.
        ukf.P[TEMPERATURE, TEMPERATURE] += (ukf.x.item(TEMPERATURE) - before_k) ** 2 + 1e-4

    def _measure_temperature(self, kelvin: float) -> None:
        ukf = self.ukf
        surprise_k = kelvin - ukf.x.item(TEMPERATURE)
        # Believe the thermometer; the voltage will show if it was a spike.
        if abs(surprise_k) > 3 * tuning.THERMOMETER_K:
            ukf.P[TEMPERATURE, TEMPERATURE] += 100 * surprise_k**2
        ukf.update(Innovation(surprise_k, ukf.P.item(0) + tuning.THERMOMETER_K**2, ukf.P[TEMPERATURE]))

    def _measure_voltage(self, load: Load, point: list[float], cell_v: float, step_h: float, moved_v: float) -> bool:
        memory, ukf, voltage = self.memory, self.ukf, self._model.cell_voltage
        # Predict for the measured point, though the gains are those of the held one.
        actual = np.array([0.0, -self._gain(point), 0.0, 1.0, 1.0, *self._terms(point)])
        at_held_v = cell_v - float((actual - self._H).dot(ukf.x))
        memory.unsettled_v = (memory.unsettled_v + moved_v) * exp(-3600 * step_h / tuning.SETTLING_S)
        R = memory.noise_var + memory.unsettled_v**2

        def innovate() -> Innovation:
            return ukf.innovation(at_held_v, self._H, R, lambda kelvin: voltage(load, kelvin, memory.first_health))

        innovation = innovate()
        # On new ground nothing could tell a glitch of the load signals from the curve, so wait for a second sample.
        memory.waited = moved_v > 0 and not memory.waited and 9 * R < innovation.S
        if memory.waited:
            return False
        surprise = innovation.y**2 / innovation.S
        if memory.used:
            self._adapt_noise(1 + (surprise - 1) * memory.noise_var / R)
        if surprise > tuning.SPIKE**2 and memory.used:
            memory.spikes, memory.spikes_s = memory.spikes + 1, memory.spikes_s + 3600 * step_h
            if memory.spikes < tuning.STEP_SAMPLES or (
                memory.spikes_s < tuning.STEP_S and memory.spikes < 10 * tuning.STEP_SAMPLES
            ):
                return False
            # Right after the start, it is the first samples that were wrong.
            stepped = WEAR if memory.used >= tuning.SETTLED_SAMPLES else OFFSET
            ukf.P[stepped, stepped] += (size := innovation.y / self._H[stepped]) ** 2
            if stepped == WEAR and size < 0:
                self._doubt_curve_after_gain(-size)
            innovation = innovate()
        ukf.update(innovation)
        memory.used, memory.spikes, memory.spikes_s = memory.used + 1, 0, 0.0
        return True

    def _doubt_curve_after_gain(self, gain_v: float) -> None:
        """A step need not go with the load as wear does. A loss bends the curve as new wear does, so a gain must."""
        self.ukf.P += tuning.BEND_PER_WEAR_V**2 * gain_v * (2 * abs(self.wear) + gain_v) * self._Q_bend
        self.memory.most_wear = max(self.memory.most_wear - gain_v, 0.0)

    def _adapt_noise(self, surprise: float) -> None:
        """Bring the squared innovations to the size that the filter expects. Just after a move they tell of misfit."""
        memory = self.memory
        noise_var = memory.noise_var * (1 + (1 - memory.fresh_misfit) * (min(surprise, 6.0) - 1) / 30)
        misfit_var = memory.misfit_var * (1 + memory.fresh_misfit**2 * (min(surprise, 16.0) - 1) / 8)
        memory.noise_var, memory.fresh_misfit = max(noise_var, tuning.LEAST_NOISE_V**2), 0.0
        memory.misfit_var = min(max(misfit_var, tuning.LEAST_MISFIT_V**2), tuning.MOST_MISFIT_V**2)

    def _rated_v(self, health: float) -> float:
        return self._model.cell_voltage(self._model.rated, self._plate.rated_k, health)


@cache
def _wander_per_h(states: int) -> Array:
    walks = 60 * tuning.DRIFT_K_PER_ROOT_S, tuning.WEAR_V_PER_ROOT_H, tuning.RATE_V_PER_H_PER_ROOT_H
    return np.diag(np.pad(np.square(walks), (0, states - len(walks))))
