"""The signals as one OPC UA structure, with no nodes for its members."""

import struct
from collections.abc import Mapping, Sequence

from asyncua import ua
from asyncua.server.server import Server
from asyncua.ua.object_ids import ObjectIds

from simulators.plc.forms import STRUCTURE, is_running, member_name


class Structure:
    """`Running`, and then the inner structure `Signals`."""

    def __init__(self, signals: Sequence[str], index: int) -> None:
        self._signals, self._index = signals, index
        self.node_id = self._id(STRUCTURE)

    async def declare(self, server: Server, values: Mapping[str, float]) -> None:
        double, boolean = (ua.NodeId(ua.Int32(kind)) for kind in (ObjectIds.Double, ObjectIds.Boolean))
        inner = await self._add_type(server, "Signals", {member_name(name): double for name in self._signals})
        outer = await self._add_type(server, "Data", {"Running": boolean, "Signals": inner})
        name = ua.QualifiedName(STRUCTURE, self._index)
        await server.get_node(self._id("PLC")).add_variable(self.node_id, name, self.packed(values), datatype=outer)

    def packed(self, values: Mapping[str, float]) -> ua.Variant:
        body = struct.pack(f"<?{len(self._signals)}d", is_running(values), *(values[name] for name in self._signals))
        return ua.Variant(
            ua.ExtensionObject(self._id("Data.Binary"), ua.ByteString(body)), ua.VariantType.ExtensionObject
        )

    async def _add_type(self, server: Server, name: str, members: Mapping[str, ua.NodeId]) -> ua.NodeId:
        node = await server.nodes.base_structure_type.add_data_type(self._id(f"{name}.Type"), name)
        encoding = await server.nodes.opc_binary.add_object(self._id(f"{name}.Binary"), "Default Binary")
        await node.add_reference(encoding, ObjectIds.HasEncoding)
        fields = [ua.StructureField(Name=key, DataType=kind, ValueRank=-1) for key, kind in members.items()]
        await node.write_data_type_definition(ua.StructureDefinition(DefaultEncodingId=encoding.nodeid, Fields=fields))
        return self._id(f"{name}.Type")

    def _id(self, name: str) -> ua.NodeId:
        return ua.NodeId(ua.String(name), ua.Int16(self._index))
