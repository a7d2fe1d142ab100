"""An address space in which like stacks share one description of their nodes.

The library keeps a few kilobytes for each node. Here a stack's node exists only while a request is about it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.server.address_space import AddressSpace, NodeData, ViewService

from edge_agent.io.outputs.opcua.values import node_id, standard, status_code
from edge_agent.io.outputs.tags import NAMESPACE_INDEX, Tag

_LONGEST_PATH = 1000


class Changing(NamedTuple):
    """A variable's value, as two functions of its owner: a stack's name, or None."""

    data_value: Callable[[Any], ua.DataValue]
    version: Callable[[Any], object]  # while it stays equal, so does the value


class Recorded(NamedTuple):
    stack: str
    tag: Tag


class Link(NamedTuple):
    kind: str
    target: ua.NodeId
    forward: bool = True


@dataclass(eq=False)
class Member:
    """One node of a shape."""

    path: str  # from the shape's root, as in ".RUL.P50"
    parent: "Member | None"
    kind: str  # of the reference from its parent
    browse_name: ua.QualifiedName
    node_class: ua.NodeClass
    type_id: ua.NodeId | None
    attributes: dict[ua.AttributeIds, ua.DataValue]
    changing: Changing | None = None
    recorded: Tag | None = None
    links: list[Link] = field(default_factory=list)  # to nodes outside the shape
    children: list["Member"] = field(default_factory=list)
    also_by_root: str = ""  # a second kind of reference that leads here, from the root


Shape = dict[str, Member]  # by path; the root's is ""


class Root(NamedTuple):
    """An object or type with that shape."""

    path: str
    name: str
    owner: str | None
    shape: Shape


class _Node(NamedTuple):
    root: Root
    member: Member

    @property
    def id(self) -> ua.NodeId:
        return node_id(self.root.path + self.member.path)

    @property
    def browse_name(self) -> ua.QualifiedName:
        return self.member.browse_name if self.member.parent else ua.QualifiedName(self.root.name, NAMESPACE_INDEX)


@dataclass(slots=True)
class _Watch:
    changing: Changing
    owner: str | None
    version: object
    callbacks: dict[int, Callable[..., Any]]


class Space(AddressSpace):
    def __init__(self) -> None:
        super().__init__()
        self._roots: dict[str, Root] = {}
        self._roots_under: dict[str, list[tuple[str, Root]]] = {}
        self._listings: dict[ua.NodeId, list[ua.ReferenceDescription]] = {}
        self._watches: dict[ua.NodeId, _Watch] = {}
        self._watched: dict[int, ua.NodeId] = {}
        self._members = 0

    @property
    def size(self) -> int:
        return len(self._nodes) + self._members

    def add_root(self, root: Root) -> None:
        """The links of its shape's root that point backwards say where it hangs."""
        self._roots[root.path] = root
        self._members += len(root.shape)
        self._listings.clear()
        for kind, parent, forward in root.shape[""].links:
            if not forward:
                self._roots_under.setdefault(parent.to_string(), []).append((kind, root))

    def recorded(self, nodeid: ua.NodeId) -> Recorded | None:
        node = self._find(nodeid)
        if node and node.member.recorded and node.root.owner is not None:
            return Recorded(node.root.owner, node.member.recorded)
        return None

    async def sample(self) -> None:
        """Tell each monitored item whose value has changed."""
        for watch in self._watches.values():
            if (version := watch.changing.version(watch.owner)) != watch.version:
                watch.version, value = version, watch.changing.data_value(watch.owner)
                for handle, notify in watch.callbacks.items():
                    await notify(handle, value)

    def __contains__(self, nodeid: ua.NodeId) -> bool:
        return nodeid in self._nodes or self._find(nodeid) is not None

    def __getitem__(self, nodeid: ua.NodeId) -> NodeData:
        """Where the library only browses, it gets a stand-in with the node's references."""
        node, under = self._find(nodeid), self._roots_under.get(nodeid.to_string(), ())
        if not (node or under):
            return self._nodes[nodeid]
        data = NodeData(nodeid)
        data.references = [*(self._references(node) if node else self._nodes[nodeid].references)]
        if under and nodeid not in self._listings:  # kept, or each browse of a large site would hold up a poll
            self._listings[nodeid] = [_reference(kind, _Node(root, root.shape[""])) for kind, root in under]
        data.references += self._listings.get(nodeid, ())
        if not node:
            data.attributes = self._nodes[nodeid].attributes
        return data

    def read_attribute_value(self, nodeid: ua.NodeId, attr: ua.AttributeIds) -> ua.DataValue:
        if not (node := self._find(nodeid)):
            return super().read_attribute_value(nodeid, attr)
        match attr:
            case ua.AttributeIds.Value if node.member.changing:
                return node.member.changing.data_value(node.root.owner)
            case ua.AttributeIds.NodeId:
                return ua.DataValue(ua.Variant(node.id, ua.VariantType.NodeId))
            case ua.AttributeIds.NodeClass:
                return ua.DataValue(ua.Variant(node.member.node_class, ua.VariantType.Int32))
            case ua.AttributeIds.BrowseName:
                return ua.DataValue(ua.Variant(node.browse_name))
            case ua.AttributeIds.DisplayName:
                return ua.DataValue(ua.Variant(ua.LocalizedText(node.browse_name.Name)))
        return node.member.attributes.get(attr) or ua.DataValue(StatusCode=status_code("BadAttributeIdInvalid"))

    def add_datachange_callback(
        self, nodeid: ua.NodeId, attr: ua.AttributeIds, callback: Callable[..., Any]
    ) -> tuple[ua.StatusCode, int]:
        if not (node := self._find(nodeid)):
            return super().add_datachange_callback(nodeid, attr, callback)
        changing = node.member.changing if attr == ua.AttributeIds.Value else None
        if (
            not changing
            and not (code := self.read_attribute_value(nodeid, attr).StatusCode or ua.StatusCode()).is_good()
        ):
            return code, 0
        handle = self._datachange_callback_counter = self._datachange_callback_counter + 1
        if changing:
            fresh = _Watch(changing, node.root.owner, changing.version(node.root.owner), {})
            self._watches.setdefault(nodeid, fresh).callbacks[handle] = callback
            self._watched[handle] = nodeid
        return ua.StatusCode(), handle

    def delete_datachange_callback(self, handle: int) -> None:
        super().delete_datachange_callback(handle)
        if nodeid := self._watched.pop(handle, None):
            del self._watches[nodeid].callbacks[handle]
            if not self._watches[nodeid].callbacks:
                del self._watches[nodeid]

    def _find(self, nodeid: ua.NodeId) -> _Node | None:
        path = nodeid.Identifier
        if nodeid.NamespaceIndex != NAMESPACE_INDEX or not isinstance(path, str) or len(path) > _LONGEST_PATH:
            return None
        end = len(path)
        while end > 0:  # a stack's name may hold dots too
            if (root := self._roots.get(path[:end])) and (member := root.shape.get(path[end:])):
                return _Node(root, member)
            end = path.rfind(".", 0, end)
        return None

    def _references(self, node: _Node) -> Iterator[ua.ReferenceDescription]:
        root, member = node
        if member.parent:
            yield _reference(member.kind, _Node(root, member.parent), forward=False)
        else:
            yield from (
                _reference(each.also_by_root, _Node(root, each)) for each in root.shape.values() if each.also_by_root
            )
        if member.also_by_root:
            yield _reference(member.also_by_root, _Node(root, root.shape[""]), forward=False)
        yield from (_reference(child.kind, _Node(root, child)) for child in member.children)
        for kind, target, forward in [
            *member.links,
            *([Link("HasTypeDefinition", member.type_id)] if member.type_id else ()),
        ]:
            found = self._find(target)
            yield _reference(kind, found, forward) if found else self._standard_reference(kind, target, forward)

    def _standard_reference(self, kind: str, target: Any, forward: bool) -> ua.ReferenceDescription:
        data: Any = self._nodes[target]
        name, shown, node_class = (
            data.attributes[ua.AttributeIds[attribute]].value.Value.Value
            for attribute in ("BrowseName", "DisplayName", "NodeClass")
        )
        types = (
            each.NodeId
            for each in data.references
            if each.ReferenceTypeId == standard("HasTypeDefinition") and each.IsForward
        )
        type_id: Any = next(types, ua.NodeId())
        return ua.ReferenceDescription(standard(kind), forward, target, name, shown, node_class, type_id)


def _reference(kind: str, node: _Node, forward: bool = True) -> ua.ReferenceDescription:
    name = node.browse_name
    target: Any = node.id
    type_id: Any = node.member.type_id or ua.NodeId()
    return ua.ReferenceDescription(
        standard(kind), forward, target, name, ua.LocalizedText(name.Name), node.member.node_class, type_id
    )


class Browser(ViewService):
    """The library would walk the tree of reference types again for each reference of a folder."""

    def __init__(self, space: Space) -> None:
        super().__init__(space)
        self._subtypes = cache(lambda kind: frozenset(self._get_sub_ref(kind)))

    def _suitable_reftype(self, ref1: ua.NodeId, ref2: ua.NodeId, subtypes: bool) -> bool:
        if ref1.is_null() or ref1 == ref2:
            return True
        return subtypes and ref1 in self._aspace._nodes and ref2 in self._subtypes(ref1)
