"""Pick a signal's value out of what its node holds: a member of a structure, an element of an array, or both."""

from dataclasses import fields, is_dataclass
from time import monotonic
from typing import Any

from asyncua import ua

from edge_agent.config.nodes import field_steps
from edge_agent.config.signals import Signal
from edge_agent.core.errors import suggest
from edge_agent.io.sources.opcua.layouts import layout_of
from edge_agent.io.sources.opcua.session import Session
from edge_agent.io.sources.opcua.structure import Typed, Unreadable, unpack

RENEW_LAYOUT_S = 60.0  # a download can change a structure and leave the session open

_MOST_LISTED = 12
_PYTHON_KINDS = {bool: ua.VariantType.Boolean, int: ua.VariantType.Int64, float: ua.VariantType.Double}


class Members:
    """For one poll, in which each structure is taken apart once."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._unpacked: dict[int, tuple[object, dict[str, Typed]]] = {}  # by identity, which the object kept here holds

    async def pick(self, data: ua.DataValue, signal: Signal) -> Typed:
        """`index` applies to the first array on the way that `field` gives no element of. Raises `Unreadable`."""
        held, index = _bare(Typed(data.Value, ua.VariantType.Variant)), signal.index
        node = self._session.resolve(signal.node or "")
        for step in (*(field_steps(signal.field) if signal.field else ()), None):
            if isinstance(held.value, list) and not isinstance(step, int):
                held, index = _element(held, index), None
            if held.value is None:
                return held
            if isinstance(step, int):
                held = _element(held, step)
            elif step is not None:
                held, node = _named(await self.of(held, node), step), None
        if held.kind == ua.VariantType.ExtensionObject:
            raise Unreadable(f"holds a structure; name a member as field: {_listed(await self.of(held, node))}")
        if index is not None:
            raise Unreadable("holds no array; remove index")
        return held

    async def of(self, held: Typed, node: ua.NodeId | None = None) -> dict[str, Typed]:
        """The members of a structure. `node` is the variable, if that holds it directly."""
        value = held.value
        if held.kind != ua.VariantType.ExtensionObject:
            raise Unreadable(f"holds a {held.kind.name}, which has no members; check field")
        if isinstance(value, dict):
            return {name: _bare(member) for name, member in value.items()}
        if not isinstance(value, ua.ExtensionObject):  # one of the standard's own, which asyncua has taken apart
            return {field.name: _guessed(getattr(value, field.name)) for field in fields(value)}
        if id(value) not in self._unpacked:
            self._unpacked[id(value)] = value, await self.of(Typed(await self._unpack(value, node), held.kind))
        return self._unpacked[id(value)][1]

    async def _unpack(self, packed: ua.ExtensionObject, node: ua.NodeId | None) -> dict[str, Typed]:
        if packed.Body is None:
            raise Unreadable("holds no value")
        encoding = ua.NodeId(packed.TypeId.Identifier, packed.TypeId.NamespaceIndex)
        read_s, layout = self._session.layouts.get(encoding, (0.0, None))
        if layout is None or monotonic() - read_s > RENEW_LAYOUT_S:
            try:
                layout = await layout_of(self._session, encoding, node)
            except Unreadable as error:
                layout = str(error)
            self._session.layouts[encoding] = monotonic(), layout
        if isinstance(layout, str):
            raise Unreadable(layout)
        return unpack(packed.Body, layout)


def _bare(held: Typed) -> Typed:
    """What a variant holds, in place of the variant."""
    while isinstance(held.value, ua.Variant):
        held = Typed(held.value.Value, held.value.VariantType)
    return held


def _element(held: Typed, index: int | None) -> Typed:
    if not isinstance(held.value, list):
        raise Unreadable("holds no array where field gives an element")
    if index is None or index >= len(held.value):
        raise Unreadable(f"holds an array of {len(held.value)}; give an index below that")
    return _bare(Typed(held.value[index], held.kind))


def _named(members: dict[str, Typed], name: str) -> Typed:
    for spelling in (name, f'"{name}"'):  # Siemens puts the quotes into some names
        if spelling in members:
            return members[spelling]
    hint = suggest(name, members)
    raise Unreadable(f"has no member {name!r}; {hint if hint.endswith('?') else f'it has {_listed(members)}'}")


def _listed(members: dict[str, Typed]) -> str:
    names = list(members)
    return ", ".join(names[:_MOST_LISTED]) + (", ..." if len(names) > _MOST_LISTED else "") or "none"


def _guessed(value: Any) -> Typed:
    sample = value[0] if isinstance(value, list) and value else value
    if is_dataclass(sample) and not isinstance(sample, ua.Variant):
        return Typed(value, ua.VariantType.ExtensionObject)
    kinds = (kind for python, kind in _PYTHON_KINDS.items() if isinstance(sample, python))
    return _bare(Typed(value, next(kinds, ua.VariantType.String)))
