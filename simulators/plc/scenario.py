"""The scenario file: which faults happen, and when."""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

import tomli
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from simulators.files import Refusal, open_text
from simulators.plc.link import MODBUS, MODBUS_SOCKETS, OPCUA, PROTOCOLS, RTU

LONGEST_FILE = 2**20


class Kind(NamedTuple):
    protocols: tuple[str, ...]
    needs: tuple[str, ...] = ()
    takes: tuple[str, ...] = ()


KINDS = {
    "value": Kind(PROTOCOLS, ("signal", "value")),
    "offset": Kind(PROTOCOLS, ("signal", "value")),
    "freeze": Kind(PROTOCOLS, takes=("signal",)),
    "counter_reset": Kind(PROTOCOLS),
    "counter_wrap": Kind(PROTOCOLS, ("hours",)),
    "outage": Kind(PROTOCOLS),
    "silence": Kind(PROTOCOLS),
    "late_reply": Kind(PROTOCOLS, ("delay_s",)),
    "read_limit": Kind(PROTOCOLS, ("most",)),
    "zeros": Kind(PROTOCOLS),
    "connection_limit": Kind((*MODBUS_SOCKETS, *OPCUA), ("most",)),
    "byte_order": Kind(MODBUS, ("order",), ("signal",)),
    "address_shift": Kind(MODBUS, ("registers",)),
    "no_gaps": Kind(MODBUS),
    "unit_off": Kind(MODBUS, ("unit",)),
    "exception": Kind(MODBUS, ("code",), ("every",)),
    "lost_reply": Kind(MODBUS, ("every",)),
    "deaf_after_connect": Kind(MODBUS_SOCKETS, ("delay_s",)),
    "deaf_after_reply": Kind(MODBUS, ("delay_s",)),
    "silent_gaps": Kind(MODBUS),
    "write_function": Kind(MODBUS, ("function",)),
    "short_reply": Kind(MODBUS),
    "wrong_unit": Kind(MODBUS),
    "wrong_transaction": Kind(("modbus-tcp",)),
    "bad_crc": Kind(RTU),
    "echo": Kind(RTU),
    "status": Kind(OPCUA, ("status",), ("signal",)),
    "namespace_shift": Kind(OPCUA),
    "untrusted": Kind(OPCUA),
    "new_certificate": Kind(OPCUA),
    "expired_certificate": Kind(OPCUA),
}
_TIMING = ("kind", "at_h", "for_h", "for_s")
_Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class Fault(BaseModel):
    model_config = ConfigDict(frozen=True, strict=True, extra="allow")  # `_mistakes` words the extra keys better

    kind: str
    at_h: Annotated[float, Field(ge=0, allow_inf_nan=False)] = 0.0
    for_h: _Positive | None = None
    for_s: _Positive | None = None
    signal: str | None = None
    value: float = 0.0
    hours: _Positive = 1.0
    delay_s: _Positive = 1.0
    most: Annotated[int, Field(ge=1, le=65535)] = 1
    order: Literal["ABCD", "CDAB", "BADC", "DCBA"] = "ABCD"
    registers: Annotated[int, Field(ge=-65535, le=65535)] = 0
    unit: Annotated[int, Field(ge=1, le=247)] = 1
    code: Annotated[int, Field(ge=1, le=255)] = 4
    status: str = "Good"
    every: Annotated[int, Field(ge=1)] = 1
    function: Literal[6, 16] = 16

    def touches(self, tag_name: str) -> bool:
        return self.signal in (None, tag_name)


def load_scenario(path: Path, protocol: str, signals: Collection[str]) -> list[Fault]:
    with open_text(path) as file:
        text = file.read(LONGEST_FILE + 1)
    if len(text) > LONGEST_FILE:
        raise Refusal(f"{path}: a scenario is at most {LONGEST_FILE >> 20} MiB; is this the right file?")
    try:
        tables = tomli.loads(text)
    except (tomli.TOMLDecodeError, RecursionError) as error:
        raise Refusal(f"{path}: {error}; TOML wants key = value, with text in straight quotes") from None
    if tables.keys() != {"fault"} or not isinstance(tables["fault"], list):
        raise Refusal(f"{path}: a scenario holds [[fault]] tables, in double brackets, and nothing else")
    faults, mistakes = [], []
    for number, table in enumerate(tables["fault"], 1):
        try:
            faults.append(Fault.model_validate(table))
            found = list(_mistakes(faults[-1], protocol, signals))
        except ValidationError as error:
            found = [": ".join([*map(str, each["loc"][:1]), each["msg"].lower()]) for each in error.errors()]
        mistakes += [f"{path}: fault {number}: {text}" for text in found]
    if mistakes:
        raise Refusal("\n".join(mistakes))
    return faults


def _mistakes(fault: Fault, protocol: str, signals: Collection[str]) -> Iterator[str]:
    possible = [name for name, kind in KINDS.items() if protocol in kind.protocols]
    if fault.kind not in possible:
        yield f"kind: {fault.kind!r} is not a fault of {protocol}; choose from {', '.join(possible)}"
        return
    kind, given = KINDS[fault.kind], fault.model_fields_set
    known = (*_TIMING, *kind.needs, *kind.takes)
    yield from (f"{key}: is missing; {fault.kind} needs it" for key in kind.needs if key not in given)
    yield from (f"{key}: unknown key; {fault.kind} takes {', '.join(known)}" for key in sorted(given - set(known)))
    if fault.for_h and fault.for_s:
        yield "for_s: give only one of for_h and for_s"
    if fault.signal is not None and fault.signal not in signals:
        yield f"signal: {fault.signal!r} is not served; choose from {', '.join(signals)}"
    if fault.kind == "status":
        from asyncua.ua.status_codes import StatusCodes  # slow to import, and only OPC UA needs it

        if not isinstance(getattr(StatusCodes, fault.status, None), int):
            yield f"status: {fault.status!r} is no OPC UA status; try UncertainLastUsableValue or BadSensorFailure"
