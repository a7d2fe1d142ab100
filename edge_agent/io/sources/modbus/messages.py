"""Requests, and whether a reply answers one. pymodbus builds and parses both."""

from collections.abc import Callable, Iterator, Sequence

from pymodbus.pdu import DecodePDU, ModbusPDU, bit_message, register_message

from edge_agent.config.signals import Target
from edge_agent.io.sources.modbus.plan import Span

EXCEPTION = 0x80  # added to the function code of a reply that refuses
ANSWERED_BY_THEIR_COPY = (5, 6)  # the functions that write a single coil or register

_READS: dict[str, Callable[..., ModbusPDU]] = {
    "coil": bit_message.ReadCoilsRequest,
    "discrete": bit_message.ReadDiscreteInputsRequest,
    "holding": register_message.ReadHoldingRegistersRequest,
    "input": register_message.ReadInputRegistersRequest,
}
_BIT_READS, _REGISTER_READS = (1, 2), (3, 4)
_DECODER = DecodePDU(is_server=False)


def read_request(unit: int, span: Span) -> ModbusPDU:
    return _READS[span.table](address=span.start, count=span.stop - span.start, dev_id=unit)


def write_requests(unit: int, target: Target, words: list[int], function: int) -> Iterator[ModbusPDU]:
    first = target.registers.start
    if target.table == "coil":
        yield bit_message.WriteSingleCoilRequest(address=first, bits=[bool(words[0])], dev_id=unit)
    elif function == 6:
        for address, word in enumerate(words, first):
            yield register_message.WriteSingleRegisterRequest(address=address, registers=[word], dev_id=unit)
    else:
        yield register_message.WriteMultipleRegistersRequest(address=first, registers=words, dev_id=unit)


def length_of(reply: bytes) -> int:
    """How long a reply with these first two bytes says that it is."""
    if reply[0] & EXCEPTION:
        return 2
    return 2 + reply[1] if reply[0] in _BIT_READS + _REGISTER_READS else 5


def mismatch(request: ModbusPDU, reply: bytes) -> str:
    """Why a reply with the request's unit and function cannot be its answer; empty if it can."""
    if len(reply) < 2 or len(reply) < length_of(reply):
        return "sends replies that are cut short"
    if reply[0] & EXCEPTION:
        return ""
    if len(reply) > length_of(reply):
        return "sends replies that are longer than they say"
    if request.function_code in _REGISTER_READS:
        if reply[1] != 2 * request.count:
            return f"answers a read of {request.count} registers with {reply[1] / 2:g}; see max_registers"
    elif request.function_code in _BIT_READS:
        if reply[1] != (request.count + 7) // 8:
            return f"answers a read of {request.count} bits with {reply[1]} bytes"
    elif reply[1:] != request.x_encode()[:4]:  # the address, and the count or the value
        return "confirms a write to other registers, or of another value, than those sent"
    return ""


def parsed(reply: bytes) -> ModbusPDU:
    return _DECODER.decode(reply)


def content(reply: ModbusPDU) -> Sequence[int]:
    """The registers or the bits that were read."""
    return reply.registers or [int(bit) for bit in reply.bits]
