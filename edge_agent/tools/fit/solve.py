"""Least squares on the cell voltage, for the parameters that the data can determine."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import least_squares

from edge_agent.config.stack import StackSettings
from edge_agent.core.arrays import Array
from edge_agent.models.base import Load, Unknown
from edge_agent.tools.fit.points import Point, Series

# Less than this, from the 5th to the 95th percentile, may be sensor noise. That would flatten any slope.
_LEAST_LOAD_RATIO, _LEAST_SPAN_K = 1.2, 8.0
_SHORTEST_DRIFT_H, _MOST_KNOTS = 24.0, 20  # health must be too slow to follow the load
_LEAST_NOISE_V = 5e-5
_OUTLIER_V = 0.005
_SIGNIFICANT = 4.0  # chi-squared with one degree of freedom, at about 95 %
_STEP = 1e-6
# Lost catalyst costs the same voltage at every load, which such a model's health cannot express. Unless that is allowed
# for, in volts per unit of health, it bends the parameters.
_EVEN_LOSS = Unknown("even_loss_v", -0.5, 2.0, 0.02, logarithmic=False)


class Estimate(NamedTuple):
    value: float
    low: float  # 95 % bounds
    high: float
    firm: bool  # if not, the data reject the former value and do not settle on another


class Match(NamedTuple):
    """How the model follows one series. Volts are per cell."""

    first_health: float
    last_health: float
    even_loss_v: float  # at the last health; the errors are those that remain after it
    rms_v: float
    largest_v: float
    outliers: int


@dataclass
class Fit:
    estimates: dict[str, Estimate]
    kept: dict[str, tuple[float, str]]  # the value that stays, and why the data cannot determine it
    matches: list[Match]


class _Solution(NamedTuple):
    scaled: dict[Unknown, float]
    healths: Array  # at the knots
    residuals_v: Array
    jacobian: Array


def fit(stack: StackSettings, series: Sequence[Series]) -> Fit:
    """All series share the parameters. Each has its own health, which in history drifts with time."""
    model = stack.physics()
    former = {
        # A parameter that is None follows from the nameplate.
        each: value if (value := getattr(stack.parameters, each.name)) is not None else getattr(model, each.name)
        for each in _unknowns(stack, series)
    }
    reasons = {each: why for each in former if (why := _unexcited(each, series))}
    start = {each: each.scaled(min(max(value, each.low), each.high)) for each, value in former.items()}
    from_new = model.HEALTH_COUNTS_FROM_NEW and len(reasons) < len(former)
    problem = _Problem(stack, series, pinned=from_new)
    rough = problem.solve({each: x for each, x in start.items() if each not in reasons}, problem.healths, robust=True)
    problem.set_outliers_aside(rough.residuals_v)
    best = problem.solve(rough.scaled, rough.healths)
    candidates = list(best.scaled)
    if from_new and best.healths.size:
        start[_EVEN_LOSS] = 0.0
        wider = problem.solve({each: start[each] for each in (*candidates, _EVEN_LOSS)}, best.healths)
        if _cost(best) - _cost(wider) > _SIGNIFICANT * _variance(wider):
            best = wider
    for unknown in candidates:
        if _at_limits(best):  # such a value stands in for something that the model lacks
            best, reasons[unknown] = _without(unknown, best, start, problem), "fitting it leads to implausible values"
        elif _standard_errors(best)[unknown] > 1:
            simpler = _without(unknown, best, start, problem)
            if _cost(simpler) - _cost(best) < _SIGNIFICANT * _variance(best) and not _at_limits(simpler):
                best, reasons[unknown] = simpler, "other values fit as well"
    estimates = {each.name: _estimate(each, best) for each in candidates if each in best.scaled}
    return Fit(estimates, {each.name: (former[each], why) for each, why in reasons.items()}, problem.matches(best))


def _estimate(unknown: Unknown, best: _Solution) -> Estimate:
    x, error = best.scaled[unknown], _standard_errors(best)[unknown]
    reach = min(2 * error, 50)
    low, high = max(unknown.value(x - reach), unknown.low), min(unknown.value(x + reach), unknown.high)
    return Estimate(unknown.value(x), low, high, error <= 1 and unknown not in _at_limits(best))


def _unknowns(stack: StackSettings, series: Sequence[Series]) -> list[Unknown]:
    """A limiting current lies above every current that the stack has given, or is rated for."""
    model = stack.physics()
    loads = [model.rated, *(point.load for each in series for point in each.points)]
    least = 1.05 * max(load.density_a_cm2 for load in loads)
    return [each._replace(low=least) if each.name == "limiting_a_cm2" else each for each in model.UNKNOWNS]


def _without(unknown: Unknown, best: _Solution, start: Mapping[Unknown, float], problem: "_Problem") -> _Solution:
    """The fit in which `unknown` keeps its value. The valleys are long and bent, so one start may not do."""
    free = [each for each in best.scaled if each is not unknown]
    trials = (problem.solve({each: begin[each] for each in free}, best.healths) for begin in (best.scaled, start))
    return min(trials, key=_cost)


def _unexcited(unknown: Unknown, series: Sequence[Series]) -> str:
    """What fails to vary. Only change within a series counts, since between two the health differs as well."""
    ends = [np.percentile([(p.load.density_a_cm2, p.kelvin) for p in each.points], (5, 95), axis=0) for each in series]
    if unknown.needs_load and all(high[0] < _LEAST_LOAD_RATIO * low[0] for low, high in ends):
        return "the load hardly varies"
    if unknown.needs_temperature and all(high[1] - low[1] < _LEAST_SPAN_K for low, high in ends):
        return "the temperature hardly varies"
    return ""


class _Problem:
    def __init__(self, stack: StackSettings, series: Sequence[Series], pinned: bool) -> None:
        self._stack = stack
        points = [point for each in series for point in each.points]
        self._owner = np.repeat(np.arange(len(series)), [len(each.points) for each in series])
        self._used = np.ones(len(points), dtype=bool)
        self._loads = Load(*np.transpose([point.load for point in points]))
        self._kelvin, self._measured_v = np.transpose([(point.kelvin, point.cell_v) for point in points])
        model = stack.physics()
        drifts = [_drift(each.points) for each in series]
        levels = [np.median([model.health(p.load, p.kelvin, p.cell_v) for p in each.points]) for each in series]
        if pinned:
            healthiest = int(np.argmin(levels))
            drifts[healthiest] = drifts[healthiest][:, 1:]
        self._drift: Array = block_diag(*drifts)
        self.healths: Array = np.repeat(levels, [drift.shape[1] for drift in drifts]) * (not pinned)

    def solve(self, start: Mapping[Unknown, float], healths: Array, robust: bool = False) -> _Solution:
        free, drift = list(start), self._drift[self._used]

        def voltages(x: Array, shift: float = 0.0) -> Array:
            scaled = dict(zip(free, x, strict=False))
            return self._voltages(scaled, self._drift @ x[len(free) :] + shift)[self._used]

        def jacobian(x: Array) -> Array:
            # Each point has one health, so a single pass gives the derivatives for all the knots.
            here = voltages(x)
            by_parameter = [voltages(x + step) - here for step in _STEP * np.eye(len(x))[: len(free)]]
            by_health = drift * (voltages(x, _STEP) - here)[:, None]
            return np.asarray(np.column_stack([*by_parameter, by_health]) / _STEP)

        measured_v = self._measured_v[self._used]
        x = np.array([*start.values(), *healths])
        if x.size:
            lows = [*(each.scaled(each.low) for each in free), *[-np.inf] * len(healths)]
            highs = [*(each.scaled(each.high) for each in free), *[np.inf] * len(healths)]
            x = least_squares(
                lambda x: 1e3 * (voltages(x) - measured_v),  # in mV, for the solver's tolerances
                x,
                lambda x: 1e3 * jacobian(x),
                bounds=(lows, highs),
                loss="soft_l1" if robust else "linear",
                f_scale=1e3 * _OUTLIER_V,
                x_scale="jac",
                ftol=1e-5,
                max_nfev=100,
            ).x
        scaled = dict(zip(free, x.tolist(), strict=False))
        return _Solution(scaled, x[len(free) :], voltages(x) - measured_v, jacobian(x))

    def set_outliers_aside(self, residuals_v: Array) -> None:
        for owner in np.unique(self._owner):
            own = self._owner == owner
            spread_v = 1.4826 * np.median(np.abs(residuals_v[own]))
            self._used[own] = np.abs(residuals_v[own]) <= max(6 * spread_v, 2 * _OUTLIER_V)

    def matches(self, solution: _Solution) -> list[Match]:
        found, even_v = [], _EVEN_LOSS.value(solution.scaled.get(_EVEN_LOSS, 0.0))
        for owner in np.unique(self._owner):
            own = self._owner == owner
            healths, misses_v = self._drift[own] @ solution.healths, solution.residuals_v[own[self._used]]
            rms_v, largest_v = float(np.sqrt(np.mean(misses_v**2))), float(np.abs(misses_v).max())
            outliers = int(np.sum(own & ~self._used))
            found.append(Match(healths[0], healths[-1], even_v * healths[-1], rms_v, largest_v, outliers))
        return found

    def _voltages(self, scaled: Mapping[Unknown, float], healths: Array) -> Array:
        values = {each.name: each.value(float(x)) for each, x in scaled.items()}
        even_v = values.pop(_EVEN_LOSS.name, 0.0) * healths
        stack = self._stack.model_copy(update={"parameters": self._stack.parameters.model_copy(update=values)})
        return np.asarray(stack.physics().cell_voltage(self._loads, self._kelvin, healths) - even_v)


def _drift(points: Sequence[Point]) -> Array:
    """The matrix that takes health at a few knots to health at each point, along straight lines."""
    hours = np.array([point.hours for point in points])
    spacing_h = max(_SHORTEST_DRIFT_H, np.ptp(hours) / max(min(_MOST_KNOTS, len(points) // 10), 1))
    knots = [hours[0]]
    for hour in hours:
        if hour - knots[-1] >= spacing_h:
            knots.append(hour)
    if hours[-1] - knots[-1] >= _SHORTEST_DRIFT_H:
        knots.append(hours[-1])
    return np.column_stack([np.interp(hours, knots, unit) for unit in np.eye(len(knots))])


def _cost(solution: _Solution) -> float:
    return float(solution.residuals_v @ solution.residuals_v)


def _variance(solution: _Solution) -> float:
    """Of a residual, times the number of neighbours that say the same: a misfit does not average out as noise does."""
    residuals_v, (count, unknowns) = solution.residuals_v, solution.jacobian.shape
    covariances = np.correlate(residuals_v, residuals_v, "full")[count - 1 :]
    correlated = covariances[: np.argmax(covariances <= 0) or count]
    return max((2 * float(correlated.sum()) - float(covariances[0])) / max(count - unknowns, 1), _LEAST_NOISE_V**2)


def _standard_errors(solution: _Solution) -> dict[Unknown, float]:
    """In units of each one's `loose`."""
    _, strengths, directions = np.linalg.svd(solution.jacobian, full_matrices=False)
    errors = np.sqrt(_variance(solution) * np.sum((directions.T / np.maximum(strengths, 1e-12)) ** 2, axis=1))
    return dict(zip(solution.scaled, errors.tolist(), strict=False))


def _at_limits(solution: _Solution) -> set[Unknown]:
    room = {each: min(x - each.scaled(each.low), each.scaled(each.high) - x) for each, x in solution.scaled.items()}
    return {each for each in room if room[each] < 0.2}
