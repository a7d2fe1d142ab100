"""The binary form of a structure (OPC 10000-6, 5.2.6 to 5.2.8).

asyncua can make classes of a server's structures, but it does so by running code that it writes from the server's
names, and keeps them in one table for all servers, where two controllers' types with one id would be mixed up.
"""

from dataclasses import dataclass, field
from math import prod
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import Primitives, unpack_uatype


class Unreadable(Exception):
    """The text follows the signal's place in a message."""


class Typed(NamedTuple):
    value: Any  # a structure is a dictionary of its members, and an array a list of bare values
    kind: ua.VariantType


class Member(NamedTuple):
    name: str
    type: "ua.VariantType | Layout"
    dimensions: int = 0
    is_optional: bool = False


@dataclass(eq=False)
class Layout:
    members: list[Member] = field(default_factory=list)
    is_union: bool = False


def unpack(body: bytes, layout: Layout) -> dict[str, Typed]:
    """The members that are present. A body that is longer or shorter than its layout is of another layout."""
    data = Buffer(body)
    try:
        members = _structure(data, layout)
    except Exception:  # asyncua raises whatever its decoder stumbles on
        members = None
    if members is None or len(data):
        raise Unreadable("holds a structure that does not fit the server's description of it")
    return members


def _structure(data: Buffer, layout: Layout) -> dict[str, Typed]:
    members = layout.members
    if layout.is_union:
        chosen = Primitives.UInt32.unpack(data)  # from 1; 0 is none
        members = [members[chosen - 1]] if chosen else []
    elif optional := [member for member in members if member.is_optional]:
        mask = Primitives.UInt32.unpack(data)
        absent = [member for bit, member in enumerate(optional) if not mask >> bit & 1]
        members = [member for member in members if member not in absent]
    return {member.name: _member(data, member) for member in members}


def _member(data: Buffer, member: Member) -> Typed:
    kind = ua.VariantType.ExtensionObject if isinstance(member.type, Layout) else member.type
    if not member.dimensions:
        return Typed(_value(data, member.type), kind)
    count = Primitives.Int32.unpack(data)
    if member.dimensions > 1:  # the length of each dimension comes first; the elements are taken as one run
        count = prod(max(Primitives.Int32.unpack(data), 0) for _ in range(count)) if count > 0 else 0
    if count > len(data):
        raise ValueError(count)
    return Typed([_value(data, member.type) for _ in range(count)], kind)


def _value(data: Buffer, kind: ua.VariantType | Layout) -> Any:
    return _structure(data, kind) if isinstance(kind, Layout) else unpack_uatype(kind, data)
