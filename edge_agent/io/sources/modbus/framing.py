"""Frames on a line, and the search for the one that answers a request.

pymodbus's own client is not used, because it takes a reply with transaction id 0, a late one on RTU, or an adapter's
echo for the answer.
"""

from collections.abc import Iterator

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU

from edge_agent.io.sources.modbus.messages import ANSWERED_BY_THEIR_COPY, EXCEPTION, length_of


class TcpFraming:
    names_its_request = True

    def __init__(self) -> None:
        self._framer = FramerSocket(DecodePDU(is_server=False))
        self._transaction = 0

    def reopened(self) -> None:
        pass

    def frame(self, request: ModbusPDU) -> bytes:
        request.transaction_id = self._transaction = self._framer.next_transaction_id(self._transaction)
        return self._framer.buildFrame(request)

    def replies(self, request: ModbusPDU, received: bytes) -> Iterator[bytes]:
        """The replies in `received` that have the request's unit, transaction and function."""
        wanted = request.dev_id, request.transaction_id, request.function_code
        while True:
            used, unit, transaction, reply = self._framer.decode(received)
            if not used:
                return
            if reply and (unit, transaction, reply[0] & ~EXCEPTION) == wanted:
                yield reply
            received = received[used:]


class RtuFraming:
    """A two-wire adapter may hand back each request before its reply, and that echo can pass for a reply.

    At addresses 768 to 1023 it is a frame with a right CRC. So is any echo that a zero byte follows, which the switch
    from sending to listening often makes. And a write by function 5 or 6 is rightly answered with its own copy.
    """

    names_its_request = False

    def __init__(self) -> None:
        self._framer = FramerRTU(DecodePDU(is_server=False))
        self._sent = b""
        self._echoes: bool | None = None  # unknown until a reply has shown it

    def reopened(self) -> None:
        """The adapter may be another one now."""
        self._echoes = self._echoes or None

    def frame(self, request: ModbusPDU) -> bytes:
        self._sent = self._framer.buildFrame(request)
        return self._sent

    def replies(self, request: ModbusPDU, received: bytes) -> Iterator[bytes]:
        """The replies in `received` that have the request's unit and function, and a right CRC."""
        is_copied = request.function_code in ANSWERED_BY_THEIR_COPY
        may_echo = self._echoes or (self._echoes is None and not is_copied)
        echo = received.find(self._sent) if may_echo else -1
        # Noise or another unit's late reply may come first. The CRC tells which start is real.
        for start in range(echo + len(self._sent) if echo >= 0 else 0, len(received) - 4):
            if received[start] == request.dev_id and received[start + 1] & ~EXCEPTION == request.function_code:
                frame = received[start : start + 1 + length_of(received[start + 1 :]) + 2]
                if may_echo and echo < 0 and self._sent.startswith(frame):
                    continue  # the rest of the echo is still to come
                if len(frame) == 3 + length_of(frame[1:]) and FramerRTU.check_CRC(frame[:-2], _crc_of(frame)):
                    self._learn(received[:start], is_copied)
                    yield frame[1:-2]

    def _learn(self, before_reply: bytes, is_copied: bool) -> None:
        if self._sent in before_reply:
            self._echoes = True
        elif not before_reply and not is_copied:  # other bytes there may be an echo that noise has spoiled
            self._echoes = False


def _crc_of(frame: bytes) -> int:
    return int.from_bytes(frame[-2:], "big")  # as pymodbus counts it
