"""Other registers in which a signal's value, or a part of it, may be. Each takes a read to find out."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import isclose, log10

from edge_agent.config.signals import BIT_TABLES, TABLES, Channel, Exponent, Signal
from edge_agent.io.sources.base import Reading

_OTHER_TABLE = {"holding": "input", "input": "holding", "coil": "discrete", "discrete": "coil"}
_WIDER = {"int16": "int32", "uint16": "uint32", "int32": "int64", "uint32": "uint64", "float32": "float64"}
_EXPONENT_WITHIN = 4  # registers after its value: SunSpec has a total and three phases share one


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
