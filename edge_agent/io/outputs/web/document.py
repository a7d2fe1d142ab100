"""The agent's last status as the web server sees it, and as JSON."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from edge_agent.config.knowledge import Note
from edge_agent.core.status import AgentStatus, Event, Explanation, Forecast, StackStatus
from edge_agent.io.outputs import tags
from edge_agent.io.outputs.tags import Tag, iso_time, plan_tags, rul_tags


@dataclass(frozen=True)
class Snapshot:
    agent: AgentStatus
    stalled_s: float = 0.0  # for how long the heartbeat has stood still; 0 while the agent polls

    @property
    def stalled(self) -> bool:
        return self.stalled_s > 0

    def corrections(self, stack: StackStatus) -> dict[str, Any]:
        """By key, the values that a stalled agent cannot keep true by itself."""
        return {"valid": stack.valid and not self.stalled, "data_age_s": stack.data_age_s + self.stalled_s}


def status_json(snapshot: Snapshot) -> bytes:
    agent = snapshot.agent
    counts = {span: [_values(tags.COUNT_TAGS, count) for count in getattr(agent.spares, span)] for span in tags.SPANS}
    document = {
        "time": _time(agent.utc_s),
        "stalled": snapshot.stalled,
        **_values(tags.AGENT_OWN_TAGS, agent),
        "spares": counts | _values(tags.COUNTED_TAGS, agent.spares),
        "events": [*map(_event, agent.events)],
        "stacks": {name: _stack(stack) | snapshot.corrections(stack) for name, stack in agent.stacks.items()},
    }
    return json.dumps(document, allow_nan=False).encode()


def _stack(stack: StackStatus) -> dict[str, Any]:
    return _values(tags.STACK_TAGS, stack) | {
        "signals": dict(stack.signals),
        "cells": stack.cells and _values(tags.CELL_TAGS, stack.cells),
        "forecast": stack.forecast and _forecast(stack.forecast),
        "explanation": stack.explanation and _explanation(stack.explanation),
        "events": [*map(_event, stack.events)],
        "notes": [*map(_note, stack.notes)],
        "catching_up": stack.catching_up,
        # These outlast a forecast that fails.
        "warning": bool(stack.forecast and stack.forecast.warning),
        "alarm": bool(stack.forecast and stack.forecast.alarm),
    }


def _event(event: Event) -> dict[str, Any]:
    names = "operating_hours", "kind", "text", "abnormal", "user", "rul_p50_before_h", "rul_p50_after_h"
    return {"time": _time(event.utc_s), **_fields(event, *names)}


def _note(note: Note) -> dict[str, Any]:
    return _fields(note, "kind", "at_h", "until_h", "text")


def _forecast(forecast: Forecast) -> dict[str, Any] | None:
    if not forecast.rul:
        return None
    return {
        "time": _time(forecast.utc_s),
        "operating_hours": forecast.operating_hours,
        **_values((*rul_tags(*forecast.rul.quantiles_h), *tags.FORECAST_TAGS), forecast),
        "plans": {name: _values(plan_tags(name, *plan.rul.quantiles_h), plan) for name, plan in forecast.plans.items()},
    }


def _explanation(explanation: Explanation) -> dict[str, Any]:
    shares = "percent", "low_percent", "high_percent", "learned"
    return {
        "causes": {loss.cause: _fields(loss, *shares) for loss in explanation.causes},
        "unexplained_steps_h": list(explanation.unexplained_steps_h),
        "notes": [*map(_note, explanation.notes)],
        "plan_gains": dict(explanation.plan_gains),
    }


def _values(some: Iterable[Tag], owner: object) -> dict[str, Any]:
    values = {}
    for tag in some:
        if tag.key:
            value = tag.value(owner)
            values[tag.key] = (
                _time(value) if tag.data_type == "DateTime" else value.name.lower() if tag.states else value
            )
    return values


def _fields(owner: object, *names: str) -> dict[str, Any]:
    """The names are a promise to other programs, so none is taken over unseen."""
    return {name: getattr(owner, name) for name in names}


def _time(utc_s: float | None) -> str | None:
    return None if utc_s is None else iso_time(utc_s)
