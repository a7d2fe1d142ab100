"""Ask a server how a structure is laid out, by the XML type dictionary of OPC UA 1.03 (OPC 10000-5, annex E)."""

from xml.etree import ElementTree

from asyncua import ua
from asyncua.ua.object_ids import ObjectIds

from edge_agent.io.sources.opcua.session import Session, content
from edge_agent.io.sources.opcua.structure import Layout, Member, Unreadable

_BUILT_IN = {kind.name: kind for kind in ua.VariantType} | {"CharArray": ua.VariantType.String}
_ENUMERATIONS = {"8": ua.VariantType.Byte, "16": ua.VariantType.Int16, "32": ua.VariantType.Int32}


async def layout_in_dictionary(session: Session, encoding: ua.NodeId) -> Layout | None:
    """None if the server has no dictionary for the encoding."""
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
