"""`python -m tests.manual` renews the manual's generated tables from the declarations of keys, tags and commands."""

import re
from pathlib import Path

from edge_agent.cli import COMMANDS
from edge_agent.config.forecast import STANDARD_LEVELS
from edge_agent.config.root import Config
from edge_agent.config.sources import PROTOCOLS
from edge_agent.config.toml import toml_value
from edge_agent.core.signals import units_of
from edge_agent.io.outputs import tags
from edge_agent.io.outputs.table import column_name
from edge_agent.io.outputs.web.metrics import metric_name
from edge_agent.models import MODELS
from edge_agent.models.criteria import CRITERIA

ROOT = Path(__file__).parents[1]
PAGES = sorted((ROOT / "docs").glob("*.md"))
GENERATED = re.compile(r"(<!-- generated: (\w+) -->\n)(\|.*\n)*")

_OF_A_FORECAST = (*tags.rul_tags(*STANDARD_LEVELS), *tags.FORECAST_TAGS)
_TYPES = {"number": "number", "integer": "whole number", "string": "text", "boolean": "`true` or `false`"}
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">"}, {"maximum": "≤", "exclusiveMaximum": "<"}
_OWN_ROWS = {  # kinds of table that are not spelled out where they are used
    "Secret": "[secret](security.md#secrets)",
    "Signal": "[signal](#a-signal)",
    "CellSignals": "[signal](#a-signal)",
    "Signals": "[table](#signals)",
    "Target": "[target](connect.md#write-back)",
    "EndOfLife": "[table](#limits)",
}


def tag_rows(listed):
    yield "Tag", "Type", "Unit", "History", "Key", "Metric", "Meaning"
    for tag in listed:
        name, key, metric = (text and f"`{text}`" for text in (tag.name, tag.key, metric_name(tag)))
        if tag in _OF_A_FORECAST and column_name(tag) != tag.key:
            key += f", column `{tag.column}`" if tag.column else ", no column"
        states = ", ".join(f"{number} `{state}`" for number, state in enumerate(tag.state_names))
        meaning = f"{tag.description}: {states}" if states else tag.description
        yield name, tag.data_type, tag.unit, "yes" * bool(tag.name and tag.history), key, metric, meaning


def keys_of(table, known, path=""):
    """Each key under a table's JSON schema: dotted, with what it takes and its default. `known` is its $defs."""
    for key, field in table["properties"].items():
        inner = next(iter(_choices(field)))
        if named := inner.get("additionalProperties"):
            key, inner = f"{key}.NAME", named if isinstance(named, dict) else {}
        elif inner.get("items", {}).get("$ref") and _kind(inner["items"]) not in _OWN_ROWS:
            key, inner = f"{key}[]", inner["items"]
        if (kind := _kind(inner)) and kind not in _OWN_ROWS:
            yield from keys_of(known[kind], known, f"{path}{key}.")
        else:
            default = "" if field.get("default") in (None, [], {}, "") else f"`{toml_value(field['default'])}`"
            required = key in table.get("required", ())
            yield f"`{path}{key}`", _takes(inner if named else field), "Required" if required else default


def _choices(field):
    return [choice for choice in field.get("anyOf", [field]) if choice.get("type") != "null"]


def _kind(field):
    return field.get("$ref", "").rpartition("/")[2]


def _takes(field):
    if "anyOf" in field:
        return " or ".join(map(_takes, _choices(field)))
    if words := field.get("enum") or ("const" in field and [field["const"]]):
        return ", ".join(f"`{word}`" for word in words)
    if field.get("type") == "array":
        return f"[{', '.join(map(_takes, field.get('prefixItems', ()))) or _takes(field['items']) + ', …'}]"
    name = "path" if field.get("format") == "path" else _TYPES.get(field.get("type"), "table")
    ends = (next((f"{sign} {field[key]:,.10g}" for key, sign in end.items() if key in field), "") for end in _BOUNDS)
    bounds = ", ".join(filter(None, ends))
    return _OWN_ROWS.get(_kind(field), f"{name} {bounds}".rstrip())


def _of_each(label, tables):
    """Rows for tables that stand in one another's place. A key that several have alike is listed once."""
    owners = {}
    for name, table in tables.items():
        schema = table.model_json_schema()
        for row in keys_of(schema, schema.get("$defs", {})):
            owners.setdefault(row, []).append(f"`{name}`")
    return [("Key", "Takes", "Default", label), *((*row, ", ".join(names)) for row, names in owners.items())]


def tables():
    known = Config.model_json_schema()["$defs"]

    def keys(kind):
        return [("Key", "Takes", "Default"), *keys_of(known[kind], known)]

    settings = "Agent", "Server", "Web", "Mqtt", "History", "Stack"
    limits = {key: takes for key, takes, _ in keys("EndOfLife")}
    return {
        "stack": tag_rows((*tags.STACK_TAGS, *tags.SIGNAL_TAGS.values(), *tags.CELL_TAGS)),
        "forecast": tag_rows(_OF_A_FORECAST),
        "agent": tag_rows((*tags.AGENT_OWN_TAGS, *tags.spares_tags(1, "within"), *tags.COUNTED_TAGS)),
        "commands": [("Command", "What it does"), *((f"`{name}`", text) for name, text in COMMANDS.items())],
        **{f"{name.lower()}_keys": keys(f"{name}Settings") for name in settings},
        "source_keys": _of_each("Protocols", PROTOCOLS),
        "parameter_keys": _of_each("Models", {name: model.Parameters for name, model in MODELS.items()}),
        "signal_keys": keys("CellSignals"),
        "limit_keys": [
            ("Key", "Takes", "Life ends when"),
            *((f"`{key}`", limits[f"`{key}`"], each.words.replace("{:g}", "*x*")) for key, each in CRITERIA.items()),
        ],
        "kind_keys": [
            ("Key", "Takes", "Units, the default first"),
            *(
                (key, takes, ", ".join(f"`{u}`" for u in units_of(key.strip("`"))))
                for key, takes, _ in keys("Signals")[1:]
            ),
        ],
    }


def renewed(text):
    def markdown(found):
        header, *rows = tables()[found[2]]
        return found[1] + "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))

    return GENERATED.sub(markdown, text)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(renewed(page.read_text(encoding="utf-8")), encoding="utf-8", newline="\n")
