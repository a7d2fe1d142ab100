"""The `[mqtt]` table."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from edge_agent.config.secret import Secret
from edge_agent.config.server import OR_ALLOW_INSECURE, Host, is_loopback
from edge_agent.core.schema import FilePath, Flag, Mistake, Positive, Raw, Table, Whole, together

PLAIN_PORT, TLS_PORT = 1883, 8883
_TLS_KEYS = ("ca_file", "certificate")


def _printable(text: str) -> str:
    if not text.strip() or not text.isprintable() or len(text) > 200:
        raise ValueError("should be 1 to 200 printable characters")
    return text


_Name = Annotated[str, AfterValidator(_printable)]


class MqttSettings(Table):
    host: Host = "127.0.0.1"
    port: Annotated[Whole, Field(ge=1, le=65535)] | None = None
    group: _Name
    node: _Name
    format: Literal["sparkplug", "json"] = "sparkplug"
    primary_host: _Name | None = None
    retain: Flag = True  # of the JSON that tells the present state
    client_id: _Name | None = None
    interval_s: Annotated[Positive, Field(ge=0.5, le=86400)] = 10.0  # for values that change with every poll
    backlog_per_s: Annotated[Positive, Field(ge=1, le=10_000)] = 100.0  # stored bins and events
    encrypt: Flag | None = None  # by default, beyond loopback or when there is a certificate
    allow_insecure: Flag = False
    ca_file: FilePath | None = None
    certificate: FilePath | None = None
    private_key: FilePath | None = None
    user: _Name | None = None
    password: Secret | None = None

    @classmethod
    def rules(cls, raw: Raw) -> Iterator[Mistake]:
        yield from together(raw, "password", "user") if "password" in raw else ()
        yield from together(raw, "certificate", "private_key")

    def conflicts(self) -> Iterator[Mistake]:
        if self.primary_host and self.format != "sparkplug":
            yield ("primary_host",), 'belongs to Sparkplug; remove it, or set format = "sparkplug"'
        off = "allow_insecure" if self.allow_insecure else "encrypt" if self.encrypt is False else ""
        if off and (asking := [key for key in ("encrypt", *_TLS_KEYS) if getattr(self, key)]):
            yield (off,), f"turns off the TLS that {asking[0]} asks for; remove one"
        elif not (self.allow_insecure or is_loopback(self.host)):
            if self.encrypt is False:
                yield ("encrypt",), f"anyone on the way could read the data; {OR_ALLOW_INSECURE}"
            elif self.port == PLAIN_PORT and not self._asks_for_tls:
                remedy = f"use the broker's TLS port, usually {TLS_PORT}, or set allow_insecure = true"
                yield ("port",), f"is MQTT's port without TLS, which a broker beyond loopback needs; {remedy}"

    @property
    def _asks_for_tls(self) -> bool:
        return bool(self.encrypt or self.ca_file or self.certificate)

    @property
    def encrypted(self) -> bool:
        return self._asks_for_tls or not (self.allow_insecure or is_loopback(self.host))

    @property
    def broker_port(self) -> int:
        return self.port or (TLS_PORT if self.encrypted else PLAIN_PORT)
