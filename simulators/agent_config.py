"""The agent's configuration for what a simulator serves or writes."""

import json
from collections.abc import Iterator, Sequence

from simulators.plc import forms
from simulators.plc.link import PASSWORD_VARIABLE, Link
from simulators.plc.tags import CELLS, HOURS, NAMESPACE, NO_DATA, WRITABLE, Tag
from simulators.records import Record

_NO_NAMEPLATE = "# Add the stack's model, nameplate and end_of_life here, as `edge-agent init` shows them.\n"


def agent_config(name: str, record: Record, link: Link | None) -> str:
    """Without a `link`, it is for `replay` alone."""
    if link is None:
        return f'[history]\ntime = {{ column = "time" }}\n\n{_stack(name, record, None)}'
    tables = ["[agent]\npoll_interval_s = 0.05  # a simulated plant outruns the clock\n"]
    for unit in range(1, link.units + 1):
        own_name = f"{name}{unit}" if link.units > 1 else name
        tables += [f"[sources.{_key(own_name)}]\n{_lines(_source(link, unit))}", _stack(own_name, record, link)]
    return "\n".join(tables)


def _source(link: Link, unit: int) -> dict[str, object]:
    keys: dict[str, object] = {"protocol": link.protocol}
    if link.protocol == "modbus-rtu":
        return keys | {"port": link.device, "baudrate": link.baudrate, "parity": "N", "unit_id": unit}
    if link.protocol != "opcua":
        return keys | {"host": link.host, "port": link.port, "unit_id": unit}
    keys["endpoint"] = link.address
    if link.secure:
        keys["security"] = "SignAndEncrypt"
    if link.user:
        keys |= {"user": link.user, "password": {"env": PASSWORD_VARIABLE}}
    return keys


def _stack(name: str, record: Record, link: Link | None) -> str:
    lines = [f"[stacks.{_key(name)}]"]
    if link:
        lines.append(f"source = {_toml(name)}")
    lines += [f"signals.{kind} = {_toml(keys)}" for kind, keys in _signals(record.signals, link)]
    if link:
        lines += [f"# write_back.{tag.name} = {_toml(_address(tag, link))}" for tag in WRITABLE]
    return "\n".join([*lines, record.nameplate or _NO_NAMEPLATE])


def _signals(tags: Sequence[Tag], link: Link | None) -> Iterator[tuple[str, dict[str, object]]]:
    def keys(tag: Tag) -> dict[str, object]:
        return _address(tag, link) | {key: text for key in ("unit", "column") if (text := getattr(tag, key))}

    cells = [tag for tag in tags if tag.name.startswith(CELLS)]
    single = {tag.name: keys(tag) for tag in tags if tag not in cells}
    yield from (_in_awkward_forms(single, link) if link and link.awkward else single).items()
    if cells:
        run = keys(cells[0]) | {"count": len(cells)}
        run |= {key: str(run[key]).replace("1", "{n}") for key in ("node", "column") if key in run}
        yield CELLS, run | ({"sentinels": [NO_DATA]} if "holding" in run else {})


def _in_awkward_forms(signals: dict[str, dict[str, object]], link: Link) -> dict[str, dict[str, object]]:
    if link.protocol == "opcua":
        node = f"nsu={NAMESPACE};s={forms.STRUCTURE}"
        members = {name: {"node": node, "field": f"Signals.{forms.member_name(name)}"} for name in signals}
        return {name: keys | members[name] for name, keys in signals.items()} | {
            "running": {"node": node, "field": "Running"}
        }
    moved: dict[str, dict[str, object]] = {
        HOURS: {"input": forms.SECONDS, "type": "uint64", "unit": "s"},
        "current": {"input": forms.CURRENT, "type": "int16", "exponent": {"input": forms.EXPONENT}},
    }
    return {name: moved.get(name, keys) for name, keys in signals.items()} | {
        "running": {"input": forms.STATUS, "bit": forms.RUNNING_BIT}
    }


def _address(tag: Tag, link: Link | None) -> dict[str, object]:
    if link is None:
        return {}
    if link.protocol == "opcua":
        return {"node": f"nsu={NAMESPACE};s={tag.node}"}
    return {tag.table: tag.address, "type": tag.type} | ({"scale": tag.scale} if tag.scale != 1 else {})


def _lines(keys: dict[str, object]) -> str:
    return "".join(f"{key} = {_toml(value)}\n" for key, value in keys.items())


def _key(name: str) -> str:
    return name if name.isascii() and name.replace("_", "").replace("-", "").isalnum() else _toml(name)


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_toml(each)}' for key, each in value.items())} }}"
    return json.dumps(value, ensure_ascii=False)  # JSON's strings, numbers and lists are TOML's too
