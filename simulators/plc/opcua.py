"""The controller's OPC UA server."""

import asyncio
import hmac
import os
import socket
import struct
import time
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from functools import partial
from ipaddress import ip_address
from pathlib import Path
from typing import Any

from asyncua import ua
from asyncua.common.callback import CallbackType
from asyncua.common.utils import ServiceError
from asyncua.crypto import cert_gen
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.server import Server
from asyncua.server.user_managers import UserManager
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes
from cryptography import x509
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import ExtendedKeyUsageOID

from simulators.plc.controller import Controller
from simulators.plc.forms import STRUCTURE, is_running, member_name
from simulators.plc.link import PASSWORD_VARIABLE, Link
from simulators.plc.tags import NAMESPACE, SIGNALS, WRITABLE

APPLICATION_URI = "urn:edge-sim"
_DECOY_NAMESPACE = "urn:edge-sim:another-program"
_DECOY_SHARE = 0.9  # wrong, yet plausible
_PUBLISH_S = 0.1
_MAX_NODES_PER_READ = ua.NodeId.from_string("i=11705")
_SECURE_POLICIES = [
    ua.SecurityPolicyType[f"{policy}_{mode}"]
    for policy in ("Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss")
    for mode in ("Sign", "SignAndEncrypt")
]
_WRITABLE_TYPES = {"valid": ua.Variant(False), "heartbeat": ua.Variant(0, ua.VariantType.UInt32)}


def _node_id(name: str, index: int) -> ua.NodeId:
    return ua.NodeId(ua.String(name), ua.Int16(index))


def make_identity(host: str, *, expired: bool = False) -> tuple[bytes, bytes]:
    """A new certificate as DER, and its key as PEM."""
    names: list[x509.GeneralName] = [x509.UniformResourceIdentifier(APPLICATION_URI)]
    names += [x509.DNSName(name) for name in {"localhost", socket.gethostname()}]
    try:
        names.append(x509.IPAddress(ip_address(host)))
    except ValueError:
        names.append(x509.DNSName(host))
    key = cert_gen.generate_private_key()
    uses = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
    certificate = cert_gen.generate_self_signed_app_certificate(key, "edge-sim", {}, names, uses, days=3650)
    if expired:  # asyncua dates every certificate from today
        now, name = datetime.now(UTC), certificate.subject
        dates = now - timedelta(days=366), now - timedelta(days=1)
        draft = x509.CertificateBuilder(name, name, key.public_key(), 1, *dates, list(certificate.extensions))
        certificate = draft.sign(key, SHA256())
    return certificate.public_bytes(Encoding.DER), cert_gen.dump_private_key_as_pem(key)


def kept_identity(folder: Path, host: str, *, expired: bool = False) -> tuple[bytes, bytes]:
    """The identity in `folder`, made on first use."""
    stem = "edge-sim-expired" if expired else "edge-sim"
    certificate_file, key_file = folder / f"{stem}.der", folder / f"{stem}.pem"
    if not (certificate_file.exists() and key_file.exists()):
        certificate, key = make_identity(host, expired=expired)
        folder.mkdir(parents=True, exist_ok=True)
        key_file.touch(mode=0o600)
        key_file.write_bytes(key)
        certificate_file.write_bytes(certificate)
    return certificate_file.read_bytes(), key_file.read_bytes()


class _Users(UserManager):
    def __init__(self, controller: Controller, link: Link) -> None:
        self._controller, self._link = controller, link

    def get_user(
        self, iserver: Any, username: str | None = None, password: str | None = None, certificate: Any = None
    ) -> User | None:
        # A server with only secure endpoints still gets sessions on plain channels, which have no certificate.
        if self._controller.faults("untrusted") or (self._link.secure and not certificate):
            raise ServiceError(StatusCodes.BadSecurityChecksFailed)
        if self._link.user:
            knows_password = hmac.compare_digest((password or "").encode(), os.environ[PASSWORD_VARIABLE].encode())
            if username != self._link.user or not knows_password:
                return None
        return User(role=UserRole.User)


class Structure:
    """The signals as one variable, with no nodes for its members: `Running`, and then the structure `Signals`."""

    def __init__(self, signals: Sequence[str], index: int) -> None:
        self._signals, self._index, self._id = signals, index, partial(_node_id, index=index)
        self.node_id = self._id(STRUCTURE)

    async def declare(self, server: Server, values: Mapping[str, float]) -> None:
        double, boolean = (ua.NodeId(ua.Int32(kind)) for kind in (ObjectIds.Double, ObjectIds.Boolean))
        inner = await self._add_type(server, "Signals", {member_name(name): double for name in self._signals})
        outer = await self._add_type(server, "Data", {"Running": boolean, "Signals": inner})
        name = ua.QualifiedName(STRUCTURE, self._index)
        await server.get_node(self._id("PLC")).add_variable(self.node_id, name, self.packed(values), datatype=outer)

    def packed(self, values: Mapping[str, float]) -> ua.Variant:
        body = struct.pack(f"<?{len(self._signals)}d", is_running(values), *(values[name] for name in self._signals))
        packed = ua.ExtensionObject(self._id("Data.Binary"), ua.ByteString(body))
        return ua.Variant(packed, ua.VariantType.ExtensionObject)

    async def _add_type(self, server: Server, name: str, members: Mapping[str, ua.NodeId]) -> ua.NodeId:
        node = await server.nodes.base_structure_type.add_data_type(self._id(f"{name}.Type"), name)
        encoding = await server.nodes.opc_binary.add_object(self._id(f"{name}.Binary"), "Default Binary")
        await node.add_reference(encoding, ObjectIds.HasEncoding)
        fields = [ua.StructureField(Name=key, DataType=kind, ValueRank=-1) for key, kind in members.items()]
        await node.write_data_type_definition(ua.StructureDefinition(DefaultEncodingId=encoding.nodeid, Fields=fields))
        return self._id(f"{name}.Type")


class OpcuaServer:
    def __init__(self, controller: Controller, link: Link) -> None:
        self._controller, self._link = controller, link
        self._tags = [*controller.signals, *controller.truth]
        self._in_structure = [tag.name for tag in controller.signals if tag.name in SIGNALS]
        self._names = {tag.node: [tag.name] for tag in self._tags} | {STRUCTURE: self._in_structure}
        self._signals = {tag.name for tag in controller.signals}

    async def serve(self, ready: Callable[[], None]) -> None:
        self._shown: dict[str, tuple[float, str]] = {}
        self._server = server = Server(user_manager=_Users(self._controller, self._link))
        await server.init()
        await server.set_application_uri(APPLICATION_URI)
        server.set_server_name("edge-sim")
        server.set_endpoint(self._link.address)
        await self._secure()
        # After a shift, another program's tags of the same names stand at the old index.
        shifted = self._controller.faults("namespace_shift")
        self._decoy = await self._add_namespace(_DECOY_NAMESPACE) if shifted else None
        self._index = await self._add_namespace(NAMESPACE)
        self._structure = Structure(self._in_structure, self._index) if self._link.awkward else None
        if self._structure:
            await self._structure.declare(server, self._controller.values)
        server.subscribe_server_callback(CallbackType.PreRead, self._before_read)
        server.subscribe_server_callback(CallbackType.PreWrite, self._delay)
        await self._publish()
        async with server:
            ready()
            while True:  # for subscribers; a read brings the values up to date by itself
                await asyncio.sleep(_PUBLISH_S)
                await self._publish()
                await self._follow_limits()
                for tag in WRITABLE:
                    written = server.read_attribute_value(_node_id(tag.node, self._index)).Value
                    self._controller.written[tag.name] = float((written and written.Value) or 0)

    async def _secure(self) -> None:
        server, link = self._server, self._link
        server.set_identity_tokens([ua.UserNameIdentityToken if link.user else ua.AnonymousIdentityToken])
        server.set_security_policy(_SECURE_POLICIES if link.secure else [ua.SecurityPolicyType.NoSecurity])
        if link.secure:
            renewed = self._controller.faults("new_certificate")
            expired = bool(self._controller.faults("expired_certificate"))
            certificate, key = (
                make_identity(link.host) if renewed else kept_identity(link.secure, link.host, expired=expired)
            )
            await server.load_certificate(certificate, "der")
            await server.load_private_key(key, format="pem")

    async def _add_namespace(self, uri: str) -> int:
        index = await self._server.register_namespace(uri)
        folder = await self._server.nodes.objects.add_folder(_node_id("PLC", index), ua.QualifiedName("PLC", index))
        for tag in (*self._tags, *WRITABLE):
            value = _WRITABLE_TYPES.get(tag.name, ua.Variant(0.0))
            node = await folder.add_variable(_node_id(tag.node, index), ua.QualifiedName(tag.node, index), value)
            await node.set_writable(tag in WRITABLE)
        await self._follow_limits()
        return index

    async def _follow_limits(self) -> None:
        self._server.iserver.max_connections = self._most("connection_limit") or 1000
        most = ua.Variant(self._most("read_limit"), ua.VariantType.UInt32)
        await self._server.write_attribute_value(_MAX_NODES_PER_READ, ua.DataValue(most))

    def _most(self, kind: str) -> int:
        """0 is no limit."""
        return min((fault.most for fault in self._controller.faults(kind)), default=0)

    async def _delay(self, event: Any, _: Any) -> None:
        if event.is_external:
            await asyncio.sleep(sum(fault.delay_s for fault in self._controller.faults("late_reply")))
            while self._controller.faults("silence"):  # noqa: ASYNC110
                await asyncio.sleep(_PUBLISH_S)

    async def _before_read(self, event: Any, service: Any) -> None:
        if not event.is_external:
            return
        await self._delay(event, service)
        asked = event.request_params.NodesToRead
        if 0 < self._most("read_limit") < len(asked):
            raise ServiceError(StatusCodes.BadTooManyOperations)
        nodes = (each.NodeId.Identifier for each in asked if each.AttributeId == AttributeIds.Value)
        self._controller.poll((name for node in nodes for name in self._names.get(node, ())), time.monotonic())
        await self._publish()

    async def _publish(self) -> None:
        now, faults = ua.DateTime.now(UTC), self._controller.faults("status")
        if self._structure:
            data = ua.DataValue(self._structure.packed(self._controller.values), SourceTimestamp=now)
            await self._server.write_attribute_value(self._structure.node_id, data)
        for tag in self._tags:
            value = self._controller.values[tag.name]
            status = next((f.status for f in faults if tag.name in self._signals and f.touches(tag.name)), "Good")
            if self._shown.get(tag.name) == (value, status):
                continue
            self._shown[tag.name], code = (value, status), ua.StatusCode(getattr(StatusCodes, status))
            for index, shown in ((self._index, value), (self._decoy, _DECOY_SHARE * value)):
                if index:
                    data = ua.DataValue(ua.Variant(float(shown)), code, SourceTimestamp=now, ServerTimestamp=now)
                    await self._server.write_attribute_value(_node_id(tag.node, index), data)
