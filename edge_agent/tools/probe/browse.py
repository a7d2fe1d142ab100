"""Walk an OPC UA server for the numeric variables that could be a stack's signals."""

import re
from collections import deque
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from edge_agent.config.root import Config
from edge_agent.config.sources import OpcuaSource
from edge_agent.core.errors import Refusal
from edge_agent.io.sources.opcua.connection import Connection
from edge_agent.io.sources.opcua.members import Members
from edge_agent.io.sources.opcua.session import Session, content, status_of
from edge_agent.io.sources.opcua.source import TYPE_NAMES
from edge_agent.io.sources.opcua.structure import Typed, Unreadable

MOST_NODES = 5000
OBJECTS = "i=85"

_SERVER = ua.NodeId(ua.Int32(ObjectIds.Server))
_HAS_PROPERTY = ua.NodeId(ua.Int32(ObjectIds.HasProperty))
# Matched against the words of a variable's name and its unit. The first that fits is the guess.
_GUESSES = {
    "operating_hours": r"hours?|runtime|\w*stunden",
    "inlet_temperature": r"(?=.*\b(inlet|in)\b).*\b(temp\w*|t|c|degc)|tin",
    "temperature": r"temp\w*|tout|c|degc",
    "fuel_flow": r"(?=.*flow).*\b(fuel|h2|hydrogen|gas|anode)",
    "air_flow": r"(?=.*flow).*\b(air|cathode)",
    "starts": r"starts",
    "humidity": r"humidity|rh",
    "pressure": r"pressure|\w*druck|bar|kpa|mpa",
    "power": r"power|\w*leistung|kw",
    "cell_voltages": r"(?<!fuel )cells?\b.*\b(volt\w*|v|mv)",
    "voltage": r"volt\w*|\w*spannung|u|v",
    "current": r"current|amps?|\w*strom|i|a$",
    "health": r"health|resistance|asr|soh",
}


class Candidate(NamedTuple):
    node: str  # as the configuration wants it
    path: str
    type: str
    value: object
    status: str
    unit: str
    guess: str


@dataclass
class _Node:
    node_id: ua.NodeId
    path: tuple[str, ...] = ()
    is_variable: bool = False
    unit_id: ua.NodeId | None = None


class Browsed(NamedTuple):
    candidates: list[Candidate]
    unexplored: list[tuple[str, str]]  # past MOST_NODES: each branch's node and path


async def browse(settings: OpcuaSource, config: Config, under: str = OBJECTS) -> Browsed:
    """Raises `LinkError`."""
    connection = Connection(settings, config.agent)
    try:
        async with connection.session() as session:
            root = session.resolve(under)
            if root is not None and await session.attribute(root, AttributeIds.NodeId) is not None:
                seen, left = await _walk(session, root)
                candidates = await _describe(session, [place for place in seen if place.is_variable])
                branches = [(_spelled(place.node_id, session), "/".join(place.path)) for place in left]
                return Browsed(candidates, branches)
    finally:
        await connection.close()
    raise Refusal(f"{settings.endpoint} has no node {under}; browse without --under to see what it has")


async def _walk(session: Session, root: ua.NodeId) -> tuple[list[_Node], list[_Node]]:
    """The places found, and those among them that were not looked into. A structure's members lie under a variable."""
    places = {root: _Node(root)}
    queue = deque(places.values())
    for _ in range(MOST_NODES):
        if not queue:
            break
        parent = queue.popleft()
        for child in await session.client.get_node(parent.node_id).get_children_descriptions() or ():
            node_id = ua.NodeId(child.NodeId.Identifier, child.NodeId.NamespaceIndex)
            if child.ReferenceTypeId == _HAS_PROPERTY and child.BrowseName.NamespaceIndex == 0:
                if child.BrowseName.Name == "EngineeringUnits":
                    parent.unit_id = node_id
            elif node_id not in places and node_id != _SERVER:
                path = (*parent.path, child.BrowseName.Name or "")
                places[node_id] = _Node(node_id, path, child.NodeClass == ua.NodeClass.Variable)
                queue.append(places[node_id])
    return sorted(places.values(), key=lambda place: place.path), list(queue)


async def _describe(session: Session, places: list[_Node]) -> list[Candidate]:
    unit_ids = [place.unit_id for place in places if place.unit_id]
    units = dict(zip(unit_ids, map(content, await session.attributes(unit_ids)), strict=True))
    candidates = []
    for place, data in zip(places, await session.attributes([place.node_id for place in places]), strict=True):
        kind = data.Value.VariantType if data.Value else ua.VariantType.Null
        if kind == ua.VariantType.ExtensionObject and status_of(data).is_good():
            node, held = _spelled(place.node_id, session), Typed(content(data), kind)
            async for steps, member in _numbers_in(held, Members(session), place.node_id):
                path, may_be = "/".join(place.path) + f".{steps}", _may_be(steps.rpartition(".")[2], "", member.kind)
                named = f"{node}, field {steps}"
                candidates.append(Candidate(named, path, member.kind.name, member.value, "Good", "", may_be))
        elif kind in TYPE_NAMES or not status_of(data).is_good():  # a bad status hides the type
            label = getattr(units[place.unit_id], "DisplayName", None) if place.unit_id else None
            unit = (label.Text or "") if label else ""
            node, path, status = _spelled(place.node_id, session), "/".join(place.path), status_of(data).name
            may_be = _may_be(place.path[-1], unit, kind)
            candidates.append(Candidate(node, path, kind.name, content(data), status, unit, may_be))
    return candidates


async def _numbers_in(
    held: Typed, members: Members, node: ua.NodeId | None, above: str = ""
) -> AsyncIterator[tuple[str, Typed]]:
    """Each numeric member of a structure, with its `field`. Of an array of structures, the first stands for all."""
    if isinstance(held.value, list):
        held, above = Typed(next(iter(held.value), None), held.kind), f"{above}[0]"
    if held.value is None:
        return
    with suppress(Unreadable):
        for name, member in (await members.of(held, node)).items():
            step = name if re.fullmatch(r'"[^"]+"|[^."\[\]]+', name) else f'"{name}"'
            steps = f"{above}.{step}" if above else step
            if member.kind in TYPE_NAMES:
                yield steps, member
            elif member.kind == ua.VariantType.ExtensionObject:
                async for inner in _numbers_in(member, members, None, steps):
                    yield inner


def _may_be(name: str, unit: str, kind: ua.VariantType) -> str:
    if kind == ua.VariantType.Boolean:
        return "running" if re.search("(?i)run|operat|betrieb", name) else ""
    return guess(name, unit)


def guess(name: str, unit: str) -> str:
    """The kind of signal that a variable's name and unit suggest, if any."""
    words = " ".join([*re.findall(r"[A-Z]+[0-9]*(?![a-z])|[A-Z]?[a-z]+[0-9]*", name), unit]).lower().strip()
    return next((kind for kind, pattern in _GUESSES.items() if re.search(rf"\b(?:{pattern})[0-9]*\b", words)), "")


def _spelled(node_id: ua.NodeId, session: Session) -> str:
    """By namespace URI, which a new program does not change."""
    text: str = node_id.to_string()
    if not 0 < node_id.NamespaceIndex < len(session.namespaces):
        return text
    uri = session.namespaces[node_id.NamespaceIndex].replace("%", "%25").replace(";", "%3B")
    return f"nsu={uri};{text.partition(';')[2]}"
