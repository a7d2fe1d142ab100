import time

import pytest
from asyncua import ua
from asyncua.crypto import security_policies as policies
from cryptography import x509
from structlog.testing import capture_logs

from edge_agent.core.errors import Refusal
from edge_agent.io.pki import own_certificate
from tests.io.authority import Issued
from tests.io.outputs.opcua.rig import node, read, running, serving

POLICIES = (
    policies.SecurityPolicyBasic256Sha256,
    policies.SecurityPolicyAes128Sha256RsaOaep,
    policies.SecurityPolicyAes256Sha256RsaPss,
)


@pytest.fixture(scope="module")
def hmi(tmp_path_factory):
    return own_certificate(tmp_path_factory.mktemp("hmi"))


async def secured(rig, identity, user=None, password=None, policy=POLICIES[0]):
    client = rig.client()
    client.application_uri = identity.application_uri
    await client.set_security(policy, identity.der, identity.key_path)
    if user:
        client.set_user(user)
    if password:
        client.set_password(password)
    return client


async def assert_changes_nothing(client):
    median = node(client, "RUL.P50")
    with pytest.raises(ua.uaerrors.BadNotWritable):
        await median.write_value(1.0)
    with pytest.raises(ua.uaerrors.BadNotWritable):
        await median.set_writable()
    with pytest.raises(ua.uaerrors.BadUserAccessDenied):
        await median.delete()
    with pytest.raises(ua.uaerrors.BadUserAccessDenied):
        await client.nodes.objects.add_variable(2, "Mine", 1.0)
    assert await read(client, "RUL.P50") == (4900, "Good")


async def test_an_open_server_lets_no_one_write_and_takes_no_password(rig, client):
    await assert_changes_nothing(client)
    admin = rig.client()
    admin.set_user("admin")
    admin.set_password("anything")
    with pytest.raises(ua.uaerrors.BadIdentityTokenRejected):
        await admin.connect()
    assert not rig.pki.exists()


async def test_beyond_loopback_a_client_needs_encryption_and_approval(configure, free_port, hmi):
    async with serving(configure, free_port(), host="0.0.0.0") as rig:
        endpoints = await rig.client().connect_and_get_server_endpoints()
        assert {each.SecurityMode for each in endpoints} == {ua.MessageSecurityMode.SignAndEncrypt}
        with capture_logs() as logs:
            for _ in range(3):
                with pytest.raises(ua.uaerrors.BadCertificateUntrusted):
                    await (await secured(rig, hmi)).connect()
        (kept,) = (rig.pki / "rejected").iterdir()
        assert kept.read_bytes() == hmi.der
        assert [str(kept) in entry["reason"] for entry in logs] == [True]

        rig.approve_rejected()
        for policy in POLICIES:
            async with await secured(rig, hmi, policy=policy) as client:
                await assert_changes_nothing(client)


async def test_the_channel_for_discovery_opens_no_session(configure, free_port, hmi):
    async with serving(configure, free_port(), "encrypt = true") as rig:
        (rig.pki / "trusted" / "hmi.der").write_bytes(hmi.der)
        client = rig.client()
        await client.connect_sessionless()
        # As a client does that is set to no security, and pays no heed to the endpoints on offer.
        await client.uaclient.create_session(ua.CreateSessionParameters(ClientCertificate=hmi.der))
        with pytest.raises(ua.uaerrors.BadSecurityPolicyRejected):
            await client.uaclient.activate_session(ua.ActivateSessionParameters())
        with pytest.raises(ua.uaerrors.BadSessionNotActivated):
            await read(client, "RUL.P50")
        await client.disconnect_sessionless()


async def test_users_need_their_password_as_well_and_none_can_write(configure, free_port, hmi, monkeypatch):
    monkeypatch.setenv("ADMIN_PASSWORD", "pässword-1")
    async with serving(configure, free_port(), 'users.admin = { env = "ADMIN_PASSWORD" }') as rig:
        with capture_logs() as logs:
            with pytest.raises(ua.uaerrors.BadCertificateUntrusted):
                await (await secured(rig, hmi, "admin", "pässword-1")).connect()
            rig.approve_rejected()
            for login in ("admin", "pässword-2"), ("admin", None), ("pässword-1", "admin"), ("status", None):
                with pytest.raises(ua.uaerrors.BadUserAccessDenied):
                    await (await secured(rig, hmi, *login)).connect()
            with pytest.raises(ua.uaerrors.BadIdentityTokenRejected):
                await (await secured(rig, hmi)).connect()
        assert len(logs) == 3 and "pässword" not in str(logs)
        async with await secured(rig, hmi, "admin", "pässword-1") as client:
            await assert_changes_nothing(client)


async def test_a_missing_password_stops_the_start(configure, free_port):
    with pytest.raises(Refusal, match=r"absent\.txt"):
        async with serving(configure, free_port(), 'users.hmi = { file = "absent.txt" }'):
            pass


async def test_allow_insecure_opens_the_server_and_says_so(configure, free_port):
    with capture_logs() as logs:
        async with serving(configure, free_port(), "allow_insecure = true", "0.0.0.0") as rig, rig.client() as client:
            await assert_changes_nothing(client)
    assert "opcua_server_insecure" in [entry["event"] for entry in logs]


async def test_the_certificate_lists_the_names_and_is_kept_when_they_change(configure, free_port):
    async def offered(names):
        async with serving(configure, free_port(), f"encrypt = true\nnames = {names}") as rig:
            return (await rig.client().connect_and_get_server_endpoints())[0]

    first = await offered(["edge.plant.example", "192.0.2.7"])
    certificate = x509.load_der_x509_certificate(first.ServerCertificate)
    listed = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    expected = {first.Server.ApplicationUri, "edge.plant.example", "192.0.2.7", "127.0.0.1", "localhost"}
    assert expected <= {str(name.value) for name in listed}
    with capture_logs() as logs:
        assert (await offered(["192.0.2.7", "renamed"])).ServerCertificate == first.ServerCertificate
    assert (logs[0]["event"], logs[0]["names"]) == ("opcua_certificate_lacks_names", ["renamed"])


async def test_expiry_is_told_once_and_in_good_time(configure, free_port):
    async with serving(configure, free_port(), "encrypt = true") as rig:
        for days, told in (19 * 365, 0), (20 * 365 - 60, 1), (20 * 365 - 59, 0):
            with capture_logs() as logs:
                await rig.publish(running(), utc_s=time.time() + days * 86400)
            assert [entry["event"] for entry in logs] == ["opcua_certificate_expires"] * told


async def test_each_fault_of_a_certificate_has_its_own_status(configure, free_port, tmp_path):
    plant = Issued("plant", ca=True)
    good, revoked = Issued("good", plant), Issued("revoked", plant)
    weak, expired, listed = Issued("weak", bits=1024), Issued("expired", days=(-9, -1)), Issued("listed")
    async with serving(configure, free_port(), "encrypt = true") as rig:

        async def outcome(issued, uri=None):
            client = await secured(rig, issued.saved(tmp_path))
            client.application_uri = uri or client.application_uri
            try:
                async with client:
                    return (await read(client, "Health"))[1]
            except ua.UaStatusCodeError as error:
                return ua.StatusCode(error.code).name

        (rig.pki / "trusted" / "all.pem").write_bytes(weak.pem + expired.pem + listed.pem + plant.pem)
        found = [await outcome(each) for each in (listed, weak, expired, good)]
        (rig.pki / "trusted" / "plant.crl").write_bytes(plant.revocation_list(revoked))
        found += [await outcome(good), await outcome(revoked), await outcome(good, "urn:example:another")]
    faults = "PolicyCheckFailed", "TimeInvalid", "RevocationUnknown", None, "Revoked", "UriInvalid"
    assert found == ["Good", *(f"BadCertificate{fault}" if fault else "Good" for fault in faults)]
