"""Connections that cannot hold on to memory or to a place in the server."""

import asyncio
from functools import partial
from typing import Any

from asyncua import ua
from asyncua.common.connection import TransportLimits
from asyncua.server.binary_server_asyncio import BinaryServer, OPCUAProtocol
from asyncua.server.uaprocessor import UaProcessor

from edge_agent.io.listeners import Listening
from edge_agent.io.outputs.opcua.sessions import MOST_SESSIONS
from edge_agent.io.outputs.opcua.values import standard

LIMITS = TransportLimits(max_chunk_count=128, max_message_size=2**20)
MOST_UNSENT = 4 * 2**20
GRACE_S = 15.0  # for a connection to open a session


class Listener(BinaryServer):
    _server: Any
    _listening: Listening | None = None

    async def start(self) -> None:
        await super().start()
        self._listening, self._server = Listening(self._server, self._make_protocol, self.hostname), None

    async def stop(self) -> None:
        if self._listening:
            self._listening.close()
        await super().stop()

    def _make_protocol(self) -> OPCUAProtocol:
        return Connection(self.iserver, self._policies, self.clients, self.closing_tasks, self.limits)


class Connection(OPCUAProtocol):
    iserver: Any
    processor: Any
    transport: Any

    def connection_made(self, transport: Any) -> None:
        transport.set_write_buffer_limits(MOST_UNSENT)
        super().connection_made(transport)
        if self.processor:  # unless the connection was turned away
            self.processor = Processor(self.iserver, transport, self.limits)
            self.processor.set_policies(self.policies)
            self.processor.connections = self.clients

    def pause_writing(self) -> None:
        """The client asks, but does not read the answers."""
        self.transport.abort()

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        # The library would wait for the whole of a chunk, up to 4 GiB, before it checks the size.
        announced = int.from_bytes(self._buffer[4:8], "little")
        if max(announced, len(self._buffer)) > LIMITS.max_recv_buffer:
            self.transport.abort()

    async def _process_one_msg(self, header: Any, buf: Any) -> bool:
        before = self.processor.session
        try:
            return await super()._process_one_msg(header, buf)
        except Exception:  # not OPC UA, or not for this channel. The library would leave the client waiting
            self.transport.abort()
            return False
        finally:
            if self.processor.session is not before:
                await self._make_room()

    async def _make_room(self) -> None:
        """A session outlives its connection so that it can be resumed, but not at the cost of a new client."""
        attached = {client.processor.session for client in self.clients if client.processor}
        abandoned = [session for session in self.iserver.sessions if session not in attached]
        for session in abandoned[: max(len(self.iserver.sessions) - MOST_SESSIONS, 0)]:
            await session.close_session()

    async def _activation_watchdog(self) -> None:
        """Also once the session has timed out: after a cable pull, the library keeps the socket for ever."""
        await asyncio.sleep(GRACE_S)
        while self.processor.session and self.processor.session.is_activated():  # noqa: ASYNC110
            await asyncio.sleep(GRACE_S)
        self.transport.abort()


class Processor(UaProcessor):
    """The library's gives a session to any connection that names its token, before any check."""

    session: Any
    connections: list[Any]  # all of the server's

    async def _process_message(self, typeid: Any, requesthdr: Any, seqhdr: Any, body: Any) -> Any:
        own, token = self.session, requesthdr.AuthenticationToken
        process = partial(super()._process_message, typeid, requesthdr, seqhdr, body)
        if typeid != standard("ActivateSessionRequest_Encoding_DefaultBinary") or (own and own.auth_token == token):
            return await process()
        # OPC 10000-4, 5.6.3: a session moves only once it has been activated, and only to the same certificate.
        resumed: Any = self.iserver.lookup_external_session(token)
        if not (resumed and resumed.is_activated()):
            raise ua.uaerrors.BadSessionIdInvalid
        if resumed.certificate != self._connection.security_policy.peer_certificate:
            raise ua.uaerrors.BadSecurityChecksFailed
        self.session = resumed
        try:
            await process()
        except Exception:
            self.session = own
            raise
        for old in self.connections:
            if old.processor.session is resumed and old.processor is not self:
                old.processor.session = None
                old.transport.abort()
        for each in resumed.subscriptions.values():
            each.pub_result_callback = self.forward_publish_response
            each.pub_request_callback = self.get_publish_request
        return True

    def _should_close_session_on_transport_loss(self) -> bool:
        return not (self.session.is_activated() and self.session.subscriptions)

    async def _session_watchdog_loop(self) -> None:
        """A session has its own, which follows it from one connection to the next."""
