"""An address space in which like stacks share one declaration of their nodes.

The library keeps a few kilobytes for each node. Here a stack's node exists only while a request is about it.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.server.address_space import AddressSpace, NodeData, ViewService

from edge_agent.io.outputs.opcua.values import node_id, standard, status_code
from edge_agent.io.outputs.tags import NAMESPACE_INDEX, Tag

_LONGEST_PATH = 1000


class ValueSource(NamedTuple):
    """A variable's value, as two functions of its stack's name, which is None for the agent."""

    data_value: Callable[[Any], ua.DataValue]
    version: Callable[[Any], object]  # while it stays equal, so does the value


_GONE = ValueSource(lambda _: ua.DataValue(StatusCode=status_code("BadNodeIdUnknown")), lambda _: "gone")


class Reference(NamedTuple):
    kind: str
    target: "ua.NodeId | Declaration"  # the latter is a node of the same object
    forward: bool = True


@dataclass(eq=False)
class Declaration:
    """A node that many objects have alike."""

    path: str  # from the object, as in ".RUL.P50"; the object's own is empty
    namespace: int  # of its browse name
    type_id: ua.NodeId | None
    attributes: dict[str, ua.Variant]  # all but the node's id and names
    references: list[Reference] = field(default_factory=list)
    source: ValueSource | None = None
    tag: Tag | None = None


class Instance(NamedTuple):
    """An object, or a type."""

    path: str
    name: str
    stack: str | None
    nodes: dict[str, Declaration]  # by path


class _Node(NamedTuple):
    instance: Instance
    declared: Declaration

    @property
    def id(self) -> Any:
        return node_id(self.instance.path + self.declared.path)

    @property
    def name(self) -> ua.QualifiedName:
        return ua.QualifiedName(self.declared.path.rpartition(".")[2] or self.instance.name, self.declared.namespace)

    def reference(self, kind: str, forward: bool = True) -> ua.ReferenceDescription:
        """One that leads here."""
        name, node_class = self.name, self.declared.attributes["NodeClass"].Value
        type_id: Any = self.declared.type_id or ua.NodeId()
        shown = ua.LocalizedText(name.Name)
        return ua.ReferenceDescription(standard(kind), forward, self.id, name, shown, node_class, type_id)


@dataclass(slots=True)
class _Monitored:
    source: ValueSource
    stack: str | None
    version: object
    callbacks: dict[int, Callable[..., Any]]


class SharedSpace(AddressSpace):
    def __init__(self) -> None:
        super().__init__()
        self._instances: dict[str, Instance] = {}
        self._children: dict[ua.NodeId, list[tuple[str, _Node]]] = defaultdict(list)  # the instances under a node
        # Kept, or each browse of a large site would hold up a poll.
        self._listing = cache(lambda parent: [child.reference(kind) for kind, child in self._children[parent]])
        self._monitored: dict[ua.NodeId, _Monitored] = {}
        self._monitored_by_handle: dict[int, ua.NodeId] = {}
        self._declared = 0

    @property
    def size(self) -> int:
        return len(self._nodes) + self._declared

    def add_instance(self, instance: Instance) -> None:
        """Its inverse references say where it hangs."""
        self._instances[instance.path] = instance
        self._declared += len(instance.nodes)
        self._listing.cache_clear()
        for kind, parent, forward in instance.nodes[""].references:
            if not forward and isinstance(parent, ua.NodeId):
                self._children[parent].append((kind, _Node(instance, instance.nodes[""])))

    @contextmanager
    def declared_anew(self) -> Iterator[None]:
        """The instances that the block adds replace all others. Monitored items go on, and those of no node say so."""
        self._instances, self._children, self._declared = {}, defaultdict(list), 0
        yield
        for nodeid, each in self._monitored.items():
            each.source = ((node := self._find(nodeid)) and node.declared.source) or _GONE

    def with_history(self, nodeid: ua.NodeId) -> tuple[str, Tag] | None:
        """The node's stack and tag, if it has a history."""
        node = self._find(nodeid)
        stack, tag = (node.instance.stack, node.declared.tag) if node else (None, None)
        return (stack, tag) if stack and tag and tag.history else None

    async def sample(self) -> None:
        """Tell each monitored item whose value has changed."""
        for each in self._monitored.values():
            if (version := each.source.version(each.stack)) != each.version:
                each.version, value = version, each.source.data_value(each.stack)
                for handle, notify in each.callbacks.items():
                    await notify(handle, value)

    def __contains__(self, nodeid: ua.NodeId) -> bool:
        return nodeid in self._nodes or self._find(nodeid) is not None

    def __getitem__(self, nodeid: ua.NodeId) -> NodeData:
        """Where the library only browses, it gets a stand-in with the node's references."""
        node, has_children = self._find(nodeid), nodeid in self._children
        if not (node or has_children):
            return self._nodes[nodeid]
        data = NodeData(nodeid)
        data.attributes = {} if node else self._nodes[nodeid].attributes
        data.references = [*(self._references(node) if node else self._nodes[nodeid].references)]
        data.references += self._listing(nodeid) if has_children else ()
        return data

    def read_attribute_value(self, nodeid: ua.NodeId, attr: ua.AttributeIds) -> ua.DataValue:
        if not (node := self._find(nodeid)):
            return super().read_attribute_value(nodeid, attr)
        if attr == ua.AttributeIds.Value and node.declared.source:
            return node.declared.source.data_value(node.instance.stack)
        own = {"NodeId": node.id, "BrowseName": node.name, "DisplayName": ua.LocalizedText(node.name.Name)}
        for name, value in (own | node.declared.attributes).items():
            if ua.AttributeIds[name] == attr:
                return ua.DataValue(value)
        return ua.DataValue(StatusCode=status_code("BadAttributeIdInvalid"))

    def add_datachange_callback(
        self, nodeid: ua.NodeId, attr: ua.AttributeIds, callback: Callable[..., Any]
    ) -> tuple[ua.StatusCode, int]:
        if not (node := self._find(nodeid)):
            return super().add_datachange_callback(nodeid, attr, callback)
        handle = self._datachange_callback_counter = self._datachange_callback_counter + 1
        source, stack = node.declared.source, node.instance.stack
        if not source or attr != ua.AttributeIds.Value:  # it never changes, if there is such an attribute at all
            return self.read_attribute_value(nodeid, attr).StatusCode or ua.StatusCode(), handle
        fresh = _Monitored(source, stack, source.version(stack), {})
        self._monitored.setdefault(nodeid, fresh).callbacks[handle] = callback
        self._monitored_by_handle[handle] = nodeid
        return ua.StatusCode(), handle

    def delete_datachange_callback(self, handle: int) -> None:
        super().delete_datachange_callback(handle)
        if nodeid := self._monitored_by_handle.pop(handle, None):
            del self._monitored[nodeid].callbacks[handle]
            if not self._monitored[nodeid].callbacks:
                del self._monitored[nodeid]

    def _find(self, nodeid: ua.NodeId) -> _Node | None:
        path = nodeid.Identifier
        if nodeid.NamespaceIndex != NAMESPACE_INDEX or not isinstance(path, str) or len(path) > _LONGEST_PATH:
            return None
        end = len(path)
        while end > 0:  # a stack's name may hold dots too
            if (instance := self._instances.get(path[:end])) and (declared := instance.nodes.get(path[end:])):
                return _Node(instance, declared)
            end = path.rfind(".", 0, end)
        return None

    def _references(self, node: _Node) -> Iterator[ua.ReferenceDescription]:
        target: Any
        for kind, target, forward in node.declared.references:
            if found := _Node(node.instance, target) if isinstance(target, Declaration) else self._find(target):
                yield found.reference(kind, forward)
                continue
            data: Any = self._nodes[target]
            wanted = ua.AttributeIds.BrowseName, ua.AttributeIds.DisplayName, ua.AttributeIds.NodeClass
            name, shown, node_class = (data.attributes[each].value.Value.Value for each in wanted)
            has_type = standard("HasTypeDefinition")
            types = (each.NodeId for each in data.references if each.ReferenceTypeId == has_type and each.IsForward)
            type_id: Any = next(types, ua.NodeId())
            yield ua.ReferenceDescription(standard(kind), forward, target, name, shown, node_class, type_id)


class Browser(ViewService):
    """The library would walk the tree of reference types again for each reference of a folder."""

    def __init__(self, space: SharedSpace) -> None:
        super().__init__(space)
        self._subtypes = cache(lambda kind: frozenset(self._get_sub_ref(kind)))

    def _suitable_reftype(self, ref1: ua.NodeId, ref2: ua.NodeId, subtypes: bool) -> bool:
        if ref1.is_null() or ref1 == ref2:
            return True
        return subtypes and ref1 in self._aspace._nodes and ref2 in self._subtypes(ref1)
