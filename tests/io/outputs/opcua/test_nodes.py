import pytest
from asyncua import ua

from edge_agent.io.outputs.tags import all_tags
from tests.io.outputs.opcua.rig import ODD_NAME, node


async def walk(start):
    """What a generic client finds under `start`, by browse path."""
    found = {}
    for reference in await start.get_children_descriptions():
        child = type(start)(start.session, reference.NodeId)
        found[reference.BrowseName.Name] = child
        found |= {f"{reference.BrowseName.Name}.{path}": each for path, each in (await walk(child)).items()}
    return found


async def test_browsing_finds_each_listed_tag_described_and_read_only(rig, client):
    found = await walk(client.nodes.objects)
    for path, _, tag in all_tags(rig.config):
        assert found[path].nodeid == ua.NodeId(path, 2)
        assert (await found[path].read_description()).Text == tag.description
        assert await found[path].read_value_rank() == ua.ValueRank.Scalar
        access = {ua.AccessLevel.CurrentRead} | ({ua.AccessLevel.HistoryRead} if tag.history else set())
        assert await found[path].get_access_level() == await found[path].get_user_access_level() == access
    assert await node(client, "RUL.P50").get_parent() == node(client, "RUL")
    assert (await node(client, f"Stacks.{ODD_NAME}").read_display_name()).Text == ODD_NAME


async def test_units_ranges_and_state_names(client):
    async def property_of(name, property):
        return await (await node(client, name).get_child(f"0:{property}")).read_value()

    # The ids are those of the OPC Foundation's UNECE_to_OPCUA table.
    for name, unit_id, symbol in [
        ("RUL.P50", 4740434, "h"),
        ("Signals.Current", 4279632, "A"),
        ("ReferenceVoltage", 5655636, "V"),
        ("Signals.Temperature", 4408652, "°C"),
        ("StateOfHealth", 20529, "%"),
        ("LossRatePerCell", -1, "µV/h"),
        (f"Stacks.{ODD_NAME}.Health", -1, "+mΩ"),
    ]:
        unit = await property_of(name, "EngineeringUnits")
        assert (unit.UnitId, unit.DisplayName.Text) == (unit_id, symbol)
    assert await property_of("RUL.P50", "EURange") == ua.Range(0, 200_000)
    span = await property_of("Signals.Temperature", "EURange")  # configured in kelvin
    assert (round(span.Low, 6), round(span.High, 6)) == (0, 900)
    assert await node(client, "RUL.P50").read_type_definition() == ua.NodeId(ua.ObjectIds.AnalogItemType)
    states = [[text.Text for text in await property_of(name, "EnumStrings")] for name in ("State", "Input")]
    assert states == [["learning", "no_trend", "tracking", "end_of_life"], ["running", "idle", "bad_signal", "no_link"]]


async def test_lifetime_is_as_the_specification_for_devices_has_it(client):
    devices, lifetime = await client.get_namespace_index("http://opcfoundation.org/UA/DI/"), node(client, "Lifetime")
    type = client.get_node(await lifetime.read_type_definition())
    assert (type.nodeid, (await type.read_browse_name()).Name) == (ua.NodeId(468, devices), "LifetimeVariableType")
    assert (await type.get_parent()).nodeid == ua.NodeId(ua.ObjectIds.AnalogUnitType)
    bounds = [
        await (await lifetime.get_child(f"{devices}:{name}")).read_value() for name in ("StartValue", "LimitValue")
    ]
    assert (bounds, await lifetime.read_value()) == ([100, 0], 100 * 4900 / 5000)


async def test_stacks_have_a_type_whose_mandatory_members_they_all_have(client):
    stack_type = await client.nodes.base_object_type.get_child("2:StackType")
    rules = {}
    for path, member in (await walk(stack_type)).items():
        (rule,) = await member.get_referenced_nodes(ua.ObjectIds.HasModellingRule)
        rules[path] = (await rule.read_browse_name()).Name
    assert (rules["RUL.Mean"], rules["Cells"], rules["RUL.P97_5"]) == ("Mandatory", "Optional", "Optional")
    for name in "A", ODD_NAME:
        stack = node(client, f"Stacks.{name}")
        assert await stack.read_type_definition() == stack_type.nodeid
        assert {path for path, rule in rules.items() if rule == "Mandatory"} <= (await walk(stack)).keys()


async def test_the_trimmed_standard_nodes_leave_no_reference_dangling(client):
    seen, frontier = set(), {client.nodes.root.nodeid}
    while frontier:
        seen |= frontier
        every_way = [ua.BrowseDescription(each, ua.BrowseDirection.Both, ua.NodeId()) for each in frontier]
        results = await client.uaclient.browse(ua.BrowseParameters(NodesToBrowse=every_way))
        assert all(result.StatusCode.is_good() for result in results)
        references = [reference for result in results for reference in result.References]
        frontier = {each for reference in references for each in (reference.NodeId, reference.ReferenceTypeId)} - seen
    needed = "Server_ServerStatus_State", "Server_ServerCapabilities_MaxSessions", "EUInformation", "BaseEventType_Time"
    assert {ua.NodeId(getattr(ua.ObjectIds, name)) for name in needed} <= seen
    assert len(seen) < 2000


async def test_every_capability_has_a_value_of_its_type_and_the_limits_are_the_real_ones(client):
    found = await walk(client.get_node(ua.ObjectIds.Server_ServerCapabilities))
    values = {
        path: await each.read_value()
        for path, each in found.items()
        if await each.read_node_class() == ua.NodeClass.Variable
    }
    assert [path for path, value in values.items() if value is None] == []
    for path in values:
        assert isinstance(values[path], list) == (await found[path].read_value_rank() == 1)
    most, call = values["OperationLimits.MaxNodesPerMethodCall"], ua.CallMethodRequest()
    assert len(await client.uaclient.call([call] * most)) == most
    with pytest.raises(ua.uaerrors.BadTooManyOperations):
        await client.uaclient.call([call] * (most + 1))
    assert await client.get_node(ua.NodeId(468, 3)).read_value_rank() == ua.ValueRank.Scalar
