"""Where a value lives: in a register, an OPC UA node or a column of a file."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal, NamedTuple, get_args

from pydantic import BeforeValidator, Field, TypeAdapter, ValidatorFunctionWrapHandler, WrapValidator, field_validator

from edge_agent.config.nodes import field_steps, node_parts
from edge_agent.core.schema import Mistake, Number, Raw, Table, Text, Whole, one_of, with_keys
from edge_agent.core.signals import KINDS, Conversion, units_of

RegisterType = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64", "bcd16", "bcd32"]
ByteOrder = Literal["ABCD", "CDAB", "BADC", "DCBA"]

REGISTERS_PER_TYPE = {name: int(name[-2:]) // 16 for name in get_args(RegisterType)}
# Modbus has two tables of 16-bit registers and two of single bits. Manuals tell them apart by a leading digit.
TABLES = {"holding": 4, "input": 3, "coil": 0, "discrete": 1}
BIT_TABLES = ("coil", "discrete")
LIVE_KEYS = (*TABLES, "node")
MOST_CELLS, _MOST_THERMOMETERS = 2000, 64


def _on_the_wire(address: Any) -> Any:
    if type(address) is int and address > 65535:
        digit, number = divmod(address, 100_000)
        for table in TABLES:
            if TABLES[table] == digit != 0 and 1 <= number <= 65536:
                raise ValueError(f"is counted from 0, as on the wire; a manual's {address} is {table} = {number - 1}")
    return address


def _exact(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    """A float cannot hold the no-data code of a 64-bit integer."""
    number = validate(value)
    return value if type(value) is int else number


Register = Annotated[Whole, Field(ge=0, le=65535), BeforeValidator(_on_the_wire)]


class Address(Table):
    """A place in a controller. Its value is `raw * scale + offset`."""

    holding: Register | None = None
    coil: Register | None = None
    node: str | None = None
    type: RegisterType | None = None
    order: ByteOrder = "ABCD"
    scale: Number = 1.0
    offset: Number = 0.0

    @classmethod
    def rules(cls, raw: Raw) -> Iterator[Mistake]:
        if ("holding" in raw or "input" in raw) and raw.keys().isdisjoint({"type", "bit"}):
            yield (), f"a register needs its type: one of {', '.join(REGISTERS_PER_TYPE)}"
        for key in raw.keys() & {"type", "order"}:
            if "node" in raw:
                yield (key,), "applies to registers only, as a node tells its own type; remove it"
            elif not raw.keys().isdisjoint(BIT_TABLES):
                yield (key,), "applies to registers only, as a coil or a discrete input is one bit; remove it"
        for key in ("scale", "column_scale"):
            if raw.get(key) == 0:
                yield (key,), "must not be 0"

    @field_validator("node")
    @classmethod
    def _is_node_id(cls, node: str) -> str:
        try:
            node_parts(node.replace("{n}", "1") if issubclass(cls, CellSignals) else node)
        except ValueError:
            examples = '"nsu=urn:example:plc;s=Stack.Current" or "ns=2;i=17"'
            raise ValueError(f"is not a node id; write it as {examples}") from None
        return node

    def conflicts(self) -> Iterator[Mistake]:
        if self.registers.stop > 65536:
            yield (), f"a {self.type} here would run past the last register, 65535"

    @property
    def table(self) -> str | None:
        """One of `TABLES`, if it is a place in a Modbus device."""
        for table in TABLES:  # a plain loop, because every poll asks
            if self.__dict__.get(table) is not None:
                return table
        return None

    @property
    def raw_type(self) -> str:
        """The type of a place in a Modbus device, also where the file need not give it."""
        return "bool" if self.table in BIT_TABLES else self.type or "uint16"

    @property
    def registers(self) -> range:
        """The wire addresses that the value takes up; none for a node or a column."""
        if (table := self.table) is None:
            return range(0)
        first: int = getattr(self, table)
        return range(first, first + REGISTERS_PER_TYPE.get(self.raw_type, 1))

    @property
    def place(self) -> str:
        """Where it is in the controller, for messages: "holding 0-1", or a node id."""
        return addresses(self.table, self.registers) if self.table else self.node or ""


def addresses(table: str, run: range) -> str:
    return f"{table} {run.start}" + (f"-{run[-1]}" if len(run) > 1 else "")


class Target(Address):
    """A place that the agent may write to."""

    @classmethod
    def rules(cls, raw: Raw) -> Iterator[Mistake]:
        yield from super().rules(raw)
        yield from one_of(raw, "holding", "coil", "node")


class Exponent(Table):
    """The int16 register that holds a value's power of ten."""

    holding: Register | None = None
    input: Register | None = None

    @classmethod
    def rules(cls, raw: Raw) -> Iterator[Mistake]:
        yield from one_of(raw, "holding", "input")

    @property
    def address(self) -> int:
        return self.holding or self.input or 0


class Signal(Address):
    input: Register | None = None
    discrete: Register | None = None
    bit: Annotated[Whole, Field(ge=0, le=63)] | None = None  # 0 is the lowest
    exponent: Exponent | None = None
    field: Text | None = None  # the member of an OPC UA structure
    index: Annotated[Whole, Field(ge=0)] | None = None  # the element of an OPC UA array
    column: Text | None = None
    column_scale: Number = 1.0
    column_offset: Number = 0.0
    unit: Text | None = None
    sentinels: tuple[Annotated[Number, WrapValidator(_exact)], ...] = ()  # raw values that mean "no data"
    range: tuple[Number, Number] | None = None  # plausible values, in `unit`
    values: tuple[Number, ...] = ()  # of a state code: those that mean running

    @classmethod
    def rules(cls, raw: Raw) -> Iterator[Mistake]:
        yield from super().rules(raw)
        yield from one_of(raw, *LIVE_KEYS, required=False)
        yield from one_of(raw, "bit", "exponent", required=False)
        if raw.keys().isdisjoint({*LIVE_KEYS, "column"}):
            yield (), f"say where the value is: give {', '.join(LIVE_KEYS)} or column"
        for key, what in (("index", "an element of an OPC UA array"), ("field", "a member of an OPC UA structure")):
            if key in raw and "node" not in raw:
                yield (key,), f"picks {what}; give node, or remove it"
        if "column" not in raw:
            for key in raw.keys() & {"column_scale", "column_offset"}:
                yield (key,), f"is for the values of a file; give column, or use {key.removeprefix('column_')}"
        if "bit" in raw and not raw.keys().isdisjoint(BIT_TABLES):
            yield ("bit",), "picks one bit of a register, and a coil or a discrete input is one already; remove it"

    @field_validator("field")
    @classmethod
    def _is_a_path(cls, field: str) -> str:
        try:
            field_steps(field.replace("{n}", "1") if issubclass(cls, CellSignals) else field)
        except ValueError:
            raise ValueError('should name members from the outermost, as in "Stack.Amps" or "Cells[0].Volts"') from None
        return field

    def conflicts(self) -> Iterator[Mistake]:
        yield from super().conflicts()
        if self.range and self.range[0] >= self.range[1]:
            yield ("range",), "should be [lowest, highest]"
        bits = 16 * len(self.registers)
        if "int" in self.raw_type and self.table:
            for sentinel in self.sentinels:
                if sentinel % 1 or not -(2 ** (bits - 1)) <= sentinel < 2**bits:
                    yield ("sentinels",), f"no {self.raw_type} is ever {sentinel:g}; give the raw value, before scale"
        if self.bit is not None and self.table:
            if "int" not in self.raw_type:
                yield ("bit",), f'a {self.type} has no bits to pick; give type = "uint16", or a wider integer'
            elif self.bit >= bits:
                yield ("bit",), f"a {self.raw_type} has the bits 0 to {bits - 1}, counted from the lowest"
        if self.exponent:
            if not self.table or getattr(self.exponent, self.table, None) is None:
                yield ("exponent",), "is read in one request with its value, so both must be registers of one table"
            elif self.exponent.address in self.registers:
                yield ("exponent",), f"lies within the value itself, which takes up {self.place}"

    @property
    def request(self) -> Sequence[int]:
        """The wire addresses that one request must cover, so that the value and its exponent are of one moment."""
        if not self.exponent:
            return self.registers
        ends = self.registers.start, self.registers[-1], self.exponent.address
        return range(min(ends), max(ends) + 1)

    @property
    def place(self) -> str:
        picks = (("field", self.field), ("index", self.index), ("bit", self.bit))
        return " ".join([super().place, *(f"{key} {value}" for key, value in picks if value is not None)])


class CellSignals(Signal):
    """A run of cells: consecutive registers, the elements of an array, or names with `{n}` for 1, 2, ..."""

    count: Annotated[Whole, Field(ge=1, le=MOST_CELLS)] = 1

    def conflicts(self) -> Iterator[Mistake]:
        yield from super().conflicts()
        if self.count > 1 and self.column and "{n}" not in self.column:
            yield ("column",), 'needs {n} where the number of the cell stands, as in "U{n} (V)"'
        stop = self.registers.start + self.count * len(self.registers)
        if stop > 65536:
            yield ("count",), "runs past the last register, 65535"
        if self.exponent and self.registers.stop <= self.exponent.address < stop:
            yield ("exponent",), f"lies among the cells, whose last register is {stop - 1}"

    def expand(self) -> Iterator[Signal]:
        names = {key: text for key in ("column", "node", "field") if (text := getattr(self, key))}
        is_array = self.node and "{n}" not in self.node + (self.field or "") and self.count > 1
        for place in range(self.count):
            own: dict[str, Any] = {key: text.replace("{n}", str(place + 1)) for key, text in names.items()}
            if self.table:
                own[self.table] = self.registers.start + place * len(self.registers)
            elif is_array:
                own["index"] = (self.index or 0) + place
            yield self.model_copy(update=own | {"count": 1})


class Channel(NamedTuple):
    """One value that a stack reads."""

    kind: str  # a key of `Signals`
    name: str  # the same, but several of a kind are numbered: cell_voltages.1, cell_voltages.2, ...
    signal: Signal

    @property
    def conversion(self) -> Conversion:
        return units_of(self.kind).get(self.signal.unit or "", Conversion())

    def standard(self, value: float) -> float:
        """In the standard unit. A state code becomes a flag."""
        factor, shift = self.conversion
        return float(value in self.signal.values) if self.signal.values else value * factor + shift

    @property
    def standard_unit(self) -> str:
        return next(iter(units_of(self.kind)), self.signal.unit or "")


@with_keys(dict.fromkeys(KINDS, Signal))
class Signals(Table):
    current: Signal | None = None
    voltage: Signal | None = None
    temperature: Signal | tuple[Signal, ...] | None = None
    operating_hours: Signal | None = None
    health: Signal | None = None
    running: Signal | None = None  # a flag: 0 while the stack is stopped
    cell_voltages: tuple[CellSignals, ...] = ()

    @classmethod
    def rules(cls, raw: Raw) -> Iterator[Mistake]:
        for kind, signal in raw_signals(raw):
            unit, units = signal.get("unit"), units_of(kind)
            if units and isinstance(unit, str) and unit not in units:
                yield (kind, "unit"), f"{unit!r} is not a unit of {kind}; choose from {', '.join(units)}"
            if kind in ("running", "starts") and unit is not None:
                yield (kind, "unit"), f"a {'flag' if kind == 'running' else 'count'} has no unit; remove it"
            if "values" in signal and (kind != "running" or not signal["values"]):
                yield (kind, "values"), "is for signals.running, and lists the state codes under which the stack runs"
        if isinstance(several := raw.get("temperature"), list) and not 0 < len(several) <= _MOST_THERMOMETERS:
            yield ("temperature",), f"should list 1 to {_MOST_THERMOMETERS} thermometers"

    @field_validator("temperature", mode="wrap")
    @classmethod
    def _one_thermometer_or_several(cls, raw: Any, validate: ValidatorFunctionWrapHandler) -> Any:
        """Left to itself, a union reports each mistake once for each of its members."""
        if isinstance(raw, list | tuple):
            return TypeAdapter(tuple[Signal, ...]).validate_python(raw)
        return Signal.model_validate(raw) if raw is not None else None

    @field_validator("cell_voltages", mode="before")
    @classmethod
    def _one_run_or_several(cls, raw: Any) -> Any:
        return [raw] if isinstance(raw, dict) else raw

    def of(self, kind: str) -> tuple[Signal, ...]:
        mapped = getattr(self, kind)
        return (mapped,) if isinstance(mapped, Signal) else mapped or ()

    def channels(self) -> list[Channel]:
        """Every mapped value, in the order that sources, files and `Sampler` share."""
        mapped = [(kind, self.of(kind)) for kind in KINDS]
        mapped.append(("cell_voltages", tuple(cell for run in self.cell_voltages for cell in run.expand())))
        return [
            Channel(kind, kind if isinstance(getattr(self, kind), Signal) else f"{kind}.{number}", signal)
            for kind, signals in mapped
            for number, signal in enumerate(signals, 1)
        ]


def raw_signals(signals: Raw) -> Iterator[tuple[str, Raw]]:
    """Each table under `signals` as it was typed, with its kind."""
    for kind, entry in signals.items():
        for signal in entry if isinstance(entry, list) else [entry]:
            if isinstance(signal, dict):
                yield kind, signal
