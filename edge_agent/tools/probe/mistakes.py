"""The usual mistakes in a signal's table. Each is tried out, and named if putting it right gives a likely value.

A `Move` is one that puts the value, or a part of it, in other registers, so that it takes a read to find out.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from math import inf, isclose, log, log10
from typing import NamedTuple, get_args

from edge_agent.config.signals import BIT_TABLES, REGISTERS_PER_TYPE, TABLES, ByteOrder, Channel, Exponent, Signal
from edge_agent.core.signals import units_of
from edge_agent.io.sources.base import Reading
from edge_agent.io.sources.modbus.registers import decode
from edge_agent.tools.probe.expect import Expected, is_garbage

_OTHER_TABLE = {"holding": "input", "input": "holding", "coil": "discrete", "discrete": "coil"}
_WIDER = {"int16": "int32", "uint16": "uint32", "int32": "int64", "uint32": "uint64", "float32": "float64"}
_EXPONENT_WITHIN = 4  # registers after its value: SunSpec has a total and three phases share one
MOST_FIXES = 3


@dataclass(frozen=True)
class Move:
    mistake: str
    change: str  # as TOML
    keys: dict[str, object] = field(compare=False)

    def apply(self, signal: Signal) -> Signal:
        return signal.model_copy(update=self.keys)

    def is_borne_out(self, found: Reading) -> bool:
        """An exponent of 0 may as well be an unused register."""
        return "exponent" not in self.keys or (isinstance(found.raw, tuple) and found.raw[-1] != 0)


def moves(channel: Channel) -> list[Move]:
    """For a signal whose value is doubted, the likeliest first."""
    signal = channel.signal
    if not (table := signal.table):
        return []
    address = signal.registers.start
    places = [
        ("the address is off by one (a manual that counts from 1)", table, address - 1),
        ("the address is off by one", table, address + 1),
        ("the address is in the other table", _OTHER_TABLE[table], address),
    ]
    digit, number = divmod(address, 10_000)
    for meant in TABLES:
        if TABLES[meant] == digit != 0 and (meant in BIT_TABLES) == (table in BIT_TABLES):
            places[:0] = [(f"the address is in a manual's {digit}xxxx form", meant, at) for at in (number - 1, number)]
    if channel.kind == "running" and table not in BIT_TABLES:
        places += [("the flag is a single bit, and no register", bits, address) for bits in BIT_TABLES]
    found = [_to(signal, *place) for place in places]
    return _in_range(signal, [*_exponents(signal), *found, *_wider(signal)])


def rival_moves(channel: Channel, reading: Reading) -> list[Move]:
    """For a signal whose value is plausible, and may still be wrong."""
    signal = channel.signal
    if channel.kind == "operating_hours":
        return _in_range(signal, list(_wider(signal))) if reading.value == 0 else []
    power = log10(abs(signal.scale))
    is_scaled = power != 0 and isclose(power, round(power)) and channel.kind != "cell_voltages"
    return _in_range(signal, list(_exponents(signal))) if is_scaled else []


def _to(signal: Signal, mistake: str, table: str, address: int) -> Move:
    keys: dict[str, object] = dict.fromkeys(TABLES) | {table: address}
    if table in BIT_TABLES:
        keys |= {"type": None, "bit": None, "exponent": None}
    elif signal.exponent:  # whatever made one address wrong did the same to the other
        keys["exponent"] = _exponent(table, signal.exponent.address + address - signal.registers.start)
        return Move(mistake, f"{table} = {address}, and the exponent likewise", keys)
    return Move(mistake, f"{table} = {address}", keys)


def _exponent(table: str, address: int) -> Exponent:
    return Exponent.model_construct(None, **{table: address})  # unchecked, as `_in_range` sees to that


def _exponents(signal: Signal) -> Iterator[Move]:
    if signal.table and "int" in signal.raw_type and signal.bit is None and not signal.exponent:
        for address in range(signal.registers.stop, signal.registers.stop + _EXPONENT_WITHIN):
            change = f"exponent = {{ {signal.table} = {address} }}" + ", scale = 1" * (signal.scale != 1)
            keys = {"exponent": _exponent(signal.table, address), "scale": 1.0}
            yield Move("a register nearby may hold its power of ten, which can change with the load", change, keys)


def _wider(signal: Signal) -> Iterator[Move]:
    if signal.type in _WIDER and signal.bit is None and not signal.exponent:
        wider = _WIDER[signal.type]
        yield Move("the value may be wider than its type", f'type = "{wider}"', {"type": wider})


def _in_range(signal: Signal, found: list[Move]) -> list[Move]:
    return [move for move in found if (request := move.apply(signal).request)[0] >= 0 and request[-1] < 65536]


class Fix(NamedTuple):
    mistake: str
    change: str  # as TOML
    value: float  # that the signal would then have, in its standard unit


def likely_fixes(
    channel: Channel, reading: Reading, elsewhere: Mapping[Move, Reading], expected: Expected, cells: int
) -> list[Fix]:
    """The likeliest first. `elsewhere` holds what was read at the signal's `moves`."""
    value, moved = channel.standard(reading.value), _moved(channel, elsewhere)
    tried = *_misreadings(channel, value, cells), *_bits(channel, reading), *_decodings(channel, reading), *moved
    # An unused register reads 0, which is a likely value of some signals but no evidence.
    fixes = [fix for fix in tried if expected.holds(fix.value) and fix.value != channel.standard(channel.signal.offset)]
    # Some factor brings almost any number into range, so these come last, and the nearest to the usual value first.
    if not is_garbage(value) and channel.kind != "running":
        factors = [fix for fix in _factors(channel, reading, expected) if expected.holds(fix.value)]
        fixes += sorted(factors, key=lambda fix: _distance(fix.value, expected.usual))
    fixes += [fix for fix in _as_bcd(channel, reading) if expected.holds(fix.value)]
    if not fixes and reading.raw is None:  # refused here and answered there, though something else is wrong as well
        fixes = [fix for fix in moved if "xxxx" in fix.mistake or channel.kind == "running"][:1]
    if channel.kind == "running":  # every remedy gives 1
        return fixes
    distinct = {f"{fix.value:.9g}": fix for fix in reversed(fixes)}
    return [fix for fix in fixes if fix in distinct.values()][:MOST_FIXES]


def other_meanings(
    channel: Channel, reading: Reading, elsewhere: Mapping[Move, Reading], expected: Expected
) -> list[Fix]:
    """Of a value that is plausible as it is. `elsewhere` holds what was read at the signal's `rival_moves`."""
    value = channel.standard(reading.value)
    # A fixed scale that equals today's exponent is right until the load changes. Any counter of 0 may be half of one.
    found = [fix for fix in _moved(channel, elsewhere) if isclose(fix.value, value) != (value == 0)]
    found += _as_bcd(channel, reading) if channel.kind == "operating_hours" else []
    return [fix for fix in found if fix.value and expected.holds(fix.value)][:MOST_FIXES]


def _moved(channel: Channel, elsewhere: Mapping[Move, Reading]) -> list[Fix]:
    return [
        Fix(move.mistake, move.change, channel.standard(found.value))
        for move, found in elsewhere.items()
        if not found.problem and move.is_borne_out(found)
    ]


def _bits(channel: Channel, reading: Reading) -> Iterator[Fix]:
    if channel.kind == "running" and channel.signal.bit is None and reading.value % 1 == 0:
        word = int(reading.value) % 2 ** (16 * len(channel.signal.registers) or 32)
        if bits := [str(bit) for bit in range(word.bit_length()) if word >> bit & 1]:
            yield Fix("this is a status word, and the flag one of its bits", f"bit = {' or '.join(bits)}", 1)


def _as_bcd(channel: Channel, reading: Reading) -> Iterator[Fix]:
    signal = channel.signal
    if signal.raw_type.endswith(("int16", "int32")) and signal.bit is None and isinstance(reading.raw, tuple):
        kind = f"bcd{signal.raw_type[-2:]}"
        if (value := decode(reading.raw, signal.model_copy(update={"type": kind})).value) != reading.value:
            yield Fix("the digits may be in BCD", f'type = "{kind}"', channel.standard(value))


def _misreadings(channel: Channel, value: float, cells: int) -> Iterator[Fix]:
    if channel.kind == "current":
        yield Fix("the controller counts the stack's current as negative", _times(channel.signal, -1), -value)
    if channel.kind == "voltage" and cells > 1:
        yield Fix("this is one cell's voltage, not the stack's", _times(channel.signal, cells), value * cells)


def _decodings(channel: Channel, reading: Reading) -> Iterator[Fix]:
    signal = channel.signal
    if not (signal.type and isinstance(reading.raw, tuple)):
        return
    size = len(signal.registers)
    orders = get_args(ByteOrder) if size > 1 else ("ABCD", "BADC")
    changes = [("the word or byte order is wrong", "order", order) for order in orders]
    types = [name for name, words in REGISTERS_PER_TYPE.items() if words == size and not name.startswith("bcd")]
    changes += [("the type is wrong", "type", name) for name in types]
    for mistake, key, choice in changes:
        value = decode(reading.raw, signal.model_copy(update={key: choice})).value
        yield Fix(mistake, f'{key} = "{choice}"', channel.standard(value))


def _factors(channel: Channel, reading: Reading, expected: Expected) -> Iterator[Fix]:
    for unit, (factor, shift) in units_of(channel.kind).items():
        if shift or channel.conversion.shift or expected.is_far_from(channel.standard(reading.value)):
            mistake = "the value is in kelvin, not Celsius" if unit == "K" else f"the value is in {unit}"
            yield Fix(mistake, f'unit = "{unit}"', reading.value * factor + shift)
    if expected.is_far_from(channel.standard(reading.value)):
        for factor in (1e-3, 1e-2, 1e-1, 1e1, 1e2, 1e3):
            yield Fix("the scale is wrong", _times(channel.signal, factor), channel.standard(reading.value * factor))


def _times(signal: Signal, factor: float) -> str:
    offset = f", offset = {signal.offset * factor:.10g}" if signal.offset else ""
    return f"scale = {signal.scale * factor:.10g}{offset}"


def _distance(value: float, usual: float) -> float:
    return abs(log(value / usual)) if value * usual > 0 else inf
