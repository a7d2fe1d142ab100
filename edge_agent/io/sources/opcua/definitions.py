"""Ask a server how a structure is laid out, by the DataTypeDefinition attribute of OPC UA 1.04 and later."""

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from edge_agent.io.sources.opcua.session import Session, content
from edge_agent.io.sources.opcua.structure import Layout, Member, Unreadable

_LAST_BUILT_IN = ObjectIds.DiagnosticInfo  # up to here, a data type's id is its number as a variant type
_ABSTRACT = {
    **dict.fromkeys((ObjectIds.Number, ObjectIds.Integer, ObjectIds.UInteger), ua.VariantType.Variant),
    ObjectIds.Enumeration: ua.VariantType.Int32,
}
_ROOTS = (ua.NodeId(ua.Int32(ObjectIds.Structure)), ua.NodeId(ua.Int32(ObjectIds.Union)))
_UNIONS = (ua.StructureType.Union, ua.StructureType.UnionWithSubtypedValues)
_WITH_SUBTYPES = (ua.StructureType.StructureWithSubtypedValues, ua.StructureType.UnionWithSubtypedValues)
_DEEPEST = 30  # supertypes; a server's references may run in a circle


class Definitions:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._layouts: dict[ua.NodeId, Layout] = {}

    async def layout(self, data_type: ua.NodeId) -> Layout:
        """Raises `Unreadable` if the server has no definition of it, or of one of its members."""
        if data_type in self._layouts:
            return self._layouts[data_type]
        layout = self._layouts[data_type] = Layout()  # before its members, of which one may be of this very type
        (data,) = await self._session.attributes([data_type], AttributeIds.DataTypeDefinition)
        definition = content(data)
        if not isinstance(definition, ua.StructureDefinition):
            raise Unreadable("holds a structure that the server does not describe")
        subtyped = definition.StructureType in _WITH_SUBTYPES  # there, IsOptional says that a subtype may stand in
        has_options = definition.StructureType == ua.StructureType.StructureWithOptionalFields
        members = []
        for field in definition.Fields or ():
            kind = await self._type(field.DataType, allows_subtypes=subtyped and field.IsOptional)
            dimensions = max(field.ValueRank, 1) if field.ValueRank >= 0 else 0
            members.append(Member(field.Name or "", kind, dimensions, has_options and field.IsOptional))
        inherited = await self._inherited(data_type)
        is_repeated = [member.name for member in members[: len(inherited)]] == [member.name for member in inherited]
        layout.members = members if is_repeated else inherited + members  # servers differ in this
        layout.is_union = definition.StructureType in _UNIONS
        return layout

    async def _inherited(self, data_type: ua.NodeId) -> list[Member]:
        parent = await self._supertype(data_type)
        if parent is None or parent in _ROOTS:
            return []
        try:
            return (await self.layout(parent)).members
        except Unreadable:  # an abstract type may have no members to define
            del self._layouts[parent]
            return []

    async def _type(self, data_type: ua.NodeId, *, allows_subtypes: bool) -> ua.VariantType | Layout:
        ancestor: ua.NodeId | None = data_type
        for _ in range(_DEEPEST):
            if ancestor is None:
                break
            if (kind := _built_in(ancestor)) is not None:
                if kind == ua.VariantType.ExtensionObject and not (allows_subtypes or await self._abstract(data_type)):
                    return await self.layout(data_type)
                return kind
            ancestor = await self._supertype(ancestor)
        raise Unreadable(f"holds a member of the type {data_type.to_string()}, which the server does not describe")

    async def _abstract(self, data_type: ua.NodeId) -> bool:
        if _built_in(data_type) is not None:
            return True
        (data,) = await self._session.attributes([data_type], AttributeIds.IsAbstract)
        return content(data) is True

    async def _supertype(self, data_type: ua.NodeId) -> ua.NodeId | None:
        return await self._session.follow(data_type, ObjectIds.HasSubtype, ua.BrowseDirection.Inverse)


def _built_in(data_type: ua.NodeId) -> ua.VariantType | None:
    number = data_type.Identifier
    if data_type.NamespaceIndex != 0 or not isinstance(number, int):
        return None
    return ua.VariantType(number) if 0 < number <= _LAST_BUILT_IN else _ABSTRACT.get(number)
