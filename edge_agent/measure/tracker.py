"""Separate a stack's wear from its load and temperature, with a UKF that learns the stack's own curve.

This is what one stack keeps and decides around each step of the filter: its operating point, its noise, and whether a
voltage that surprises is a spike or a step.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import exp, inf, isfinite, isnan, log, nan, sqrt

import numpy as np

from edge_agent.core.signals import KINDS, Size
from edge_agent.core.ukf import Ukf
from edge_agent.measure import tuning
from edge_agent.measure.backlash import Backlash
from edge_agent.measure.curve import MISFIT, OFFSET, SHAPE, STATES, TEMPERATURE, WARMTH_TERM, WEAR, Curve
from edge_agent.measure.sample import Sample
from edge_agent.measure.step import Given, Stepped, measure_voltage
from edge_agent.measure.together import Stepping
from edge_agent.models.base import Load

_SPIKE = tuning.SPIKE**2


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
    def __init__(self, curve: Curve, rated_at: Mapping[str, float | None] = {}) -> None:
        """`rated_at` has each of the curve's influences, with its rated value if known."""
        self._curve, self._model, self._plate, states = curve, curve.model, curve.model.nameplate, curve.states
        self._influences = [(kind, rated, *KINDS[kind].plausible(Size())) for kind, rated in rated_at.items()]
        self.memory = Memory()
        self.ukf = Ukf(np.zeros(states), np.zeros((states, states)))
        self.backlash = self._new_backlash()
        self._H, self._Q_per_h, self._Q_bend, self._misfit_share = np.zeros(states), self.ukf.P, self.ukf.P, 0.0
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

    def update(self, sample: Sample, step_h: float) -> Stepping[bool]:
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
            given = self._given(load, self._point(load, kelvin, sample), kelvin, cell_v, step_h)
            if isinstance(stepped := (yield self._curve, given), Exception):
                raise stepped
            return self._judge(given, stepped)
        except (ArithmeticError, ValueError):  # a variance has lost its sign, or the model its domain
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
        self.ukf.P[SHAPE, SHAPE] += self._curve.identity[SHAPE, SHAPE]
        self.memory.origin = []

    def forget_influences(self) -> None:
        """What was restored had other influences. The voltage that they stood for becomes misfit, to be learnt anew."""
        x, P, backlash, more = np.zeros_like(self._H), self._curve.identity.copy(), self.backlash, len(self._influences)
        x[:STATES], P[:STATES, :STATES] = self.ukf.x[:STATES], self.ukf.P[:STATES, :STATES]
        P[MISFIT, MISFIT] += tuning.MOST_MISFIT_V**2 * (len(self.ukf.x) > STATES)
        self.ukf.x, self.ukf.P, self.memory.influences, kept = x, P, {}, len(tuning.LEAST_PLAY)
        for values in filter(None, (backlash.held, backlash.last, backlash.play, backlash.products)):
            values[kept:] = [tuning.INFLUENCE_PLAY[1] if values is backlash.play else 0.0] * more

    def resume(self) -> None:
        """Work out again what follows from `ukf`, `memory` and `backlash`, once those have been restored."""
        if self.backlash.held:
            self._unworn_v = self._curve.rated_v(self.memory.first_health)
            self._hold()

    def _start(self, load: Load, kelvin: float, cell_v: float) -> None:
        self.memory.first_health = self._model.starting_health(load, kelvin, cell_v)
        self._unworn_v = self._curve.rated_v(self.memory.first_health)
        x, sd = np.zeros(self._curve.states), np.ones(self._curve.states)
        x[TEMPERATURE], model = kelvin, self._model
        if model.USUAL_VOLTS_PER_K is not None:
            slope = model.cell_voltage(model.rated, self._plate.rated_k + 1, self.memory.first_health) - self._unworn_v
            x[WARMTH_TERM] = (model.USUAL_VOLTS_PER_K - slope) / model.VOLTS_PER_K
        sd[: SHAPE.start] = tuning.THERMOMETER_K, 1e-6, tuning.RATE_V_PER_H, 1e-6, tuning.OFFSET_V
        self.ukf.x, self.ukf.P, self.backlash = x, np.diag(sd * sd), self._new_backlash()

    def _new_backlash(self) -> Backlash:
        least, most = ([play] * len(self._influences) for play in tuning.INFLUENCE_PLAY)
        return Backlash(least=[*tuning.LEAST_PLAY, *least], most=[*tuning.MOST_PLAY, *most])

    def _point(self, load: Load, kelvin: float, sample: Sample) -> list[float]:
        """The operating point, counted from the rated one. What is not measured does not move."""
        origin, known = self.memory.origin, self.memory.influences
        fuel, air = log(load.fuel_utilisation / origin[0]), log(load.air_utilisation / origin[1])
        share = load.density_a_cm2 / self._model.rated.density_a_cm2
        point = [share, kelvin - self._plate.rated_k, 0.0 if isnan(fuel) else fuel, 0.0 if isnan(air) else air]
        # An influence is counted from its rated value, or else from its first. One that is missing stays where it was.
        for kind, rated, low, high in self._influences:
            if low <= (value := getattr(sample, KINDS[kind].field)) <= high:
                scaled = self._curve.influences[kind].scaled
                first = known[kind][0] if kind in known else scaled(value if rated is None else rated)
                known[kind] = [first, scaled(value) - first]
            point.append(known[kind][1] if kind in known else 0.0)
        return point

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
            A = self._curve.identity.copy()
            A[WEAR] += (before - self._H) / self._H[WEAR]
            self.ukf.P = A.dot(self.ukf.P).dot(A.T)
        return 0.0

    def _hold(self) -> float:
        """Set the filter up for the held operating point, and tell how far its terms have moved.

        The filter learns from moves of the held point only. Sensor noise moves the measured point and not the voltage,
        so learning from that would flatten the curve of any stack at constant load.
        """
        before, self._H = self._H, self._curve.row(self.backlash.held)
        terms = self._H[SHAPE]
        # At the rated point there is no misfit: whatever is seen there is the voltage that we are after.
        self._misfit_share = min(sum(map(abs, terms.tolist())) / tuning.MISFIT_REACH_V, 1.0) ** 2
        # The shape drifts about the present point: wear takes up the difference, so that the voltage here stays.
        drifts = self._curve.identity[SHAPE].copy()
        drifts[:, WEAR] = terms / -self._H[WEAR]
        self._Q_bend = drifts.T.dot(drifts)
        self._Q_per_h = self._curve.wander_per_h + tuning.BEND_PER_ROOT_H**2 * self._Q_bend
        return sum(map(abs, (terms - before[SHAPE]).tolist())) if self.memory.used else 0.0

    def _given(self, load: Load, point: list[float], kelvin: float, cell_v: float, step_h: float) -> Given:
        memory, ukf, moved_v = self.memory, self.ukf, self._follow(point, step_h)
        if (wear := ukf.x.item(WEAR)) > memory.most_wear + 1e-3 and not memory.spikes:
            ukf.P = ukf.P + tuning.BEND_PER_WEAR_V**2 * (wear**2 - memory.most_wear**2) * self._Q_bend
            memory.most_wear = wear
        kept, fresh = 1.0, 0.0
        if moved_v:
            kept = exp(-moved_v / tuning.MISFIT_REACH_V) * self._misfit_share**0.5
            fresh = (1 - kept * kept) * self._misfit_share
            memory.fresh_misfit = max(memory.fresh_misfit, fresh)
        memory.unsettled_v = (memory.unsettled_v + moved_v) * exp(-3600 * step_h / tuning.SETTLING_S)
        R = memory.noise_var + memory.unsettled_v**2
        # On new ground nothing could tell a glitch of the load signals from the curve, so wait for a second sample.
        most_S = 9 * R if moved_v and not memory.waited else inf
        reading = load, point, kelvin, cell_v, step_h, memory.first_health
        noise, gate = (kept, fresh * memory.misfit_var, R), (most_S, _SPIKE if memory.used else inf)
        return Given._make((ukf.x, ukf.P, self._H, self._Q_per_h, *reading, *noise, *gate))

    def _judge(self, given: Given, stepped: Stepped) -> bool:
        """Go on from a step, and tell whether its voltage was used."""
        memory, ukf = self.memory, self.ukf
        ukf.x, ukf.P, y, S = stepped
        if not (S > 0 and isfinite(y + sum(ukf.x.tolist()))):
            raise ArithmeticError
        memory.waited = given.most_S < S
        if memory.waited:
            return False
        surprise = y * y / S
        if memory.used:
            self._adapt_noise(1 + (surprise - 1) * memory.noise_var / given.R)
        if surprise > given.most_surprise:
            memory.spikes, memory.spikes_s = memory.spikes + 1, memory.spikes_s + 3600 * given.step_h
            if memory.spikes < tuning.STEP_SAMPLES or (
                memory.spikes_s < tuning.STEP_S and memory.spikes < 10 * tuning.STEP_SAMPLES
            ):
                return False
            self._allow_step(y)
            measure_voltage(self._curve, given._replace(most_S=inf, most_surprise=inf), ukf)
        memory.used, memory.spikes, memory.spikes_s = memory.used + 1, 0, 0.0
        return True

    def _allow_step(self, step_v: float) -> None:
        # Right after the start, it is the first samples that were wrong.
        state = WEAR if self.memory.used >= tuning.SETTLED_SAMPLES else OFFSET
        self.ukf.P[state, state] += (size := step_v / self._H.item(state)) ** 2
        if state == WEAR and size < 0:
            # A step need not go with the load as wear does. A loss bends the curve as new wear does, so a gain must.
            self.ukf.P += tuning.BEND_PER_WEAR_V**2 * -size * (2 * abs(self.wear) - size) * self._Q_bend
            self.memory.most_wear = max(self.memory.most_wear + size, 0.0)

    def _adapt_noise(self, surprise: float) -> None:
        """Bring the squared innovations to the size that the filter expects. Just after a move they tell of misfit."""
        memory = self.memory
        noise_var = memory.noise_var * (1 + (1 - memory.fresh_misfit) * (min(surprise, 6.0) - 1) / 30)
        misfit_var = memory.misfit_var * (1 + memory.fresh_misfit**2 * (min(surprise, 16.0) - 1) / 8)
        memory.noise_var, memory.fresh_misfit = max(noise_var, tuning.LEAST_NOISE_V**2), 0.0
        memory.misfit_var = min(max(misfit_var, tuning.LEAST_MISFIT_V**2), tuning.MOST_MISFIT_V**2)
