"""OPC UA's standard nodes take most of a server's start, so they are built once, and each server gets a copy."""

from functools import cache

from asyncua.server.address_space import AddressSpace, AttributeValue, NodeData, NodeManagementService
from asyncua.server.internal_server import InternalServer

from edge_agent.io.outputs.opcua.standard import add_standard_nodes


@cache
def _built():
    add_standard_nodes(NodeManagementService(space := AddressSpace()))
    return space


def copy_standard_nodes(service):
    for node_id in _built().keys():  # noqa: SIM118 (it is no dictionary)
        node, copy = _built()[node_id], NodeData(node_id)
        copy.attributes = {key: AttributeValue(each.value) for key, each in node.attributes.items()}
        copy.references = node.references.copy()
        service._aspace[node_id] = copy


class QuickToStart(InternalServer):
    """The library's own services."""

    async def load_standard_address_space(self, shelf_file=None):
        copy_standard_nodes(self.node_mgt_service)
