"""Connections that cannot hold on to memory or to a place in the server."""

import asyncio
from typing import Any

from asyncua.common.connection import TransportLimits
from asyncua.server.binary_server_asyncio import BinaryServer, OPCUAProtocol

from edge_agent.io.listeners import Listening
from edge_agent.io.outputs.opcua.sessions import MOST_SESSIONS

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
        before, watchdog = self.processor.session, self.processor._session_watchdog_task
        try:
            return await super()._process_one_msg(header, buf)
        except Exception:  # not OPC UA, or not for this channel. The library would leave the client waiting
            self.transport.abort()
            return False
        finally:
            if self.processor.session is not before:
                if watchdog and watchdog is not self.processor._session_watchdog_task:
                    watchdog.cancel()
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
