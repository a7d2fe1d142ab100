"""What every protocol does about a link that fails."""

import os
import socket
from time import monotonic

from edge_agent.io.sources.base import LinkError

FIRST_WAIT_S = 0.25
LONGEST_WAIT_S = 10.0


class Backoff:
    """Waits twice as long after each failure in a row, up to a cap, and never gives up."""

    def __init__(self) -> None:
        self.reason = ""  # of the last failure; empty while all is well
        self._wait_s = 0.0
        self._retry_s = 0.0

    @property
    def is_waiting(self) -> bool:
        return bool(self.reason) and monotonic() < self._retry_s

    def check(self) -> None:
        """Repeats the last failure while it is too early to try again."""
        if self.is_waiting:
            raise LinkError(self.reason)

    def failed(self, reason: str) -> LinkError:
        self._wait_s = min(2 * self._wait_s or FIRST_WAIT_S, LONGEST_WAIT_S)
        self.reason, self._retry_s = reason, monotonic() + self._wait_s
        return LinkError(reason)

    def succeeded(self) -> None:
        self.reason, self._wait_s = "", 0.0


def cause(error: Exception) -> str:
    """Why a connection failed, in a few words that stay the same from one attempt to the next."""
    if isinstance(error, TimeoutError):
        return "no answer in time"
    if isinstance(error, socket.gaierror):
        return "the host name is not known"
    if isinstance(error, ConnectionRefusedError):  # Windows has numbers of its own, which strerror does not know
        return "connection refused"
    if isinstance(error, OSError) and error.errno and not getattr(error, "winerror", None):
        return os.strerror(error.errno).lower()
    return str(error) or type(error).__name__
