"""Members of OPC UA structures. The bodies are packed here by hand, after OPC 10000-6."""

import struct

import pytest
import pytest_asyncio
from asyncua import ua
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.io.sources.opcua import members
from edge_agent.io.sources.opcua.structure import Layout, Member, Unreadable, unpack
from edge_agent.tools.probe.browse import browse
from tests.io.sources.opcua_device import URI, Controller
from tests.io.sources.support import indicators, opened, values

on_one_loop = pytest.mark.asyncio(loop_scope="module")
Id, Kind = ua.ObjectIds, ua.StructureType

DICTIONARY = b"""<opc:TypeDictionary xmlns:opc="http://opcfoundation.org/BinarySchema/" xmlns:tns="urn:example:plc">
<opc:EnumeratedType Name="Mode" LengthInBits="32"/>
<opc:StructuredType Name="Cell"><opc:Field Name="Volts" TypeName="opc:Float"/></opc:StructuredType>
<opc:StructuredType Name="Old">
 <opc:Field Name="SpareSpecified" TypeName="opc:Bit"/><opc:Field Name="AmpsSpecified" TypeName="opc:Bit"/>
 <opc:Field Name="Reserved1" TypeName="opc:Bit" Length="30"/>
 <opc:Field Name="Name" TypeName="opc:CharArray"/><opc:Field Name="Mode" TypeName="tns:Mode"/>
 <opc:Field Name="Spare" TypeName="opc:Int16" SwitchField="SpareSpecified"/>
 <opc:Field Name="NoOfCells" TypeName="opc:Int32"/><opc:Field Name="Cells" TypeName="tns:Cell" LengthField="NoOfCells"/>
 <opc:Field Name="Amps" TypeName="opc:Double" SwitchField="AmpsSpecified"/>
</opc:StructuredType></opc:TypeDictionary>"""


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def plc(tmp_path_factory, free_port):
    controller = Controller()
    await controller.start(free_port(), tmp_path_factory.mktemp("controller"))
    yield controller
    await controller.stop()


def field(name, data_type, rank=-1, optional=False):
    data_type = ua.NodeId(data_type) if isinstance(data_type, int) else data_type
    return ua.StructureField(Name=name, DataType=data_type, ValueRank=rank, IsOptional=optional)


async def define(plc, data_type, *fields, kind=Kind.Structure):
    definition = ua.StructureDefinition(StructureType=kind, Fields=list(fields))
    await plc.server.get_node(data_type).write_data_type_definition(definition)


async def declare(plc, name, *fields, kind=Kind.Structure, parent=Id.Structure):
    """A data type and its encoding, for which asyncua has no class."""
    node = await plc.server.get_node(parent).add_data_type(ua.NodeId(f"{name}Type", plc.index), name)
    encoding = await plc.server.nodes.objects.add_object(ua.NodeId(f"{name}Binary", plc.index), "Default Binary")
    await node.add_reference(encoding, Id.HasEncoding)
    if fields:
        await define(plc, node.nodeid, *fields, kind=kind)
    return node.nodeid


def packed(plc, name, form, *numbers):
    return ua.ExtensionObject(TypeId=ua.NodeId(f"{name}Binary", plc.index), Body=struct.pack(f"<{form}", *numbers))


async def read(plc, configure, name, *picks):
    config = configure(plc.source() + indicators(*(f"node = 'nsu={URI};s={name}'{pick}" for pick in picks)))
    async with opened(config) as (source,):
        found = await values(source)
    return [each.removeprefix(f"nsu={URI};s=") if isinstance(each, str) else each for each in found]


@on_one_loop
async def test_members_are_found_at_any_depth_and_behind_members_of_any_length(plc, configure):
    mode = await declare(plc, "Mode", parent=Id.Enumeration)
    cell = await declare(plc, "Cell", field("Volts", Id.Float), field("Ok", Id.Boolean))
    stack = await declare(plc, "Stack", field("Amps", Id.Duration), field("Cells", cell, 1), field("Word", Id.UInt16))
    await declare(plc, "Site", field("Name", Id.String), field("Mode", mode), field('"Stack 1"', stack))
    body = packed(plc, "Site", "i3si di f? f? H", 3, b"abc", 2, 140.25, 2, 0.75, True, -999.9, False, 8)
    await plc.add("Site", body, ua.VariantType.ExtensionObject)
    expected = {
        ", field = 'Mode'": 2,
        ", field = 'Stack 1.Amps'": 140.25,
        ", field = '\"Stack 1\".Cells[0].Volts'": 0.75,
        ", field = 'Stack 1.Cells.Ok', index = 1": 0,
        ", field = 'Stack 1.Word', bit = 3": 1,
        ", field = 'Stack 1.Cells[1].Volts', sentinels = [-999.9]": "holds the sentinel for no data",
        ", field = 'Stack 1.amps'": "has no member 'amps'; did you mean 'Amps'?",
        ", field = 'Stack 1.Cells[2].Volts'": "holds an array of 2; give an index below that",
        ", field = 'Name'": "holds a String, not a single number",
        "": 'Site holds a structure; name a member as field: Name, Mode, "Stack 1"',
    }
    config = configure(plc.source() + indicators(f"node = 'nsu={URI};s=Site'"))
    listed = {each.node: each.value for each in (await browse(config.sources["plc"], config)).candidates}
    assert listed[f'nsu={URI};s=Site, field "Stack 1".Cells[0].Volts'] == 0.75
    for found, wanted in zip(await read(plc, configure, "Site", *expected), expected.values(), strict=True):
        assert found.endswith(wanted) if isinstance(wanted, str) else found == wanted


@on_one_loop
async def test_optional_inherited_chosen_and_wrapped_members(plc, configure):
    base = await declare(plc, "Base", field("Id", Id.Int16))
    choice = await declare(plc, "Choice", field("A", Id.Byte), field("B", Id.Float), kind=Kind.Union, parent=Id.Union)
    options = field("X", Id.Int32, optional=True), field("Y", Id.Int32, optional=True)
    some = await declare(plc, "Some", *options, kind=Kind.StructureWithOptionalFields)
    own = field("Choice", choice), field("Some", some), field("Any", Id.BaseDataType), field("Grid", Id.Byte, 2)
    await declare(plc, "Derived", *own, parent=base)
    body = packed(plc, "Derived", "h If Ii Bd iii4B", 7, 2, 1.5, 0b10, 9, 11, 2.5, 2, 2, 2, 1, 2, 3, 4)
    await plc.add("Several", [body, body], ua.VariantType.ExtensionObject)
    picks = [f", index = 1, field = '{name}'" for name in ("Id", "Choice.B", "Some.Y", "Any", "Grid[3]", "Some.X")]
    *found, absent = await read(plc, configure, "Several", *picks)
    assert found == [7, 1.5, 9, 2.5, 4] and "has no member 'X'" in absent


@on_one_loop
async def test_an_older_servers_type_dictionary_serves_as_well(plc, configure):
    await declare(plc, "Old")
    book = await plc.add("Book", DICTIONARY, ua.VariantType.ByteString)
    entry = await plc.add("Entry", "Old", parent=book)
    await plc.server.get_node(ua.NodeId("OldBinary", plc.index)).add_reference(entry, Id.HasDescription)
    await plc.add("Old", packed(plc, "Old", "I i1s i iff d", 0b10, 1, b"x", 3, 2, 0.5, 0.25, 140.5))
    picks = ", field = 'Amps'", ", field = 'Cells[1].Volts'", ", field = 'Mode'"
    assert await read(plc, configure, "Old", *picks) == [140.5, 0.25, 3]


@on_one_loop
async def test_a_structure_of_the_standard_needs_no_description(plc, configure):
    await plc.add("Limits", ua.Range(Low=1.5, High=2.5))
    assert await read(plc, configure, "Limits", ", field = 'High'") == [2.5]


@on_one_loop
async def test_a_structure_that_is_not_described_or_has_changed_gives_no_wrong_number(plc, configure, monkeypatch):
    data_type = await declare(plc, "Udt")
    node = await plc.add("Udt", packed(plc, "Udt", "ff", 62, 140))
    volts, amps = field("Volts", Id.Float), field("Amps", Id.Float)
    async with opened(configure(plc.source() + indicators(f"node = 'nsu={URI};s=Udt', field = 'Amps'"))) as (source,):
        assert "does not describe" in (await values(source))[0]
        monkeypatch.setattr(members, "RENEW_LAYOUT_S", -1)
        await define(plc, data_type, volts, amps)
        assert await values(source) == [140]
        await node.write_value(packed(plc, "Udt", "fff", 1, 62, 140))
        assert "does not fit" in (await values(source))[0]
        await define(plc, data_type, field("New", Id.Float), volts, amps)
        assert await values(source) == [140]


@given(st.binary(max_size=60))
def test_any_bytes_give_members_or_a_problem(body):
    layout = Layout([Member("Text", ua.VariantType.String, 1), Member("Any", ua.VariantType.Variant, 2, True)])
    layout.members.append(Member("Again", layout, 1, True))
    try:
        assert "Text" in unpack(body, layout)
    except Unreadable as error:
        assert "does not fit" in str(error)
