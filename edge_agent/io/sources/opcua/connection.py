"""The one connection to an endpoint, which its sources share."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from asyncua import ua
from asyncua.client.client import Client
from asyncua.ua.uaerrors import UaStatusCodeError

from edge_agent.config.root import AgentSettings
from edge_agent.config.sources import OpcuaSource
from edge_agent.io.cancelling import cancellable
from edge_agent.io.sources.base import LinkError
from edge_agent.io.sources.link import Backoff, cause
from edge_agent.io.sources.opcua.security import Security
from edge_agent.io.sources.opcua.session import Session

SESSION_TIMEOUT_S = 30.0  # how long a session that a pulled cable has orphaned takes up a place in the controller
_KEEP_ALIVE_S = 10.0  # asyncua also takes this for how long a keep-alive may go unanswered

# Whatever they would log, at every attempt, reaches the agent as a `LinkError`.
for _chatty in ("asyncua.client", "asyncua.crypto.uacrypto", "asyncua.uaprotocol"):
    logging.getLogger(_chatty).setLevel(logging.CRITICAL + 1)


class Connection:
    def __init__(self, settings: OpcuaSource, agent: AgentSettings) -> None:
        self.endpoint, self._timeout_s = settings.endpoint, settings.timeout_for(agent.poll_interval_s)
        self._security = Security(settings, agent.state_dir / "pki")
        self._backoff = Backoff()
        self._opening = asyncio.Lock()
        self._session: Session | None = None
        self._closing: asyncio.Task[None] | None = None

    @asynccontextmanager
    async def session(self) -> AsyncIterator[Session]:
        """An open session. Any exception within ends it, and becomes a `LinkError`."""
        async with self._opening:
            self._backoff.check()
            session = self._session = self._session or await self._open()
        self._security.warn_if_expired()
        try:
            yield session
        except Exception as error:  # asyncua raises whatever its decoder stumbles on
            if session is self._session:  # another source may have noticed first
                self._session = None
                self._fail(session.client, error)
            self._backoff.check()
            raise LinkError(self._explain(error)) from None
        self._backoff.succeeded()

    async def close(self) -> None:
        if self._session:
            self._closing, self._session = asyncio.create_task(_hang_up(self._session.client)), None
        if self._closing:
            await asyncio.shield(self._closing)

    async def _open(self) -> Session:
        await self.close()  # a controller has few connections to give, so never hold two
        # asyncua's own reconnection stays off: it would keep namespace indexes that a restart has changed.
        client = Client(self.endpoint, self._timeout_s, watchdog_intervall=max(_KEEP_ALIVE_S, self._timeout_s))
        client.name = client.description = "edge-agent"
        client.application_uri = client.product_uri = "urn:fuelcell-edge-agent:client"
        client.session_timeout = round(1000 * max(SESSION_TIMEOUT_S, 3 * self._timeout_s))
        try:
            await cancellable(self._security.connect(client))
            return await Session.begin(client)
        except Exception as error:
            raise self._fail(client, error) from None
        except asyncio.CancelledError:
            self._closing = asyncio.create_task(_hang_up(client))
            raise

    def _fail(self, client: Client, error: Exception) -> LinkError:
        # Saying goodbye to a silent server takes another time-out, and the news of the lost link should not wait.
        self._closing = asyncio.create_task(_hang_up(client))
        return self._backoff.failed(self._explain(error))

    def _explain(self, error: Exception) -> str:
        if isinstance(error, UaStatusCodeError):
            status = ua.StatusCode(error.code).name
            return f"{self.endpoint}: the server says {status}; {self._security.advice(status)}".removesuffix("; ")
        return f"{self.endpoint}: {cause(error)}"


async def _hang_up(client: Client) -> None:
    protocol = client.uaclient.protocol
    try:
        with suppress(Exception):
            await client.disconnect()
    finally:
        if protocol and protocol.transport:  # asyncua leaves the socket open once its keep-alive has failed
            protocol.transport.abort()
