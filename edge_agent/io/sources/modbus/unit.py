"""One Modbus device as a source."""

import asyncio
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from itertools import chain, cycle, islice
from time import monotonic

import numpy as np
import structlog

from edge_agent.config.signals import BIT_TABLES, Signal, Target
from edge_agent.config.sources import ModbusSource
from edge_agent.io.sources.base import LinkError, Readings
from edge_agent.io.sources.link import Backoff
from edge_agent.io.sources.modbus.framing import READ_FUNCTIONS, WRITE_COIL, WRITE_REGISTER, Request, exception_code
from edge_agent.io.sources.modbus.line import Line
from edge_agent.io.sources.modbus.plan import Block, Span, plan
from edge_agent.io.sources.modbus.registers import WORD, Decoder, encode, word_offsets
from edge_agent.io.sources.modbus.requester import ILLEGAL_FUNCTION, Requester, refusal
from edge_agent.io.sources.modbus.wire import NoReply

REPLAN_S = 600.0  # a device may have refused a merged read only while it was starting
REST_S = 30.0  # between two tries of an address that gets no answer, since each costs the other signals a time-out


class Unit:
    history = None

    def __init__(self, line: Line, settings: ModbusSource, signals: Sequence[Signal], timeout_s: float) -> None:
        self._line, self._id, self._write_function = line, settings.unit_id, settings.write_function
        self._requester = Requester(line, settings, timeout_s)
        self._name = f"{settings.place}: unit {settings.unit_id}"
        if settings.warning:
            structlog.get_logger().warning("doubtful_source", place=settings.place, detail=settings.warning)
        self._signals, self._decode = signals, Decoder(signals)
        self._channels: dict[Span, list[int]] = defaultdict(list)
        for channel, signal in enumerate(signals):
            self._channels[Span.of(signal)].append(channel)
        self._merged = plan(self._channels, settings.max_registers, settings.max_gap_registers)
        self._accepted = self._merged  # the same, split where the device has refused
        self._lay_out(self._merged)
        self._replan_s = 0.0
        self._resting: dict[Span, tuple[float, str]] = {}  # until when, and why
        # Some devices are silent at an address that they lack. A witness tells that from a device that has gone.
        self._last_answered: Span | None = None
        self._witnesses = cycle(self._channels)
        # Apart, so that a device that ignores writes is still read at every poll.
        self._reading, self._writing = Backoff(), Backoff()
        self._is_down = False

    @property
    def lost_requests(self) -> int:
        return self._requester.lost

    async def read(self) -> Readings:
        self._reading.check()
        if monotonic() >= self._replan_s and not self._resting:
            self._accepted, self._replan_s = self._merged, monotonic() + REPLAN_S
        failure = self._reading.reason
        try:
            async with self._line.retry_turn(self, failure) if failure else nullcontext():
                with self._line.in_use():
                    if self._is_down:  # one request is all that a dead unit may cost the others
                        await self._ask(next(self._witnesses), retry=False)
                    answers = [answer for block in self._accepted for answer in await self._read(block)]
        except (NoReply, LinkError) as error:
            self._is_down = True
            self._line.answering.discard(self)
            if isinstance(error, LinkError):
                raise
            where = f" (at {next(self._witnesses)})" if len(self._channels) == 1 else ""
            raise self._reading.failed(f"{self._name} {error}{where}") from None
        self._is_down = False
        self._line.answering.add(self)
        self._reading.succeeded()
        self._accepted = [block for block, _ in answers]
        return self._decoded(answers)

    async def write(self, values: Sequence[tuple[Target, float]]) -> None:
        self._writing.check()
        with self._line.in_use():
            for target, value in values:
                for request in self._write_requests(target, encode(value, target)):
                    try:
                        reply = await self._requester.ask(request, retry=not self._writing.reason)
                    except NoReply as error:
                        remedy = self._other_function(target)  # some devices ignore a function that they lack
                        raise self._writing.failed(f"{self._name} {error} (at {target.place}){remedy}") from None
                    if refusal(reply):
                        remedy = self._other_function(target) if exception_code(reply) == ILLEGAL_FUNCTION else ""
                        raise LinkError(f"{self._name} refuses a write to {target.place}: {refusal(reply)}{remedy}")
        self._writing.succeeded()

    async def close(self) -> None:
        self._line.close()
        await asyncio.sleep(0)  # the loop closes a socket in its next round

    def _other_function(self, target: Target) -> str:
        return f"; try write_function = {6 if self._write_function == 16 else 16}" if target.table == "holding" else ""

    def _write_requests(self, target: Target, words: list[int]) -> Iterator[Request]:
        first, function = target.registers.start, self._write_function
        if target.table == "coil":
            yield Request(self._id, WRITE_COIL, first, 0xFF00 if words[0] else 0)
        elif function == WRITE_REGISTER:
            yield from (Request(self._id, function, address, word) for address, word in enumerate(words, first))
        else:
            data = np.array(words, WORD).tobytes()
            yield Request(self._id, function, first, len(words), bytes([len(data)]) + data)

    def _lay_out(self, blocks: list[Block]) -> None:
        """Finds where each channel begins when the replies to `blocks` are put end to end."""
        self._layout, self._starts, position = blocks, np.zeros(len(self._signals), np.intp), 0
        for whole, spans in blocks:
            for span in spans:
                self._starts[self._channels[span]] = position + span.start - whole.start
            position += whole.size

    def _decoded(self, answers: list[tuple[Block, bytes | str]]) -> Readings:
        if self._accepted != self._layout:
            self._lay_out(self._accepted)
        unread = {
            channel: f"{span} {why}"
            for block, why in answers
            if isinstance(why, str)
            for span in block.spans
            for channel in self._channels[span]
        }
        data = b"".join(bytes(2 * block.whole.size) if isinstance(got, str) else got for block, got in answers)
        words, starts = np.frombuffer(data, WORD), self._starts
        values, problems = self._decode(words, starts)
        values[list(unread)] = np.nan

        def raw(at: int) -> tuple[int, ...] | None:
            return None if at in unread else tuple(words[starts[at] + word_offsets(self._signals[at])].tolist())

        return Readings(values, problems | unread, raw)

    async def _read(self, block: Block, *, retry: bool = True) -> list[tuple[Block, bytes | str]]:
        """The block with its words, or the parts that it had to be split into, each with its own."""
        words = await self._words(block.whole, retry=retry)
        if isinstance(words, str) and len(block.spans) > 1:
            # The search for a silent address would take minutes if each step were retried.
            retry = retry and not self._resting.pop(block.whole, None)
            return [answer for part in block.parts() for answer in await self._read(part, retry=retry)]
        return [(block, words)]

    async def _words(self, span: Span, *, retry: bool) -> bytes | str:
        """What the span holds, or why this unit, which does answer, will not say."""
        rest_until_s, known_fault = self._resting.get(span, (0.0, ""))
        if monotonic() < rest_until_s:
            return known_fault
        reply: bytes | None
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
        if refused := refusal(reply):
            return f"is refused: {refused}"
        if span.table in BIT_TABLES:
            return np.unpackbits(np.frombuffer(reply[2:], np.uint8), None, span.size, "little").astype(WORD).tobytes()
        return reply[2:]

    def _witness_besides(self, span: Span) -> Span | None:
        candidates = chain([self._last_answered], islice(self._witnesses, len(self._channels)))
        return next((other for other in candidates if other and other != span and other not in self._resting), None)

    async def _try(self, span: Span) -> bytes | None:
        try:
            return await self._ask(span, retry=False)
        except NoReply:
            return None

    async def _ask(self, span: Span, *, retry: bool) -> bytes:
        request = Request(self._id, READ_FUNCTIONS[span.table], span.start, span.size)
        reply = await self._requester.ask(request, retry=retry)
        self._last_answered = span
        return reply
