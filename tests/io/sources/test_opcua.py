import asyncio
import logging
import shutil
import time
from contextlib import nullcontext
from datetime import datetime
from math import nan

import pytest
import pytest_asyncio
from asyncua import ua
from asyncua.common.utils import ServiceError
from structlog.testing import capture_logs

from edge_agent.config.signals import Target
from edge_agent.core.errors import Refusal
from edge_agent.io import pki, trust
from edge_agent.io.pki import own_certificate
from edge_agent.io.sources.base import Beat, LinkError
from edge_agent.io.sources.opcua import security
from edge_agent.io.sources.opcua import source as source_module
from edge_agent.tools.probe import browse as browsing
from tests.io.authority import Issued
from tests.io.sources.opcua_device import PASSWORD, URI, USER, Controller
from tests.io.sources.support import first_values, indicators, opened, values
from tests.support import until

pytestmark = pytest.mark.asyncio(loop_scope="module")  # the tests share one server
Type = ua.VariantType
LOGIN = f"user = '{USER}'\npassword.env = 'PLC_PASSWORD'\n"


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def controller(tmp_path_factory, free_port):
    controller = Controller()
    await controller.start(free_port(), tmp_path_factory.mktemp("controller"))
    await controller.add("Current", 140.0)
    yield controller
    await controller.stop()


@pytest_asyncio.fixture(loop_scope="module")
async def plc(controller, ready_keys):
    await until(lambda: not controller.cables)
    for session in controller.sessions:
        await session.close_session()
    controller.pulled, controller.accepts_anonymous = False, True
    controller.traffic.clear()
    return controller


@pytest.fixture
def trusting(plc, tmp_path):
    (tmp_path / "state/pki/trusted").mkdir(parents=True)
    shutil.copy(plc.identity.certificate_path, tmp_path / "state/pki/trusted")


def nodes(*names, source="plc", extra=""):
    return indicators(*(f"node = 'nsu={URI};s={name}'{extra}" for name in names), source=source)


async def test_each_kind_of_node_gives_its_number_or_its_own_problem(plc, configure):
    await plc.add("Tenths", -125, Type.Int16)
    await plc.add("NoData", -999.9, Type.Float)
    await plc.add("Cells", [0.75, 0.5], Type.Float)
    await plc.add("Text", "140")
    await plc.add("NaN", nan)
    expected = {
        f"'ns={plc.index};s=Current'": 140,
        f"'nsu={URI};s=Tenths', scale = 0.1, offset = 100": 87.5,
        f"'nsu={URI};s=Tenths', bit = 15": 1,
        f"'nsu={URI};s=Tenths', bit = 16": "Tenths bit 16 is beyond the bits of its type, int16",
        f"'nsu={URI};s=NoData', sentinels = [-999.9]": "NoData holds the sentinel for no data",
        f"'nsu={URI};s=Cells', index = 1": 0.5,
        f"'nsu={URI};s=Cells', index = 2": "Cells index 2 holds an array of 2; give an index below that",
        f"'nsu={URI};s=Current', index = 0": "Current index 0 holds no array; remove index",
        f"'nsu={URI};s=Current', field = 'X'": "Current field X holds a Double, which has no members; check field",
        f"'nsu={URI};s=Text'": "Text holds a String, not a single number",
        f"'nsu={URI};s=NaN'": "NaN holds no finite number",
        f"'nsu={URI};s=Absent'": "Absent has the status BadNodeIdUnknown",
        "'nsu=urn:absent;s=X'": "nsu=urn:absent;s=X is not found: the server has no namespace with this URI",
    }
    async with opened(configure(plc.source() + indicators(*(f"node = {node}" for node in expected)))) as (source,):
        found = [each.removeprefix(f"nsu={URI};s=") if isinstance(each, str) else each for each in await values(source)]
    assert found == list(expected.values())


async def test_only_a_good_status_gives_a_value(plc, configure):
    node, codes = await plc.add("Frozen", 1.0), ua.StatusCodes
    async with opened(configure(plc.source() + nodes("Frozen", "Current"))) as (source,):
        told = f"nsu={URI};s=Frozen has the status"
        for code, result in [
            (codes.UncertainLastUsableValue, f"{told} UncertainLastUsableValue"),
            (
                codes.UncertainSensorNotAccurate | 0x0600,
                f"{told} UncertainSensorNotAccurate",
            ),
            (codes.BadSensorFailure, f"{told} BadSensorFailure"),
            (codes.Good, 7),
        ]:
            await node.write_value(ua.DataValue(ua.Variant(7.0), ua.StatusCode(code)))
            assert await values(source) == [result, 140]


@pytest.mark.parametrize("restart", [False, True])
async def test_a_namespace_is_followed_to_its_new_index(plc, configure, restart):
    uri, other = f"urn:moving;{restart}", f"urn:other:{restart}"
    config = configure(plc.source() + indicators(f"node = 'nsu=urn:moving%3B{restart};s=X'"))
    async with opened(config) as (source,):
        assert "no namespace with this URI" in (await values(source))[0]
        for value, name in enumerate([uri, other], 1):
            await plc.add("X", float(value), index=await plc.server.register_namespace(name))
        assert await values(source) == [1]
        if restart:
            plc.cut()
        *rest, _, _ = await plc.server.get_namespace_array()
        await plc.server.nodes.namespace_array.write_value([*rest, other, uri])
        assert await first_values(source) == [2]


@pytest.mark.parametrize("named", [3, 0])
async def test_reads_are_split_by_the_servers_limit_whether_it_names_it_or_not(plc, configure, monkeypatch, named):
    names = [f"Many{named}.{number}" for number in range(10)]
    for number, name in enumerate(names):
        await plc.add(name, float(number))
    limit = plc.server.get_node(ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead)
    await limit.write_value(named, Type.UInt32)
    service, refused = plc.server.iserver.attribute_service, []

    def read_at_most_three(parameters, read=service.read):
        if len(parameters.NodesToRead) > 3:
            refused.append(parameters)
            raise ServiceError(ua.StatusCodes.BadTooManyOperations)
        return read(parameters)

    monkeypatch.setattr(service, "read", read_at_most_three)
    async with opened(configure(plc.source() + nodes(*names))) as (source,):
        assert await values(source) == await values(source) == list(range(10))
    assert len(refused) == (0 if named else 2)


@pytest.mark.parametrize("key", ["subscribe = true", "", "subscribe = false"])
async def test_a_node_that_is_refreshed_only_while_monitored_is_monitored(plc, configure, monkeypatch, key):
    monkeypatch.setattr(source_module, "STILL_S", 1e9 if "true" in key else 0)
    still, moving = await plc.add(f"Still{len(key)}", 0.0), await plc.add(f"Moving{len(key)}", 0.0)

    def is_monitored(node):
        return bool(plc.server.iserver.aspace[node.nodeid].attributes[ua.AttributeIds.Value].datachange_callbacks)

    config = configure(
        f"agent.poll_interval_s = 0.05\n{plc.source(extra=key)}" + nodes(f"Still{len(key)}", f"Moving{len(key)}")
    )
    async with opened(config) as (source,):
        for _ in range(2):  # in the next session too
            for _ in range(5):
                await moving.write_value(await moving.read_value() + 1)
                await first_values(source)
            assert (is_monitored(still), is_monitored(moving)) == ("false" not in key, "true" in key)
            for session in plc.sessions:
                await session.close_session()
            plc.cut()


@pytest.mark.parametrize("key", ["subscribe = true", ""])
async def test_a_refused_subscription_spoils_the_values_only_if_it_was_asked_for(plc, configure, monkeypatch, key):
    monkeypatch.setattr(source_module, "STILL_S", 0)
    monkeypatch.setattr(plc.server.iserver, "max_subscriptions", 0)
    async with opened(configure(plc.source(extra=key) + nodes("Current"))) as (source,):
        *_, (found,) = [await values(source) for _ in range(5)]
    assert "cannot be monitored, as subscribe asks: BadTooManySubscriptions" in found if key else found == 140


@pytest.mark.usefixtures("trusting")
async def test_a_server_may_be_trusted_through_its_authority(configure, tmp_path, free_port):
    plant = Issued("plant", ca=True)
    issued, folder = Issued("plc", plant), tmp_path / "plc" / "own"
    folder.mkdir(parents=True)
    (folder / "server.der").write_bytes(issued.der)
    issued.saved(folder).key_path.rename(folder / "server-key.pem")
    await (signed := Controller()).start(free_port(), folder.parent)
    config = configure(signed.source(extra="security = 'Sign'") + nodes("Absent"))
    try:
        for revoked in (), (issued,):
            (tmp_path / "state/pki/trusted/plant.pem").write_bytes(plant.pem + plant.revocation_list(*revoked))
            async with opened(config) as (source,):
                with pytest.raises(LinkError, match="is revoked") if revoked else nullcontext():
                    await source.read()
    finally:
        await signed.stop()


async def test_sources_share_one_short_lived_session_and_leave_none_behind(plc, configure):
    text = plc.source("a") + nodes("Current", source="a") + plc.source("b") + nodes("Current", source="b")
    async with opened(configure(text)) as sources:
        assert await asyncio.gather(*map(values, sources)) == [[140], [140]]
        assert [session.session_timeout for session in plc.sessions] == [30]
    assert not plc.sessions
    await until(lambda: not plc.cables)


async def test_outages_pile_up_no_connections_tasks_or_log_lines(plc, configure, caplog):
    tasks = len(asyncio.all_tasks())
    async with opened(configure(plc.source(extra="timeout_s = 0.3") + nodes("Current"))) as (source,):
        for _ in range(2):
            assert await first_values(source) == [140]
            plc.pulled = True
            with pytest.raises(LinkError, match="no answer in time"):
                await source.read()
            await until(lambda: not plc.cables)
            assert await values(source) is None
            plc.pulled = False
        assert await first_values(source) == [140]
        await until(lambda: len(plc.cables) == 1)
    for session in plc.sessions:  # orphaned by the pulled cable; they would time out
        await session.close_session()
    await until(lambda: len(asyncio.all_tasks()) <= tasks)
    assert not [record for record in caplog.records if not record.name.startswith("asyncua.server")]


async def test_a_write_takes_the_nodes_own_type_and_saturates(plc, configure):
    cases = [
        (Type.Double, 0.0, 1234.5, 1234.5),
        (Type.Float, 0.0, 1234.5, 1234.5),
        (Type.Int16, 0, 200_000.0, 32767),
        (Type.UInt32, 0, 1234.6, 1235),
        (Type.Boolean, False, 1, True),
        (Type.Byte, 0, Beat(257), 1),
        (Type.Boolean, True, Beat(256), False),
    ]
    async with opened(configure(plc.source() + nodes("Current"))) as (source,):
        for number, (kind, before, written, after) in enumerate(cases):
            node = await plc.add(f"Out{number}", before, kind)
            await source.write([(Target(node=f"nsu={URI};s=Out{number}"), written)])
            assert (await node.read_data_value()).Value == ua.Variant(after, kind)
        for name, declared in (("Duration", ua.ObjectIds.Duration), ("Number", ua.ObjectIds.Number)):
            node = await plc.add(name, 0.0, datatype=ua.NodeId(declared))
            await source.write([(Target(node=f"nsu={URI};s={name}", scale=0.5), 2.25)])
            assert await node.read_value() == 4.5


async def test_a_refused_write_stops_those_after_it_and_leaves_reading_alone(plc, configure):
    await (await plc.add("Locked", 0.0)).set_writable(False)
    await plc.add("Label", "")
    after = await plc.add("After", 0.0)
    async with opened(configure(plc.source() + nodes("Current"))) as (source,):
        for name, told in [("Locked", "BadUserAccessDenied"), ("Absent", "BadNodeIdUnknown"), ("Label", "String")]:
            with pytest.raises(LinkError, match=f"s={name}: .*{told}"):
                await source.write([(Target(node=f"nsu={URI};s={each}"), 1) for each in (name, "After")])
            assert await values(source) == [140]
    assert await after.read_value() == 0


@pytest.mark.parametrize("mode", ["Sign", "SignAndEncrypt"])
async def test_a_server_is_spoken_to_only_once_its_certificate_is_approved(plc, configure, tmp_path, mode):
    config, pki = configure(plc.source(extra=f"security = '{mode}'") + nodes("Current")), tmp_path / "state/pki"
    async with opened(config) as (source,):
        with pytest.raises(LinkError, match="not trusted") as caught:
            await source.read()
        (rejected,) = (pki / "rejected").iterdir()
        assert str(rejected) in str(caught.value) and not plc.sessions
        rejected.rename(pki / "trusted" / rejected.name)
        assert await first_values(source) == [140]
    assert (b"Current" in plc.traffic) == (mode == "Sign")
    async with opened(config) as (source,):
        await source.read()
    assert plc.certificates_seen[-2:] == [(pki / "own/client.der").read_bytes()] * 2


async def test_an_expired_certificate_is_let_in_only_if_trusted_and_by_its_key(plc, configure, tmp_path, monkeypatch):
    class Later(datetime):
        @classmethod
        def now(cls, zone=None):
            return datetime.now(zone) + 2 * pki.LIFETIME

    own_certificate(tmp_path / "state/pki")  # while the clock is right
    for module in (trust, security):
        monkeypatch.setattr(module, "datetime", Later)
    strict = configure(plc.source(extra="security = 'Sign'") + nodes("Current"))
    lenient = configure(plc.source(extra="security = 'Sign'\naccept_expired_certificate = true") + nodes("Current"))
    async with opened(lenient) as (source,):
        with pytest.raises(LinkError, match="not trusted"):
            await source.read()
    shutil.copy(plc.identity.certificate_path, tmp_path / "state/pki/trusted")
    async with opened(strict) as (source,):
        with pytest.raises(LinkError, match=r"valid only .* accept_expired_certificate = true"):
            await source.read()
    with capture_logs() as logs:
        async with opened(lenient) as (source,):
            assert await values(source) == await values(source) == [140]
            assert [line["event"] for line in logs] == ["certificate_expired"]
            monkeypatch.setattr("edge_agent.io.logs.monotonic", lambda: time.monotonic() + security.WARN_EVERY_S)
            assert await values(source) == await values(source) == [140] and len(logs) == 2


@pytest.mark.usefixtures("trusting")
async def test_a_server_that_rejects_our_certificate_is_explained(plc, configure, monkeypatch):
    async def reject(*_):
        raise ServiceError(ua.StatusCodes.BadCertificateUntrusted)

    monkeypatch.setattr(plc.server.iserver, "certificate_validator", reject)
    async with opened(configure(plc.source(extra="security = 'Sign'") + nodes("Current"))) as (source,):
        with pytest.raises(LinkError, match=r"BadCertificateUntrusted; have the server trust .*client\.der"):
            await source.read()


@pytest.mark.usefixtures("trusting")
@pytest.mark.parametrize("keys", [("certificate", "private_key"), ("user_certificate", "user_private_key")])
async def test_the_plants_own_certificates_can_be_used(plc, configure, tmp_path, keys):
    issued = own_certificate(tmp_path / "issued")
    extra = f"security = 'Sign'\n{keys[0]} = '{issued.certificate_path}'\n{keys[1]} = '{issued.key_path}'"
    async with opened(configure(plc.source(extra=extra) + nodes("Current"))) as (source,):
        assert await values(source) == [140]
    assert plc.certificates_seen[-1] == issued.der


@pytest.mark.usefixtures("trusting")
async def test_a_password_logs_in_and_reaches_no_log_and_no_wire(plc, configure, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    plc.accepts_anonymous = False
    config = configure(plc.source(extra=f"{LOGIN}security = 'SignAndEncrypt'") + nodes("Current"))
    for password, told in [("", "PLC_PASSWORD is not set"), (f"{PASSWORD}!", "check user and password")]:
        monkeypatch.setenv("PLC_PASSWORD", password)
        async with opened(config) as (source,):
            with pytest.raises(LinkError, match=told) as caught:
                await source.read()
        assert PASSWORD not in str(caught.value) and not plc.sessions
    monkeypatch.setenv("PLC_PASSWORD", PASSWORD)
    async with opened(config) as (source,):
        assert await values(source) == [140]
    ours = [record.getMessage() for record in caplog.records if not record.name.startswith("asyncua.server")]
    assert PASSWORD not in "".join(ours) and PASSWORD.encode() not in plc.traffic


@pytest.mark.usefixtures("trusting")
async def test_a_password_is_not_sent_in_clear_text_unasked(plc, configure, monkeypatch):
    monkeypatch.setenv("PLC_PASSWORD", PASSWORD)
    for endpoint in plc.server.iserver.endpoints:
        for token in endpoint.UserIdentityTokens:
            monkeypatch.setattr(token, "SecurityPolicyUri", "http://opcfoundation.org/UA/SecurityPolicy#None")
    async with opened(configure(plc.source(extra=f"{LOGIN}security = 'Sign'") + nodes("Current"))) as (source,):
        with pytest.raises(LinkError, match="clear text"):
            await source.read()
    assert PASSWORD.encode() not in plc.traffic


async def test_security_never_falls_back(plc, configure, monkeypatch):
    endpoints = plc.server.iserver.endpoints
    monkeypatch.setattr(plc.server.iserver, "endpoints", [each for each in endpoints if each.SecurityMode.value < 3])
    async with opened(configure(plc.source(extra="security = 'SignAndEncrypt'") + nodes("Current"))) as (source,):
        with pytest.raises(LinkError, match='set security = "None" or "Sign"'):
            await source.read()


async def test_browsing_lists_numeric_variables_as_the_configuration_wants_them(plc, configure, monkeypatch):
    folder = await plc.server.nodes.objects.add_folder(ua.NodeId("Stack1", plc.index), "Stack1")
    record = await plc.add("Record", "a structure", parent=folder)
    member = await plc.add('"DB1"."AI;3"', 62.5, parent=record)
    await member.add_property(
        ua.NodeId("Unit", plc.index), "0:EngineeringUnits", ua.EUInformation(DisplayName=ua.LocalizedText("V"))
    )
    await record.add_reference(folder, ua.ObjectIds.Organizes)  # a loop
    config, under = configure(plc.source() + nodes("Current")), f"nsu={URI};s=Stack1"
    (found,) = (await browsing.browse(config.sources["plc"], config, under)).candidates
    assert (found.path, found.value, found.unit, found.guess) == ('Record/"DB1"."AI;3"', 62.5, "V", "voltage")
    async with opened(configure(plc.source() + indicators(f"node = '{found.node}'"))) as (source,):
        assert await values(source) == [62.5]
    with pytest.raises(Refusal, match="has no node"):
        await browsing.browse(config.sources["plc"], config, f"nsu={URI};s=Absent")
    monkeypatch.setattr(browsing, "MOST_NODES", 1)
    assert (await browsing.browse(config.sources["plc"], config, under)).unexplored == [
        (f"nsu={URI};s=Record", "Record")
    ]
    assert not plc.sessions
