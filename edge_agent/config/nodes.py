"""How an OPC UA node, and a member of its structure, are written."""

import re
from base64 import b64decode
from urllib.parse import unquote
from uuid import UUID

# A node id by namespace index or URI. The identifier is numeric, a string, a GUID or opaque.
_NODE_ID = re.compile(r"(?:ns=(?P<index>[0-9]{1,5});|nsu=(?P<uri>[^;]+);)?(?P<kind>[isgb])=(?P<name>.+)", re.DOTALL)
_MEMBER = r'"[^"]+"|[^."\[\]]+'
_ELEMENT = r"\[[0-9]{1,9}\]"
_FIELD = re.compile(rf"(?:{_MEMBER}|{_ELEMENT})(?:\.(?:{_MEMBER})|{_ELEMENT})*")


def node_parts(node: str) -> tuple[int | str, str]:
    """A node id's namespace, as an index or a URI, and its identifier in one spelling. Raises ValueError."""
    match = _NODE_ID.fullmatch(node)
    if not match or int(match["index"] or 0) > 65535:
        raise ValueError(node)
    kind, name = match["kind"], match["name"]
    if kind == "i":
        if not 0 <= int(name) < 2**32:
            raise ValueError(node)
        name = str(int(name))
    elif kind == "g":
        name = str(UUID(name))
    elif kind == "b":
        b64decode(name, validate=True)
    return unquote(match["uri"]) if match["uri"] else int(match["index"] or 0), f"{kind}={name}"


def field_steps(field: str) -> list[str | int]:
    """The members and elements on the way to a value: `Cells[2].Volts` is Cells, 2, Volts. Raises ValueError."""
    if not _FIELD.fullmatch(field):
        raise ValueError(field)
    steps = re.findall(f"{_ELEMENT}|{_MEMBER}", field)
    return [int(step[1:-1]) if step.startswith("[") else step.strip('"') for step in steps]
