"""The status as JSON. Its keys are a promise to other programs, so each is spelt out here."""

import json
from datetime import UTC, datetime, timedelta
from typing import Any

from edge_agent.config.forecast import quantile_name
from edge_agent.core.status import Explanation, Forecast, Rul, Spares, StackStatus
from edge_agent.io.outputs.web.snapshot import Snapshot

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def status_json(snapshot: Snapshot) -> bytes:
    agent = snapshot.agent
    document = {
        "time": _time(agent.utc_s),
        "heartbeat": agent.heartbeat,
        "stalled": snapshot.stalled,
        "cycle_time_s": agent.cycle_time_s,
        "overruns": agent.overruns,
        "read_errors": agent.read_errors,
        "store_ok": agent.store_ok,
        "spares": _spares(agent.spares),
        "stacks": {name: _stack(snapshot, stack) for name, stack in agent.stacks.items()},
    }
    return json.dumps(document, allow_nan=False).encode()


def _spares(spares: Spares) -> dict[str, Any]:
    spans = {"within": spares.within, "by_close": spares.by_close}
    counts = {span: [{"expected": n.expected, "at_most": n.at_most} for n in each] for span, each in spans.items()}
    return counts | {"counted": spares.counted, "left_out": spares.left_out}


def _stack(snapshot: Snapshot, stack: StackStatus) -> dict[str, Any]:
    cells = stack.cells
    return {
        "valid": snapshot.valid(stack),
        "state": stack.state.name.lower(),
        "input": stack.input.name.lower(),
        "problem": stack.problem,
        "data_age_s": snapshot.data_age_s(stack),
        "operating_hours": stack.operating_hours,
        "health": stack.health,
        "reference_voltage_v": stack.reference_voltage_v,
        "signals": dict(stack.signals),
        "cells": cells
        and {"weakest": cells.weakest, "weakest_v": cells.weakest_v, "variation_percent": cells.variation_percent},
        "forecast": stack.forecast and _forecast(stack.forecast),
        "explanation": stack.explanation and _explanation(stack.explanation),
        "events": [
            {
                "time": _time(event.utc_s),
                "operating_hours": event.operating_hours,
                "kind": event.kind,
                "text": event.text,
                "abnormal": event.abnormal,
            }
            for event in stack.events
        ],
    }


def _forecast(forecast: Forecast) -> dict[str, Any] | None:
    if not (rul := forecast.rul):
        return None
    return {
        "time": _time(forecast.utc_s),
        "operating_hours": forecast.operating_hours,
        **_rul(rul),
        "trend_health": forecast.trend_health,
        "limit_health": forecast.limit_health,
        "state_of_health_percent": forecast.state_of_health_percent,
        "loss_percent_per_1000h": forecast.loss_percent_per_1000h,
        "loss_uv_per_h_per_cell": forecast.loss_uv_per_h_per_cell,
        "replacement_time": _time(forecast.replacement_utc_s),
        "rate_changed": forecast.rate_changed,
        "warning": forecast.warning,
        "alarm": forecast.alarm,
        "upset": forecast.upset,
        "step_seen": forecast.step_seen,
        "unlike_experience": forecast.unlike_experience,
        "prior_share": forecast.prior_share,
        "plans": {name: _rul(plan.rul) | {"extrapolated": plan.extrapolated} for name, plan in forecast.plans.items()},
    }


def _explanation(explanation: Explanation) -> dict[str, Any]:
    return {
        "causes": {
            loss.cause: {
                "percent": loss.percent,
                "low_percent": loss.low_percent,
                "high_percent": loss.high_percent,
                "learned": loss.learned,
            }
            for loss in explanation.causes
        },
        "unexplained_steps_h": list(explanation.unexplained_steps_h),
        "notes": [
            {"kind": note.kind, "at_h": note.at_h, "until_h": note.until_h, "text": note.text}
            for note in explanation.notes
        ],
    }


def _rul(rul: Rul) -> dict[str, float]:
    return {
        "rul_mean_h": rul.mean_h,
        **{f"rul_{quantile_name(level).lower()}_h": life_h for level, life_h in rul.quantiles_h.items()},
        "probability_within_horizon": rul.probability_within_horizon,
    }


def _time(utc_s: float | None) -> str | None:
    # Not `fromtimestamp`: on Windows it fails before 1970.
    return None if utc_s is None else f"{_EPOCH + timedelta(seconds=utc_s):%Y-%m-%dT%H:%M:%SZ}"
