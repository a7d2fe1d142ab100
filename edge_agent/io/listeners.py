"""Keep a server listening.

On Windows, asyncio closes a listening socket for good when one accept fails, as it does when a client resets its
connection early (CPython issue 93821). The agent would run on, and no one could reach it.
"""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from edge_agent.io.logs import Seldom

LOOK_EVERY_S = 1.0


class Listening:
    """Takes over a server that has just been opened, and opens it again whenever one of its sockets has closed."""

    def __init__(
        self, server: asyncio.Server, accept: Callable[[], asyncio.Protocol], host: str, **options: Any
    ) -> None:
        """`options` are those that it was created with."""
        self._server, self._accept, self._options = server, accept, options
        self._host, self._port = host, server.sockets[0].getsockname()[1]
        self._watch = asyncio.create_task(self._keep_open())

    def close(self) -> None:
        self._watch.cancel()
        self._close_server()

    async def _keep_open(self) -> None:
        log = Seldom()  # a port scanner could close the socket every second
        while True:
            await asyncio.sleep(LOOK_EVERY_S)
            if self._server.sockets and all(listener.fileno() >= 0 for listener in self._server.sockets):
                continue
            self._close_server()  # its other sockets; the clients that it has accepted stay connected
            with suppress(OSError):  # the port may be taken for a while, so go on trying
                self._server = await asyncio.get_running_loop().create_server(
                    self._accept, self._host, self._port, **self._options
                )
                log.warning("listener_reopened", port=self._port, detail="the system had closed the socket")

    def _close_server(self) -> None:
        with suppress(ValueError):  # some loops refuse to forget a socket that is closed already
            self._server.close()
