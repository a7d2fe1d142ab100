"""The status as Prometheus metrics. They are in its base units, so hours become seconds and percentages ratios."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from typing import Any

from edge_agent.core.status import StackStatus
from edge_agent.io.outputs import tags
from edge_agent.io.outputs.tags import Tag, plan_tags, rul_tags
from edge_agent.io.outputs.web.document import Snapshot

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_STALLED = Tag("", "stalled", "Boolean", "The poll loop has stopped")
_BASE_UNITS = {"h": "seconds", "s": "seconds", "percent": "ratio", "v": "volts"}  # by the last word of a key
_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})


@cache
def metric_name(tag: Tag) -> str:
    """It follows `edge_agent_`, or `edge_agent_stack_`."""
    stem, _, unit = tag.key.rpartition("_")
    return tag.metric if tag.metric is not None else f"{stem}_{_BASE_UNITS[unit]}" if unit in _BASE_UNITS else tag.key


def metrics_text(snapshot: Snapshot) -> bytes:
    """The text format is written here, since the client library takes five times as long over a large site."""
    values: dict[Tag, dict[str | None, Any]] = defaultdict(dict)  # by stack; None is the agent
    values[_STALLED][None] = snapshot.stalled
    for tag in filter(metric_name, (*tags.AGENT_OWN_TAGS, *tags.SPARES_TAGS)):
        values[tag][None] = tag.read(snapshot.agent)[0]
    usual = [*filter(metric_name, (*tags.STACK_TAGS, *tags.SIGNAL_TAGS.values(), *tags.CELL_TAGS, *tags.FORECAST_TAGS))]
    for name, stack in snapshot.agent.stacks.items():
        corrected, label = snapshot.corrections(stack), name.translate(_ESCAPES)
        for tag in *usual, *filter(metric_name, _life_tags(stack)):
            # What is not known is left out, so that no rule takes it for 0.
            if (value := corrected.get(tag.key, tag.value(tag.owner(stack)))) is not None:
                values[tag][label] = value
    families: dict[str, list[str]] = {}
    for tag, by_stack in values.items():
        name = f"edge_agent_{'' if None in by_stack else 'stack_'}{metric_name(tag)}"
        kind = "counter" if name.endswith("_total") else "gauge"
        lines = families.setdefault(name, [f"# HELP {name} {tag.help or tag.description}.\n# TYPE {name} {kind}\n"])
        lines += _series(name, tag, by_stack)
    return "".join(map("".join, families.values())).encode()


def _life_tags(stack: StackStatus) -> Iterator[Tag]:
    if stack.forecast and stack.rul:
        yield from rul_tags(*stack.rul.quantiles_h)
        for name, plan in stack.forecast.plans.items():
            yield from plan_tags(name, *plan.rul.quantiles_h)


def _series(name: str, tag: Tag, by_stack: dict[str | None, Any]) -> Iterator[str]:
    """A state has a series for each that it can be, and a text stands in a label."""
    own = "".join(f'{key}="{value.translate(_ESCAPES)}",' for key, value in tag.labels)
    for stack, value in by_stack.items():
        labels = own.rstrip(",") if stack is None else f'{own}stack="{stack}"'
        if tag.states:
            yield from (
                f'{name}{{{labels},{tag.key}="{each.name.lower()}"}} {float(each is value)}\n' for each in tag.states
            )
        elif tag.data_type == "String":
            yield f'{name}{{{labels},{tag.key}="{value.translate(_ESCAPES)}"}} 1.0\n'
        else:
            number = 3600 * value if tag.unit == "h" else value / 100 if tag.unit == "%" else value
            yield f"{name}{labels and f'{{{labels}}}'} {float(number)!r}\n"
