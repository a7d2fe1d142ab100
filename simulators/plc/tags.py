"""The controller's tag list: where each value stands on Modbus and on OPC UA."""

import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import isfinite
from typing import Literal, NamedTuple

NAMESPACE = "urn:edge-sim:plc"
HOURS = "operating_hours"
CELLS = "cell_voltages"
# Each signal by the agent's name for it, with its unit and the name that a `Reading` gives it.
SIGNALS = {
    HOURS: ("h", "operating_hours"),
    "current": ("A", "current_a"),
    "voltage": ("V", "voltage_v"),
    "temperature": ("degC", "temperature_c"),
    "inlet_temperature": ("degC", "inlet_temperature_c"),
    "fuel_flow": ("slpm", "fuel_flow_slpm"),
    "air_flow": ("slpm", "air_flow_slpm"),
    "health": ("", "health"),
    "pressure": ("bar", "pressure_bar"),
}
NO_DATA = 0xFFFF
_FORMATS = {"uint16": ">H", "float32": ">f", "float64": ">d"}
_FIRST_CELL = 20


class Frame(NamedTuple):
    """The plant at one moment."""

    clock_h: float
    values: dict[str, float]  # by tag name


@dataclass(frozen=True)
class Tag:
    name: str
    node: str
    address: int
    type: str = "float32"
    table: Literal["holding", "input"] = "holding"
    scale: float = 1.0  # of a register; a node holds the value itself
    unit: str = ""
    column: str = ""  # in a file

    @property
    def registers(self) -> range:
        return range(self.address, self.address + struct.calcsize(_FORMATS[self.type]) // 2)

    def encode(self, value: float, order: str = "ABCD") -> list[int]:
        raw = value / self.scale
        if self.type == "uint16":
            raw = min(max(round(raw), 0), NO_DATA) if isfinite(raw) else NO_DATA
        words = struct.unpack(f"{'<' if order in ('BADC', 'DCBA') else '>'}{len(self.registers)}H", self._pack(raw))
        return list(words[::-1] if order in ("CDAB", "DCBA") else words)

    def decode(self, words: list[int]) -> float:
        return float(struct.unpack(_FORMATS[self.type], struct.pack(f">{len(words)}H", *words))[0]) * self.scale

    def _pack(self, raw: float) -> bytes:
        try:
            return struct.pack(_FORMATS[self.type], raw)
        except OverflowError:
            return struct.pack(_FORMATS[self.type], raw * float("inf"))


TRUTH = (
    Tag("true_rul_h", "Truth.RUL", 0, table="input"),
    Tag("true_rated_voltage_v", "Truth.RatedVoltage", 2, table="input"),
)
# Each is named for its key in the agent's `write_back` table.
WRITABLE = (
    Tag("rul_p50", "WriteBack.RUL.P50", 200),
    Tag("rul_p05", "WriteBack.RUL.P05", 202),
    Tag("valid", "WriteBack.Valid", 204, "uint16"),
    Tag("heartbeat", "WriteBack.Heartbeat", 205, "uint16"),
)


def signal_tags(columns: dict[str, str], register_type: str) -> Iterator[Tag]:
    """The signals that `columns` names, packed from register 0 so that one request reads them all."""
    address = 0
    for name, (unit, _) in SIGNALS.items():
        if name in columns:
            node = f"Stack.{name.title().replace('_', '')}"
            yield (tag := Tag(name, node, address, register_type, unit=unit, column=columns[name]))
            address = tag.registers.stop


def cell_tags(cells: int) -> Iterable[Tag]:
    return (
        Tag(f"{CELLS}.{n}", f"Stack.Cell{n}", _FIRST_CELL + n - 1, "uint16", scale=1e-4, unit="V", column=f"cell{n}_v")
        for n in range(1, cells + 1)
    )
