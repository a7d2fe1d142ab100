"""Requests, their frames on a line, and the search for the frame that answers one.

pymodbus's own client is not used, because it takes a reply with transaction id 0, a late one on RTU, or an adapter's
echo for the answer. A reply here is the bytes of its PDU: the function code and what follows it.
"""

import struct
from collections.abc import Container, Iterator
from typing import NamedTuple

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

READ_FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
WRITE_COIL, WRITE_REGISTER = 5, 6
_EXCEPTION = 0x80  # added to the function code of a reply that refuses
_TCP, _RTU = FramerSocket(DecodePDU(is_server=False)), FramerRTU(DecodePDU(is_server=False))


class Request(NamedTuple):
    unit: int
    function: int
    address: int
    count_or_value: int  # a write of one coil or register has its value here
    data: bytes = b""

    @property
    def pdu(self) -> bytes:
        return struct.pack(">BHH", self.function, self.address, self.count_or_value) + self.data

    def mismatch(self, reply: bytes) -> str:
        """Why a reply with this unit and function cannot be the answer; empty if it can."""
        if len(reply) < 2 or len(reply) < _length_of(reply):
            return "sends replies that are cut short"
        if reply[0] & _EXCEPTION:
            return ""
        if len(reply) > _length_of(reply):
            return "sends replies that are longer than they say"
        count = self.count_or_value
        if self.function in (3, 4) and reply[1] != 2 * count:
            return f"answers a read of {count} registers with {reply[1] / 2:g}; see max_registers"
        if self.function in (1, 2) and reply[1] != (count + 7) // 8:
            return f"answers a read of {count} bits with {reply[1]} bytes"
        if self.function >= WRITE_COIL and reply != self.pdu[:5]:
            return "confirms a write to other registers, or of another value, than those sent"
        return ""


def exception_code(reply: bytes) -> int | None:
    """None unless the reply is a refusal."""
    return reply[1] if reply[0] & _EXCEPTION else None


def _length_of(reply: bytes) -> int:
    """How long a reply with these first two bytes says that it is."""
    return 2 if reply[0] & _EXCEPTION else 2 + reply[1] if reply[0] < WRITE_COIL else 5


class TcpFraming:
    def __init__(self) -> None:
        self._transaction = 0

    def frame(self, request: Request) -> bytes:
        self._transaction = _TCP.next_transaction_id(self._transaction)
        return _TCP.encode(request.pdu, request.unit, self._transaction)

    def replies(self, request: Request, received: bytes) -> Iterator[bytes]:
        """The replies in `received` that have the request's unit, transaction and function."""
        while True:
            used, unit, transaction, reply = _TCP.decode(received)
            if not used:
                return
            is_ours = unit == request.unit and transaction == self._transaction
            if is_ours and reply and reply[0] & ~_EXCEPTION == request.function:
                yield reply
            received = received[used:]


class RtuFraming:
    """A two-wire adapter may hand back each request before its reply, and that echo can pass for a reply.

    At addresses 768 to 1023 it is a frame with a right CRC. So is any echo that a zero byte follows, which the switch
    from sending to listening often makes. And a write by function 5 or 6 is rightly answered with its own copy.
    """

    def __init__(self) -> None:
        self._sent = b""
        self._echoes: bool | None = None  # unknown until a reply has shown it

    def reopened(self) -> None:
        """The adapter may be another one now."""
        self._echoes = self._echoes or None

    def frame(self, request: Request) -> bytes:
        self._sent = _RTU.encode(request.pdu, request.unit, 0)
        return self._sent

    def replies(self, request: Request, received: bytes) -> Iterator[bytes]:
        """The replies in `received` that have the request's unit and function, and a right CRC."""
        is_copied = request.function in (WRITE_COIL, WRITE_REGISTER)
        may_echo = self._echoes or (self._echoes is None and not is_copied)
        echo = received.find(self._sent) if may_echo else -1
        first = echo + len(self._sent) if echo >= 0 else 0
        for start, frame in rtu_frames(received, request.unit, [request.function], first):
            if not (may_echo and echo < 0 and self._sent.startswith(frame)):  # or the rest of the echo is still to come
                self._learn(received[:start], is_copied)
                yield frame[1:-2]

    def _learn(self, before_reply: bytes, is_copied: bool) -> None:
        if self._sent in before_reply:
            self._echoes = True
        elif not before_reply and not is_copied:  # other bytes there may be an echo that noise has spoiled
            self._echoes = False


def rtu_frames(received: bytes, unit: int, functions: Container[int], first: int = 0) -> Iterator[tuple[int, bytes]]:
    """Each of the unit's frames with its start. Noise or other units' may lie between; the CRC tells what is real."""
    for start in range(first, len(received) - 4):
        if received[start] == unit and received[start + 1] & ~_EXCEPTION in functions:
            frame = received[start : start + 1 + _length_of(received[start + 1 :]) + 2]
            if len(frame) == 3 + _length_of(frame[1:]) and _RTU.check_CRC(frame[:-2], int.from_bytes(frame[-2:])):
                yield start, frame
