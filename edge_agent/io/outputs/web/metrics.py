"""The status as Prometheus metrics. They are in its base units, so hours become seconds and percentages ratios."""

from collections.abc import Iterator
from functools import cache
from typing import TypeAlias

from edge_agent.core.status import Forecast, Input, Spares, StackStatus, State
from edge_agent.io.outputs.web.snapshot import Snapshot

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

HELP = {
    "cycles_total": "Poll cycles.",
    "overruns_total": "Poll cycles that took too long.",
    "read_errors_total": "Reads that failed.",
    "cycle_time_seconds": "Duration of the last poll cycle.",
    "stalled": "1 if the poll loop has stopped.",
    "store_ok": "1 if state is being saved.",
    "spares_expected": "Mean number of stacks that end within a quarter from now, or by its close.",
    "spares_at_most": "No more stacks than this end, nine times in ten.",
    "spares_own_variance": "The part of that number's variance that is each stack's own.",
    "spares_shared_deviation": "Standard deviation of that number from the error that the stacks share.",
    "spares_stacks_counted": "Stacks that have a forecast, and so are counted.",
    "spares_stacks_left_out": "Stacks that are not counted.",
    "stack_valid": "1 if there is a forecast and its input is sound.",
    "stack_state": "1 for the state of the forecast, 0 for the others.",
    "stack_input": "1 for the state of the input, 0 for the others.",
    "stack_data_age_seconds": "Time since the last good reading.",
    "stack_operating_seconds": "Operating time of the stack.",
    "stack_health": "Health value, in the unit of the model or indicator.",
    "stack_reference_voltage_volts": "Stack voltage at the rated point.",
    "stack_current_amperes": "Last good reading of the current.",
    "stack_voltage_volts": "Last good reading of the stack voltage.",
    "stack_temperature_celsius": "Last good reading of the temperature.",
    "stack_weakest_cell_volts": "Lowest cell voltage.",
    "stack_cell_variation_ratio": "Standard deviation of the cell voltages over their mean.",
    "stack_rul_seconds": "Quantile of the remaining operating time, capped at the horizon.",
    "stack_rul_mean_seconds": "Mean remaining operating time, given an end within the horizon.",
    "stack_within_horizon_ratio": "Probability of an end within the horizon.",
    "stack_state_of_health_ratio": "1 when new, 0 at the limit.",
    "stack_replacement_timestamp_seconds": "When the median life runs out at the recent duty.",
    "stack_rate_changed": "1 if the rate of wear has recently changed.",
    "stack_warning": "1 if remaining life may be under the warning lead time.",
    "stack_alarm": "1 if remaining life may be under the alarm lead time.",
    "stack_upset": "1 if the stack has fallen far faster than wear does, and may come back.",
    "stack_step_seen": "1 if there is a lasting step that no event explains.",
    "stack_unlike_experience": "1 if the stack's own record contradicts its experience or expected life.",
    "stack_plan_rul_seconds": "Quantile of the remaining operating time under a plan.",
    "stack_plan_extrapolated": "1 if a plan lies far outside what the stack has seen.",
    "stack_prior_share_ratio": "How much of the forecast rests on experience or the expected life.",
}


# A name, a value and labels as they are written. What is not known is left out, so that no rule takes it for 0.
_Sample: TypeAlias = tuple[str, float | None, str]
_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})


def metrics_text(snapshot: Snapshot) -> bytes:
    """The text format is written here, since the client library takes five times as long over a large site."""
    families: dict[str, list[str]] = {name: [] for name in HELP}
    for name, value, labels in _of_agent(snapshot):
        if value is not None:
            braced = labels and f"{{{labels}}}"
            families[name].append(f"edge_agent_{name}{braced} {float(value)!r}\n")
    return "".join(_heading(name) + "".join(lines) for name, lines in families.items() if lines).encode()


def _heading(name: str) -> str:
    kind = "counter" if name.endswith("_total") else "gauge"
    return f"# HELP edge_agent_{name} {HELP[name]}\n# TYPE edge_agent_{name} {kind}\n"


@cache
def _labels(**values: object) -> str:
    return ",".join(f'{key}="{str(value).translate(_ESCAPES)}"' for key, value in values.items())


def _sample(name: str, value: float | None, labels: str = "") -> _Sample:
    return name, value, labels


def _of_agent(snapshot: Snapshot) -> Iterator[_Sample]:
    agent = snapshot.agent
    yield _sample("cycles_total", agent.heartbeat)
    yield _sample("overruns_total", agent.overruns)
    yield _sample("read_errors_total", agent.read_errors)
    yield _sample("cycle_time_seconds", agent.cycle_time_s)
    yield _sample("stalled", snapshot.stalled)
    yield _sample("store_ok", agent.store_ok)
    yield from _of_spares(agent.spares)
    for stack_name, stack in agent.stacks.items():
        own = _labels(stack=stack_name)
        for name, value, labels in _of_stack(snapshot, stack):
            yield f"stack_{name}", value, ",".join(sorted((labels, own))) if labels else own


def _of_spares(spares: Spares) -> Iterator[_Sample]:
    yield _sample("spares_stacks_counted", spares.counted)
    yield _sample("spares_stacks_left_out", spares.left_out)
    for span, counts in ("within", spares.within), ("by_close", spares.by_close):
        for quarter, count in enumerate(counts, 1):
            labels = _labels(quarter=quarter, span=span)
            yield _sample("spares_expected", count.expected, labels)
            yield _sample("spares_at_most", count.at_most, labels)
            yield _sample("spares_own_variance", count.own_variance, labels)
            yield _sample("spares_shared_deviation", count.shared_sd, labels)


def _of_stack(snapshot: Snapshot, stack: StackStatus) -> Iterator[_Sample]:
    yield _sample("valid", snapshot.valid(stack))
    yield from (_sample("state", state is stack.state, _labels(state=state.name.lower())) for state in State)
    yield from (_sample("input", kind is stack.input, _labels(input=kind.name.lower())) for kind in Input)
    yield _sample("data_age_seconds", snapshot.data_age_s(stack))
    yield _sample("operating_seconds", 3600 * stack.operating_hours)
    yield _sample("health", stack.health)
    yield _sample("reference_voltage_volts", stack.reference_voltage_v)
    for kind, unit in (("current", "amperes"), ("voltage", "volts"), ("temperature", "celsius")):
        yield _sample(f"{kind}_{unit}", stack.signals.get(kind))
    if stack.cells:
        yield _sample("weakest_cell_volts", stack.cells.weakest_v)
        yield _sample("cell_variation_ratio", stack.cells.variation_percent / 100)
    if stack.forecast:
        yield from _of_forecast(stack.forecast)


def _of_forecast(forecast: Forecast) -> Iterator[_Sample]:
    yield _sample("upset", forecast.upset)
    yield _sample("step_seen", forecast.step_seen)
    yield _sample("unlike_experience", forecast.unlike_experience)
    yield _sample("prior_share_ratio", forecast.prior_share)
    for name, plan in forecast.plans.items():
        yield _sample("plan_extrapolated", plan.extrapolated, _labels(plan=name))
        for level, life_h in plan.rul.quantiles_h.items():
            yield _sample("plan_rul_seconds", 3600 * life_h, _labels(level=f"{level:g}", plan=name))
    if not (rul := forecast.rul):
        return
    for level, life_h in rul.quantiles_h.items():
        yield _sample("rul_seconds", 3600 * life_h, _labels(level=f"{level:g}"))  # `quantile` is kept for summaries
    yield _sample("rul_mean_seconds", 3600 * rul.mean_h)
    yield _sample("within_horizon_ratio", rul.probability_within_horizon)
    if forecast.state_of_health_percent is not None:
        yield _sample("state_of_health_ratio", forecast.state_of_health_percent / 100)
    yield _sample("replacement_timestamp_seconds", forecast.replacement_utc_s)
    yield _sample("rate_changed", forecast.rate_changed)
    yield _sample("warning", forecast.warning)
    yield _sample("alarm", forecast.alarm)
