"""Ask a server how a structure is laid out."""

from xml.etree import ElementTree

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
_BUILT_IN = {kind.name: kind for kind in ua.VariantType} | {"CharArray": ua.VariantType.String}
_ENUMERATIONS = {"8": ua.VariantType.Byte, "16": ua.VariantType.Int16, "32": ua.VariantType.Int32}


async def layout_of(session: Session, encoding: ua.NodeId, node: ua.NodeId | None) -> Layout:
    """`node` is the variable, if that holds the structure directly. Raises `Unreadable`."""
    data_type = await session.follow(encoding, ObjectIds.HasEncoding, ua.BrowseDirection.Inverse)
    if data_type is None and node is not None:  # some servers keep no reference back from an encoding
        data_type = await session.attribute(node, AttributeIds.DataType)
    try:
        return await _Definitions(session).layout(data_type or encoding)
    except Unreadable:
        if layout := await _layout_in_dictionary(session, encoding):
            return layout
        raise


class _Definitions:
    """By the DataTypeDefinition attribute of OPC UA 1.04 and later."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._layouts: dict[ua.NodeId, Layout] = {}

    async def layout(self, data_type: ua.NodeId) -> Layout:
        """Raises `Unreadable` if the server has no definition of it, or of one of its members."""
        if data_type in self._layouts:
            return self._layouts[data_type]
        layout = self._layouts[data_type] = Layout()  # before its members, of which one may be of this very type
        definition = await self._session.attribute(data_type, AttributeIds.DataTypeDefinition)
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
                if kind != ua.VariantType.ExtensionObject or allows_subtypes or await self._is_abstract(data_type):
                    return kind
                return await self.layout(data_type)
            ancestor = await self._supertype(ancestor)
        raise Unreadable(f"holds a member of the type {data_type.to_string()}, which the server does not describe")

    async def _is_abstract(self, data_type: ua.NodeId) -> bool:
        if _built_in(data_type) is not None:
            return True
        return await self._session.attribute(data_type, AttributeIds.IsAbstract) is True

    async def _supertype(self, data_type: ua.NodeId) -> ua.NodeId | None:
        return await self._session.follow(data_type, ObjectIds.HasSubtype, ua.BrowseDirection.Inverse)


def _built_in(data_type: ua.NodeId) -> ua.VariantType | None:
    number = data_type.Identifier
    if data_type.NamespaceIndex != 0 or not isinstance(number, int):
        return None
    return ua.VariantType(number) if 0 < number <= _LAST_BUILT_IN else _ABSTRACT.get(number)


async def _layout_in_dictionary(session: Session, encoding: ua.NodeId) -> Layout | None:
    """By the XML type dictionary of OPC UA 1.03 (OPC 10000-5, annex E). None if the server has none for it."""
    entry = await session.follow(encoding, ObjectIds.HasDescription, ua.BrowseDirection.Forward)
    book = entry and await session.follow(entry, ObjectIds.HasComponent, ua.BrowseDirection.Inverse)
    if entry is None or book is None:
        return None
    name, text = map(content, await session.attributes([entry, book]))
    if not (isinstance(name, str) and isinstance(text, bytes)):
        return None
    try:
        layout = _Dictionary(text).type(name)
    except (ElementTree.ParseError, LookupError, ValueError, RecursionError):
        raise Unreadable("holds a structure whose entry in the server's type dictionary cannot be followed") from None
    return layout if isinstance(layout, Layout) else None


class _Dictionary:
    def __init__(self, text: bytes) -> None:
        self._entries = {entry.get("Name"): entry for entry in ElementTree.fromstring(text.rstrip(b"\0"))}
        self._layouts: dict[str, Layout] = {}

    def type(self, name: str) -> ua.VariantType | Layout:
        if name in self._layouts:
            return self._layouts[name]
        entry = self._entries[name]
        if entry.tag.endswith("EnumeratedType"):
            return _ENUMERATIONS[entry.get("LengthInBits", "32")]
        layout = self._layouts[name] = Layout()
        fields = [field.attrib for field in entry if field.tag.endswith("Field")]
        # Lengths, switches and the bits of optional members are fields here, but part of the encoding to us.
        framing = {field.get(key) for field in fields for key in ("LengthField", "SwitchField")}
        layout.is_union = any("SwitchValue" in field for field in fields)
        for field in fields:
            prefix, _, kind = field["TypeName"].partition(":")
            if field["Name"] not in framing and (prefix, kind) != ("opc", "Bit"):
                member = _BUILT_IN[kind] if prefix in ("opc", "ua") else self.type(kind)
                layout.members.append(Member(field["Name"], member, "LengthField" in field, "SwitchField" in field))
        return layout
