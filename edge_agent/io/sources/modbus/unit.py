"""One Modbus device as a source."""

import asyncio
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from itertools import chain, cycle, islice
from math import nan
from time import monotonic

from pymodbus.pdu import ModbusPDU

from edge_agent.config.root import Config
from edge_agent.config.signals import Signal, Target
from edge_agent.config.sources import ModbusRtuSource, ModbusSource, ModbusTcpSource
from edge_agent.io.sources.base import LinkError, Reading, Source
from edge_agent.io.sources.link import Backoff
from edge_agent.io.sources.modbus.line import Line
from edge_agent.io.sources.modbus.messages import content, read_request, write_requests
from edge_agent.io.sources.modbus.plan import Block, Span, plan
from edge_agent.io.sources.modbus.registers import decode, encode
from edge_agent.io.sources.modbus.requester import ILLEGAL_FUNCTION, Requester, refusal
from edge_agent.io.sources.modbus.wire import NoReply

REPLAN_S = 600.0  # a device may have refused a merged read only while it was starting
REST_S = 30.0  # between two tries of an address that gets no answer, since each costs the other signals a time-out


def make(signals: Mapping[str, Sequence[Signal]], config: Config) -> dict[str, Source]:
    by_link: dict[str, dict[str, ModbusTcpSource | ModbusRtuSource]] = defaultdict(dict)
    for name in signals:
        settings = config.sources[name]
        assert isinstance(settings, ModbusTcpSource | ModbusRtuSource)
        by_link[settings.link][name] = settings
    units: dict[str, Source] = {}
    for sources in by_link.values():
        line = Line(list(sources.values()))
        for name, settings in sources.items():
            units[name] = Unit(line, settings, signals[name], settings.timeout_for(config.agent.poll_interval_s))
    return units


class Unit:
    def __init__(self, line: Line, settings: ModbusSource, signals: Sequence[Signal], timeout_s: float) -> None:
        self._line, self._id, self._write_function = line, settings.unit_id, settings.write_function
        self._requester = Requester(line, settings, timeout_s)
        self._name = f"{settings.place}: unit {settings.unit_id}"
        self._count = len(signals)
        # Each signal with its place among the readings, and the addresses of the words that it is made of.
        self._signals: dict[Span, list[tuple[int, Signal, list[int]]]] = defaultdict(list)
        for place, signal in enumerate(signals):
            addresses = [*signal.registers, *([signal.exponent.address] if signal.exponent else [])]
            self._signals[Span.of(signal)].append((place, signal, addresses))
        self._merged = plan(self._signals, settings.max_registers, settings.max_gap_registers)
        self._accepted = self._merged  # the same, split where the device has refused
        self._replan_s = 0.0
        self._resting: dict[Span, tuple[float, str]] = {}  # until when, and why
        # Some devices are silent at an address that they lack. A witness tells that from a device that has gone.
        self._last_answered: Span | None = None
        self._witnesses = cycle(self._signals)
        # Apart, so that a device that ignores writes is still read at every poll.
        self._reading, self._writing = Backoff(), Backoff()
        self._is_down = False

    @property
    def lost_requests(self) -> int:
        return self._requester.lost

    async def read(self) -> list[Reading]:
        self._reading.check()
        if monotonic() >= self._replan_s and not self._resting:
            self._accepted, self._replan_s = self._merged, monotonic() + REPLAN_S
        readings, failure = [Reading(nan)] * self._count, self._reading.reason
        try:
            async with self._line.retry_turn(self, failure) if failure else nullcontext():
                with self._line.in_use():
                    if self._is_down:  # one request is all that a dead unit may cost the others
                        await self._ask(next(self._witnesses), retry=False)
                    self._accepted = [part for block in self._accepted for part in await self._read(block, readings)]
        except (NoReply, LinkError) as error:
            self._is_down = True
            self._line.answering.discard(self)
            if isinstance(error, LinkError):
                raise
            where = f" (at {next(self._witnesses)})" if len(self._signals) == 1 else ""
            raise self._reading.failed(f"{self._name} {error}{where}") from None
        self._is_down = False
        self._line.answering.add(self)
        self._reading.succeeded()
        return readings

    async def write(self, values: Sequence[tuple[Target, float]]) -> None:
        self._writing.check()
        with self._line.in_use():
            for target, value in values:
                for request in write_requests(self._id, target, encode(value, target), self._write_function):
                    try:
                        reply = await self._requester.ask(request, retry=not self._writing.reason)
                    except NoReply as error:
                        remedy = self._other_function(target)  # some devices ignore a function that they lack
                        raise self._writing.failed(f"{self._name} {error} (at {target.place}){remedy}") from None
                    if reply.isError():
                        remedy = self._other_function(target) if reply.exception_code == ILLEGAL_FUNCTION else ""
                        raise LinkError(f"{self._name} refuses a write to {target.place}: {refusal(reply)}{remedy}")
        self._writing.succeeded()

    async def close(self) -> None:
        self._line.close()
        await asyncio.sleep(0)  # the loop closes a socket in its next round

    def _other_function(self, target: Target) -> str:
        return f"; try write_function = {6 if self._write_function == 16 else 16}" if target.table == "holding" else ""

    async def _read(self, block: Block, readings: list[Reading], *, retry: bool = True) -> list[Block]:
        """Fills in the readings of `block`, and gives the requests to make for it next time."""
        words = await self._words(block.whole, retry=retry)
        if isinstance(words, str) and len(block.spans) > 1:
            # The search for a silent address would take minutes if each step were retried.
            retry = retry and not self._resting.pop(block.whole, None)
            return [accepted for part in block.parts() for accepted in await self._read(part, readings, retry=retry)]
        for span in block.spans:
            for place, signal, addresses in self._signals[span]:
                if isinstance(words, str):
                    readings[place] = Reading(nan, None, f"{span} {words}")
                else:
                    readings[place] = decode([words[address - block.whole.start] for address in addresses], signal)
        return [block]

    async def _words(self, span: Span, *, retry: bool) -> Sequence[int] | str:
        """What the span holds, or why this unit, which does answer, will not say."""
        rest_until_s, known_fault = self._resting.get(span, (0.0, ""))
        if monotonic() < rest_until_s:
            return known_fault
        reply: ModbusPDU | None
        try:
            reply = await self._ask(span, retry=retry and not known_fault)
        except NoReply as error:
            witness = self._witness_besides(span)
            if not (witness and await self._try(witness)):
                raise
            # Once more, in case the unit has only just come back.
            if known_fault or not (reply := await self._try(span)):
                self._resting[span] = monotonic() + REST_S, f"gets no usable reply: the unit {error}"
                return self._resting[span][1]
        self._resting.pop(span, None)
        return f"is refused: {refusal(reply)}" if reply.isError() else content(reply)

    def _witness_besides(self, span: Span) -> Span | None:
        candidates = chain([self._last_answered], islice(self._witnesses, len(self._signals)))
        return next((other for other in candidates if other and other != span and other not in self._resting), None)

    async def _try(self, span: Span) -> ModbusPDU | None:
        try:
            return await self._ask(span, retry=False)
        except NoReply:
            return None

    async def _ask(self, span: Span, *, retry: bool) -> ModbusPDU:
        reply = await self._requester.ask(read_request(self._id, span), retry=retry)
        self._last_answered = span
        return reply
