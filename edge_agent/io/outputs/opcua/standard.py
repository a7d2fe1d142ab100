"""The part of namespace 0 that this server has a use for.

The whole of it, some 6,000 nodes and mostly PubSub and certificate management, would double the agent's memory.
"""

import pkgutil
from collections.abc import Callable, Iterable, Iterator
from importlib.util import find_spec, module_from_spec
from typing import Any

from asyncua import ua
from asyncua.server.address_space import NodeManagementService

from edge_agent.io.outputs.opcua.aggregates import AGGREGATES

_INSTANCES = {ua.NodeClass.Object, ua.NodeClass.Variable, ua.NodeClass.Method}
# Every type is kept, and those instances whose symbolic names start so.
_KEPT = (
    *(f"{name}Folder" for name in ("Root", "Objects", "Types", "Views")),
    *(f"{kind}TypesFolder" for kind in ("Object", "Variable", "Data", "Reference", "Event")),
    "OPCBinarySchema_TypeSystem",
    "ModellingRule_",
    "Server_",
    "BaseEventType_",
    "DataItemType_",
    "BaseAnalogType_",
    "AnalogItemType_",
    "AnalogUnitType_",
    "HistoryServerCapabilities",
    "ConditionType_",
    *(f"AcknowledgeableConditionType_{name}" for name in ("EnabledState", "AckedState", "Acknowledge")),
    *(f"AlarmConditionType_{name}" for name in ("EnabledState", "ActiveState", "InputNode", "SuppressedOrShelved")),
)
_DROPPED = ("Server_ServerCapabilities_RoleSet", "Server_Namespaces", "Server_Dictionaries")


class _Selection:
    """Stands in for the node service while the library's generated code runs."""

    def __init__(self) -> None:
        self.nodes: list[ua.AddNodesItem] = []
        self.references: list[ua.AddReferencesItem] = []

    def add_nodes(self, nodes: Iterable[ua.AddNodesItem]) -> None:
        self.nodes += filter(_is_wanted, nodes)

    def add_references(self, references: Iterable[ua.AddReferencesItem]) -> None:
        self.references += references


def _is_wanted(node: Any) -> bool:
    if node.NodeClass not in _INSTANCES:
        return True
    name = ua.ObjectIdNames.get(node.RequestedNewNodeId.Identifier, "")
    if name.startswith(_DROPPED) or (name.startswith("Server_") and node.NodeClass == ua.NodeClass.Method):
        return False
    return name == "Server" or name.startswith(_KEPT) or node.RequestedNewNodeId in AGGREGATES


def _generated_parts() -> Iterator[Callable[[_Selection], None]]:
    """Loaded one at a time and then forgotten. Importing their package would keep the code of them all."""
    package: Any = find_spec("asyncua.server.standard_address_space")
    folder: Any
    for folder, name, _ in pkgutil.iter_modules(package.submodule_search_locations):
        if (number := name.rpartition("_")[2]).isdigit():
            spec = folder.find_spec(name)
            spec.loader.exec_module(part := module_from_spec(spec))
            yield vars(part).pop(f"create_standard_address_space_Services_{number}")


def add_standard_nodes(service: NodeManagementService) -> None:
    selection = _Selection()
    for add_part in _generated_parts():
        add_part(selection)
    waiting = selection.nodes
    while len(left := list(service.try_add_nodes(waiting, check=False))) < len(waiting):
        waiting = left  # these came before their parents. Those whose parents were dropped stay out
    service.add_references(selection.references)  # it passes over those with a missing end
