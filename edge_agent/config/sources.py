"""The `[sources.NAME]` tables."""

import os
import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, ClassVar, Literal, TypeAlias
from urllib.parse import urlsplit

from pydantic import Field, PlainValidator, ValidationInfo, field_validator

from edge_agent.config.secret import Secret
from edge_agent.core.errors import suggest
from edge_agent.core.schema import (
    FilePath,
    Flag,
    Mistake,
    Number,
    Positive,
    Raw,
    Table,
    Text,
    Whole,
    invalid,
    one_of,
    together,
)

OPCUA_PORT = 4840


class _Source(Table):
    USUAL_TIMEOUT_S: ClassVar[tuple[float, float]]  # the shortest and the longest
    SHARED_KEYS: ClassVar[tuple[str, ...]]  # those that belong to the link, and not to one source on it

    timeout_s: Annotated[Positive, Field(le=60)] | None = None

    @property
    def warning(self) -> str:
        """What is likely to be wrong with it, though it may work."""
        return ""

    def timeout_for(self, poll_interval_s: float) -> float:
        """A poll interval, but no less than a busy controller needs, and no more than an operator should wait."""
        shortest_s, longest_s = self.USUAL_TIMEOUT_S
        return self.timeout_s or min(max(poll_interval_s, shortest_s), longest_s)

    @property
    def place(self) -> str:
        """Where it is, for messages."""
        raise NotImplementedError

    @property
    def link(self) -> str:
        """The same for all sources that share a port or a connection."""
        raise NotImplementedError

    @property
    def device(self) -> tuple[str, int]:
        """The same for all sources that see the same registers or nodes."""
        return self.link, 0


class ModbusSource(_Source):
    USUAL_TIMEOUT_S = (1.0, 3.0)

    protocol: str
    unit_id: Annotated[Whole, Field(ge=0, le=255)] = 1
    max_registers: Annotated[Whole, Field(ge=1, le=125)] = 125
    max_gap_registers: Annotated[Whole, Field(ge=0, le=123)] = 0
    retries: Annotated[Whole, Field(ge=0, le=10)] = 2  # of a request that gets no answer, within one poll
    connect_delay_s: Annotated[Number, Field(ge=0, le=30)] = 0.0
    request_gap_s: Annotated[Number, Field(ge=0, le=10)] = 0.0
    keep_connection: Flag = True
    write_function: Whole = 16

    @classmethod
    def rules(cls, raw: Raw) -> Iterator[Mistake]:
        if raw.get("unit_id") == 0 and raw.get("protocol") != "modbus-tcp":
            yield ("unit_id",), "0 is the broadcast address, which no unit answers; give the device's own"

    @field_validator("write_function")
    @classmethod
    def _writes_registers(cls, function: int) -> int:
        if function not in (6, 16):
            raise ValueError("should be 16, which writes a value whole, or 6, which writes one register at a time")
        return function

    @property
    def device(self) -> tuple[str, int]:
        return self.link, self.unit_id

    @property
    def warning(self) -> str:
        is_reserved = self.protocol != "modbus-tcp" and self.unit_id > 247
        return f"unit_id {self.unit_id} is reserved on a serial line, whose units are 1 to 247" if is_reserved else ""


class ModbusTcpSource(ModbusSource):
    SHARED_KEYS = ("protocol",)

    protocol: Literal["modbus-tcp", "modbus-rtu-over-tcp"]
    host: Text
    port: Annotated[Whole, Field(ge=1, le=65535)] = 502

    @field_validator("host")
    @classmethod
    def _is_host(cls, host: str) -> str:
        if re.search(r"[\s/@\[]", host) or host.count(":") == 1:
            raise ValueError('should be a name or an address alone, as in "192.168.0.10"; the port has its own key')
        return host

    @property
    def place(self) -> str:
        return f"{self.host}:{self.port}"

    @property
    def link(self) -> str:
        return _socket_name(self.host, self.port)


class ModbusRtuSource(ModbusSource):
    SHARED_KEYS = ("baudrate", "parity", "stop_bits")

    protocol: Literal["modbus-rtu"]
    port: Annotated[str, Field(pattern=r"^[^\x00]+$")]
    # The defaults are the standard's.
    baudrate: Annotated[Whole, Field(ge=300, le=4_000_000)] = 19200
    parity: Literal["N", "E", "O"] = "E"
    stop_bits: Annotated[Whole, Field(ge=1, le=2)] = 1

    @property
    def place(self) -> str:
        return self.port

    @property
    def link(self) -> str:
        return os.path.normcase(os.path.realpath(self.port))


class OpcuaSource(_Source):
    USUAL_TIMEOUT_S = (3.0, 5.0)
    SHARED_KEYS = (
        *("security", "certificate", "private_key", "accept_expired_certificate"),
        *("user", "password", "user_certificate", "timeout_s"),
    )

    protocol: Literal["opcua"]
    endpoint: Text
    security: Literal["None", "Sign", "SignAndEncrypt"] = "None"
    certificate: FilePath | None = None  # of the application, in place of the one that the agent makes
    private_key: FilePath | None = None
    user: Text | None = None
    password: Secret | None = None
    user_certificate: FilePath | None = None
    user_private_key: FilePath | None = None
    allow_insecure: Flag = False
    accept_expired_certificate: Flag = False  # of the server, if it is trusted already
    subscribe: Flag | None = None  # by default, to the nodes whose values stand still
    history: Flag = False  # read what the agent has missed from the server's own history
    history_days: Annotated[Positive, Field(le=36525)] = 365.0  # how far back, at most

    @classmethod
    def rules(cls, raw: Raw) -> Iterator[Mistake]:
        for pair in ("user", "password"), ("certificate", "private_key"), ("user_certificate", "user_private_key"):
            yield from together(raw, *pair)
        yield from one_of(raw, "user", "user_certificate", required=False)
        if raw.get("security", "None") == "None":
            for key in raw.keys() & {"certificate", "user_certificate"}:
                yield (key,), 'needs security = "Sign" or "SignAndEncrypt"'
            if raw.get("accept_expired_certificate") is True:
                remedy = 'set security = "Sign" or "SignAndEncrypt", or remove it'
                yield ("accept_expired_certificate",), f"has no effect where no certificate is checked; {remedy}"
            if "user" in raw and raw.get("allow_insecure") is not True:
                remedy = 'set security = "SignAndEncrypt", or allow_insecure = true'
                yield ("user",), f"the password would go to a server that is not verified; {remedy}"

    @field_validator("endpoint")
    @classmethod
    def _is_endpoint(cls, endpoint: str) -> str:
        if "@" in endpoint:
            raise ValueError("must not hold a user or a password; they have their own keys")
        try:
            url = urlsplit(endpoint)
            if url.scheme != "opc.tcp" or not url.hostname or url.port == 0 or re.search(r"\s", url.netloc):
                raise ValueError
        except ValueError:
            raise ValueError('is not an endpoint; write it as "opc.tcp://192.168.0.10:4840"') from None
        return endpoint if url.port else url._replace(netloc=f"{url.netloc.rstrip(':')}:{OPCUA_PORT}").geturl()

    @property
    def place(self) -> str:
        return self.endpoint

    @property
    def link(self) -> str:
        url = urlsplit(self.endpoint)
        return f"opc.tcp://{_socket_name(url.hostname or '', url.port or OPCUA_PORT)}{url.path.rstrip('/')}"


def _socket_name(host: str, port: int) -> str:
    return f"{'127.0.0.1' if host.lower() == 'localhost' else host.lower()}:{port}"


PROTOCOLS: dict[str, type[Table]] = {
    "modbus-tcp": ModbusTcpSource,
    "modbus-rtu": ModbusRtuSource,
    "modbus-rtu-over-tcp": ModbusTcpSource,
    "opcua": OpcuaSource,
}


def _by_protocol(raw: Any, info: ValidationInfo) -> Table:
    if not isinstance(raw, dict) or "protocol" not in raw:
        raise ValueError(f"needs a protocol: one of {', '.join(PROTOCOLS)}")
    protocol = str(raw["protocol"])
    if protocol not in PROTOCOLS:
        raise invalid([(("protocol",), f"{protocol!r} is not known; {suggest(protocol, PROTOCOLS)}")])
    return PROTOCOLS[protocol].model_validate(raw, context=info.context)


SourceSettings: TypeAlias = Annotated[ModbusTcpSource | ModbusRtuSource | OpcuaSource, PlainValidator(_by_protocol)]


def source_conflicts(sources: Mapping[str, SourceSettings]) -> Iterator[Mistake]:
    """Sources that share a link, and disagree on how to open it."""
    first_on: dict[str, str] = {}
    for name, source in sources.items():
        first = first_on.setdefault(source.link, name)
        for key in source.SHARED_KEYS:
            if getattr(source, key) != getattr(sources[first], key):
                yield ("sources", name, key), f"should be as in source {first!r}, since both use {source.place}"
