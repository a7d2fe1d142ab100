"""The settings behind a result, for a file that will be passed around."""

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from edge_agent.config.load import dotted
from edge_agent.config.root import Config

_LIVE_ONLY = {"source", "write_back", "signals"}
_OF_A_COLUMN = {"column", "column_scale", "column_offset", "unit", "range", "sentinels", "count"}


def settings_used(config: Config, stacks: Iterable[str] | None = None) -> dict[str, object]:
    """What shapes a result from recorded files, by dotted key, defaults included.

    Sources, servers and addresses are never looked at, so no host, user or secret can get into a report.
    """
    found = dict(_flat(("history",), config.history.model_dump(mode="json", exclude_defaults=True)))
    for name in config.stacks if stacks is None else stacks:
        stack = config.stacks[name]
        found.update(_flat(("stacks", name), stack.model_dump(mode="json", exclude=_LIVE_ONLY, exclude_none=True)))
        for kind, mapped in stack.signals:
            signals = mapped if isinstance(mapped, tuple) else [mapped]
            columns = [s.model_dump(include=_OF_A_COLUMN, exclude_defaults=True) for s in signals if s and s.column]
            if columns:
                found[dotted(("stacks", name, "signals", kind))] = ", ".join(map(_toml, columns))
    return found


def _flat(keys: tuple[str, ...], table: Mapping[str, Any]) -> Iterator[tuple[str, object]]:
    for key, value in table.items():
        if value is not None and value != {}:
            yield dotted((*keys, key)), _toml(value)


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{key} = {_toml(inner)}" for key, inner in value.items())
        return f"{{ {', '.join(pairs)} }}"
    return json.dumps(value, ensure_ascii=False)
