"""Put the server together, and run it as one of the agent's outputs."""

import errno
import logging
import os
import socket
from collections.abc import Callable
from datetime import UTC, datetime
from itertools import product

import structlog
from asyncua import Server, ua

from edge_agent import __version__
from edge_agent.config.root import Config
from edge_agent.core.errors import Failure
from edge_agent.core.status import AgentStatus, Event
from edge_agent.io.outputs.opcua.access import Access
from edge_agent.io.outputs.opcua.aggregates import AGGREGATES
from edge_agent.io.outputs.opcua.conditions import Conditions
from edge_agent.io.outputs.opcua.connections import LIMITS, Listener
from edge_agent.io.outputs.opcua.history import History
from edge_agent.io.outputs.opcua.model import DEVICES_NAMESPACE, add_lifetime_type, add_objects
from edge_agent.io.outputs.opcua.sessions import CAPABILITIES, Services
from edge_agent.io.outputs.opcua.space import SharedSpace
from edge_agent.io.outputs.opcua.values import Values, standard, variant
from edge_agent.io.outputs.tags import NAMESPACE, tags_by_stack
from edge_agent.io.store.store import Store

_PRODUCT = "fuelcell-edge-agent"
_ENCRYPTED = [
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
    ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt,
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
]

log = structlog.get_logger()


class OpcuaServer:
    def __init__(self, config: Config, store: Store, note: Callable[[str, Event], None] = lambda *_: None) -> None:
        """`note` puts an event of a stack in the journal."""
        self._settings, self._pki = config.opcua_server, config.agent.state_dir / "pki"
        self._tags, self._store = tags_by_stack(config), store
        self._values, self._space = Values(), SharedSpace()
        self._conditions = Conditions(config.stacks, self._settings.may_acknowledge, store, self._values, note)
        self._server: Server | None = None

    async def start(self) -> None:
        settings = self._settings
        logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # it logs every mistake of every client
        self._access = Access(settings, self._pki)
        await self._conditions.load()
        self._conditions.follow(self._values.status)
        self._server = server = await self._build()
        server.bserver = Listener(server.iserver, settings.host, settings.port, LIMITS)
        server.bserver.set_policies(server._policies)
        await server.iserver.start()
        try:
            await server.bserver.start()
        except OSError as error:
            await self.stop()
            raise Failure(f"the OPC UA server cannot listen on {settings.endpoint}: {_advice(error)}") from None
        log.info("opcua_server_started", endpoint=settings.endpoint, encrypted=settings.encrypted)
        if not (settings.encrypted or settings.on_loopback):
            log.warning("opcua_server_insecure", reason="allow_insecure lets anyone on the network read the tags")

    async def publish(self, status: AgentStatus) -> None:
        """It never yields to the event loop, so a Read or a notification holds one cycle's values and no other's."""
        self._values.show(status)
        if self._server:
            self._conditions.follow(status)
            await self._space.sample()
            self._access.warn_of_expiry(status.utc_s)

    def reconfigure(self, config: Config) -> None:
        self._conditions.keep_only(config.stacks)
        if (tags := tags_by_stack(config)) != self._tags:
            self._tags = tags
            with self._space.declared_anew():
                add_objects(self._space, tags, self._values, self._conditions)

    async def stop(self) -> None:
        server, self._server = self._server, None
        if server:
            for transport in list(server.iserver.asyncio_transports):
                transport.abort()  # closing would wait for a client that has gone
            await server.stop()
            await self._conditions.saved()

    async def _build(self) -> Server:
        history = History(self._space.with_history, self._store)
        services = Services(self._access, self._space, history, self._conditions)
        server, self._conditions.announce = Server(services), services.announce
        server.name, server.product_uri = "Fuel-cell edge agent", NAMESPACE
        server.application_type = ua.ApplicationType.Server
        server.set_endpoint(self._settings.endpoint)
        await server.init()
        await server.set_build_info(NAMESPACE, _PRODUCT, server.name, __version__, "", datetime.now(UTC))
        if identity := self._access.identity:
            server.iserver.certificate, server.iserver.private_key = identity.certificate, identity.key
            await server.set_application_uri(identity.application_uri)
        else:
            await server.set_application_uri(f"urn:{socket.gethostname()}:{_PRODUCT}:server")
        server.set_security_policy(_ENCRYPTED if identity else [ua.SecurityPolicyType.NoSecurity])
        for namespace in NAMESPACE, DEVICES_NAMESPACE:
            await server.register_namespace(namespace)
        await _advertise(server)
        await add_lifetime_type(server)
        add_objects(self._space, self._tags, self._values, self._conditions)
        await server._setup_server_nodes()
        return server


async def _advertise(server: Server) -> None:
    """The library leaves most capabilities null."""
    owners = "Server_ServerCapabilities", "HistoryServerCapabilities"
    for owner in *owners, "Server_ServerCapabilities_OperationLimits":
        for node in await server.get_node(standard(owner)).get_properties():
            value = CAPABILITIES.get((await node.read_browse_name()).Name) or await node.read_value()
            kind = await node.read_data_type_as_variant_type()
            blank = [] if await node.read_value_rank() == 1 else ua.get_default_value(kind)
            await node.write_value(ua.Variant(value or blank, kind))
    for owner, function in product(owners, AGGREGATES):
        await server.get_node(standard(f"{owner}_AggregateFunctions")).add_reference(function, standard("Organizes"))
    for name in "Auditing", "ServerDiagnostics_EnabledFlag":
        await server.get_node(standard(f"Server_{name}")).write_value(False)
    await server.get_node(standard("Server_ServerRedundancy_RedundancySupport")).write_value(variant(0, "Int32"))


def _advice(error: OSError) -> str:
    if error.errno == errno.EADDRINUSE:
        return "the port is taken; stop the program that has it, or change opcua_server.endpoint"
    reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or error
    return f"{reason}; opcua_server.endpoint needs an address of this machine, and a port that this user may open"
