"""The pipeline for notebooks. It is documented in docs/python.md."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from math import inf, isfinite, nan
from os import PathLike
from typing import Any

from pydantic import ValidationError

from edge_agent.config.load import dotted
from edge_agent.config.stack import INDICATOR, StackSettings, required_signals
from edge_agent.core import status
from edge_agent.core.schema import mistakes_in
from edge_agent.core.signals import KINDS
from edge_agent.io.store.experience import knowledge_of
from edge_agent.measure.sample import Sample
from edge_agent.pipeline import Monitor

_KINDS = {row.field: kind for kind, row in KINDS.items() if kind != "operating_hours"}


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """One closed bin. The fields are named like `replay`'s columns; the RUL is None while the state is "learning"."""

    operating_hours: float
    health: float
    reference_voltage_v: float | None
    state: str
    rul_mean_h: float | None
    rul_p05_h: float | None
    rul_p50_h: float | None
    rul_p95_h: float | None
    rul_quantiles_h: dict[float, float]
    probability_within_horizon: float | None
    state_of_health_percent: float | None
    loss_percent_per_1000h: float | None
    loss_uv_per_h_per_cell: float | None
    rate_changed: bool
    warning: bool
    alarm: bool
    upset: bool = False
    step_seen: bool = False
    unlike_experience: bool = False
    prior_share: float | None = None
    plans_h: dict[str, dict[float, float]] = field(default_factory=dict)
    limit: str | None = None
    swap_pays_in_h: float | None = None


class Stack:
    """One stack's pipeline. The arguments are the keys of a `[stacks.NAME]` table, but for `source` and `signals`."""

    def __init__(self, **settings: Any) -> None:
        self._table, self._hours = settings, -inf
        if gaps := knowledge_of(self._settings(())).gaps:  # to refuse mistakes now
            raise ValueError("\n".join(f"experience: {gap}" for gap in gaps))
        self._monitor: Monitor | None = None
        self._kinds: set[str] = set()

    def feed(self, operating_hours: float, **values: float | None) -> list[Forecast]:
        """Take one sample, and give the forecasts of the bins that it closes. None or NaN is a missing value.

        Values are `current_a`, `voltage_v` and `temperature_c`, or `health` for an indicator. Optional, if the first
        sample has them: `inlet_temperature_c`, `fuel_flow_slpm`, `air_flow_slpm`, `pressure_bar`, `humidity_percent`,
        `starts`, and `power_kw` in place of the current.
        """
        if unknown := values.keys() - _KINDS.keys():
            raise TypeError(f"unknown value {min(unknown)!r}; choose from {', '.join(_KINDS)}")
        kinds = {_KINDS[name] for name in values}
        if not self._monitor:
            if lacking := [KINDS[k].field for k in required_signals(self._table["model"], kinds) if k not in kinds]:
                raise TypeError(f"model {self._table['model']!r} needs {', '.join(lacking)}")
            stack = self._settings(kinds)
            self._monitor, self._kinds = Monitor.of(stack, knowledge_of(stack)), kinds
        if late := kinds - self._kinds:
            raise TypeError(f"{KINDS[min(late)].field} was not in the first sample; give it from the start, or never")
        if not (isfinite(operating_hours) and operating_hours >= max(self._hours, 0)):
            raise ValueError(f"operating_hours must be finite, from 0, and in rising order; got {operating_hours}")
        self._hours = float(operating_hours)
        numbers: dict[str, Any] = {name: nan if value is None else float(value) for name, value in values.items()}
        return [_public(closed) for closed in self._monitor.feed(Sample(operating_hours=self._hours, **numbers))]

    def _settings(self, kinds: Iterable[str]) -> StackSettings:
        signals = {kind: {"column": kind} for kind in (*kinds, "operating_hours")}
        try:
            return StackSettings.model_validate(self._table | {"signals": signals})
        except ValidationError as error:
            raise ValueError("\n".join(f"{dotted(keys)}: {text}" for keys, text in mistakes_in(error))) from None


def forecast_health(
    hours: Iterable[float],
    health: Iterable[float | None],
    *,
    above: float | None = None,
    below: float | None = None,
    expected_life_h: float | None = None,
    experience: str | PathLike[str] | Sequence[str | PathLike[str]] = (),
    **forecast: Any,
) -> list[Forecast]:
    """A forecast for each bin of a health series whose life ends `above` or `below` a limit.

    Further arguments are the keys of the `forecast` table, such as `method` and `bin_h`.
    """
    limits = {
        key: float(limit) for key, limit in (("health_above", above), ("health_below", below)) if limit is not None
    }
    if len(limits) != 1:
        raise TypeError("give the limit as either above= or below=")
    known = {"expected_life_h": None if expected_life_h is None else float(expected_life_h), "experience": experience}
    stack = Stack(model=INDICATOR, end_of_life=limits, forecast=forecast, **known)
    found = [closed for at, value in zip(hours, health, strict=True) for closed in stack.feed(at, health=value)]
    return found + [_public(closed) for closed in (stack._monitor.finish() if stack._monitor else ())]


def _public(forecast: status.Forecast) -> Forecast:
    rul = forecast.rul
    quantiles = dict(rul.quantiles_h) if rul else {}
    return Forecast(
        operating_hours=forecast.operating_hours,
        health=forecast.health,
        reference_voltage_v=forecast.reference_voltage_v,
        state=forecast.state.name.lower(),
        rul_mean_h=rul.mean_h if rul else None,
        rul_p05_h=quantiles.get(0.05),
        rul_p50_h=quantiles.get(0.5),
        rul_p95_h=quantiles.get(0.95),
        rul_quantiles_h=quantiles,
        probability_within_horizon=rul.probability_within_horizon if rul else None,
        state_of_health_percent=forecast.state_of_health_percent,
        loss_percent_per_1000h=forecast.loss_percent_per_1000h,
        loss_uv_per_h_per_cell=forecast.loss_uv_per_h_per_cell,
        rate_changed=forecast.rate_changed,
        warning=forecast.warning,
        alarm=forecast.alarm,
        upset=forecast.upset,
        step_seen=forecast.step_seen,
        unlike_experience=forecast.unlike_experience,
        prior_share=forecast.prior_share,
        limit=forecast.limit,
        swap_pays_in_h=forecast.swap_pays_in_h,
        plans_h={name: dict(plan.rul.quantiles_h) for name, plan in forecast.plans.items()},
    )
