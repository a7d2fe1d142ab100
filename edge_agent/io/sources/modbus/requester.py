"""Get one unit's reply to a request, through a passing refusal or loss."""

import asyncio
from itertools import count
from time import monotonic

from edge_agent.config.sources import ModbusSource
from edge_agent.io.sources.modbus.framing import READ_FUNCTIONS, Request, exception_code
from edge_agent.io.sources.modbus.line import Line, NoConnection
from edge_agent.io.sources.modbus.wire import NoReply

# Exception codes: those that are about the request, and those that are about the unit.
ILLEGAL_FUNCTION, _DEVICE_FAILURE = 1, 4
_REFUSALS = {1: "illegal function", 2: "illegal data address", 3: "illegal data value", 4: "device failure"}
_ABSENCES = {5: "is busy", 6: "is busy", 10: "has no path in the gateway", 11: "does not answer the gateway"}

_FIRST_PAUSE_S = 0.02
_QUIET_TIMEOUTS, _LONGEST_QUIET_S = 4, 20.0  # after which a reply that is owed counts as lost for good


class Requester:
    def __init__(self, line: Line, settings: ModbusSource, timeout_s: float) -> None:
        self._line, self._timeout_s = line, timeout_s
        self._retries, self._gap_s = settings.retries, settings.request_gap_s
        self._owed = 0  # reads on RTU whose replies may still come
        self._quiet_s = max(min(_QUIET_TIMEOUTS * timeout_s, _LONGEST_QUIET_S), timeout_s)
        self._failing: set[tuple[int, int]] = set()  # by function and address, where "device failure" has lasted
        self.lost = 0  # requests that got no reply

    async def ask(self, request: Request, *, retry: bool) -> bytes:
        """The reply, which may be a refusal. Raises `NoReply` if the unit is at fault, and `LinkError` if the line is.

        A lost request costs a time-out, and is sent again `retries` times. A unit that is busy says so at once, and is
        asked again for as long as one time-out.
        """
        deadline_s, key = monotonic() + self._timeout_s, (request.function, request.address)
        for attempt in count():
            is_last = not (retry and self._retries) or (attempt >= self._retries and monotonic() >= deadline_s)
            try:
                reply = await self._answer(request)
                if exception_code(reply) != _DEVICE_FAILURE:
                    self._failing.discard(key)
                    break
                if is_last or key in self._failing:  # one failed input must not slow every poll of the others
                    self._failing.add(key)
                    break
            except (NoReply, NoConnection):
                if is_last:
                    raise
            await asyncio.sleep(min(_FIRST_PAUSE_S * 2**attempt, self._timeout_s / 4))
        return reply

    async def _answer(self, request: Request) -> bytes:
        # An RTU reply to a read does not name its request. So after a loss the first reply may be a late one, and is
        # dropped, as are those that follow it until the unit is in step again.
        if self._owed and request.function in READ_FUNCTIONS.values():
            await self._exchange(request)
            await self._line.drain(request.unit, self._owed, self._quiet_s)
            self._owed = 0
        reply = await self._exchange(request)
        if (code := exception_code(reply)) in _ABSENCES:
            raise NoReply(_ABSENCES[code])
        return reply

    async def _exchange(self, request: Request) -> bytes:
        try:
            return await self._line.ask(request, self._timeout_s, self._gap_s)
        except NoReply:
            self.lost += 1
            self._owed += self._line.is_rtu and request.function in READ_FUNCTIONS.values()
            raise


def refusal(reply: bytes) -> str:
    """Empty if the reply is none."""
    code = exception_code(reply)
    return "" if code is None else _REFUSALS.get(code, f"exception code {code}")
