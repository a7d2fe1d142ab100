"""An OPC UA controller behind a cable that can be pulled."""

import asyncio
from contextlib import suppress

from asyncua import Server, ua
from asyncua.crypto.permission_rules import User, UserRole

from edge_agent.io.pki import own_certificate
from tests.io.standard_nodes import QuickToStart

URI = "urn:example:plc"
USER, PASSWORD = "agent", "correct horse"


class Controller:
    def __init__(self):
        self.pulled = False
        self.cables = set()
        self.traffic = bytearray()  # to the server
        self.accepts_anonymous = True
        self.certificates_seen = []

    async def start(self, port, folder):
        self.server = server = Server(QuickToStart(self))
        await server.init()
        self.identity = own_certificate(folder, role="server")
        await server.set_application_uri(self.identity.application_uri)
        await server.load_certificate(self.identity.certificate_path)
        await server.load_private_key(self.identity.key_path)
        server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
        kinds = ua.SecurityPolicyType
        server.set_security_policy([kinds.NoSecurity, kinds.Basic256Sha256_Sign, kinds.Basic256Sha256_SignAndEncrypt])
        self.index = await server.register_namespace(URI)
        await server.start()
        self._port, self._relay = port, await asyncio.start_server(self._carry, "127.0.0.1", 0)
        self.endpoint = f"opc.tcp://127.0.0.1:{self._relay.sockets[0].getsockname()[1]}"

    async def stop(self):
        self._relay.close()
        await self.server.stop()

    def get_user(self, iserver, username=None, password=None, certificate=None):
        self.certificates_seen.append(certificate)
        allowed = (username, password) == (USER, PASSWORD) if username else self.accepts_anonymous
        return User(UserRole.User) if allowed else None

    def source(self, name="plc", extra=""):
        return f"[sources.{name}]\nprotocol = 'opcua'\nendpoint = '{self.endpoint}'\n{extra}\n"

    @property
    def sessions(self):
        return list(self.server.iserver._external_sessions.values())

    async def add(self, name, value, kind=None, index=None, parent=None, **options):
        parent = parent or self.server.nodes.objects
        if kind == ua.VariantType.ExtensionObject or isinstance(value, ua.ExtensionObject):
            options["datatype"] = ua.NodeId(ua.ObjectIds.Structure)
        node = await parent.add_variable(ua.NodeId(name, index or self.index), name, value, kind, **options)
        await node.set_writable()
        return node

    def cut(self):
        for writer in self.cables:
            writer.close()

    async def _carry(self, from_client, to_client):
        self.cables.add(to_client)
        from_server, to_server = await asyncio.open_connection("127.0.0.1", self._port)
        back = asyncio.create_task(self._pump(from_server, to_client, bytearray()))
        await self._pump(from_client, to_server, self.traffic)
        self.cables.discard(to_client)
        await back

    async def _pump(self, reader, writer, record):
        with suppress(ConnectionError):
            while data := await reader.read(65536):
                record += data
                if not self.pulled:
                    writer.write(data)
        writer.close()
