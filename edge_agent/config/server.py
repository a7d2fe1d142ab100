"""The `[opcua_server]` table."""

import ipaddress
import re
from collections.abc import Iterator
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator, field_validator

from edge_agent.config.secret import Secret
from edge_agent.core.errors import suggest
from edge_agent.core.schema import Flag, Mistake, Table, Text

DEFAULT_PORT = 4840
ANYONE = "*"
OR_ALLOW_INSECURE = "remove this key, or set allow_insecure = true"


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def _host(name: str) -> str:
    if not _address(name) and not (len(name) <= 253 and re.fullmatch(r"[\w-]{1,63}(\.[\w-]{1,63})*", name, re.ASCII)):
        raise ValueError('should be a host name or an IP address, such as "edge-pc" or "10.0.0.5"')
    return name


Host = Annotated[str, AfterValidator(_host)]


def is_loopback(host: str) -> bool:
    address = _address(host)
    return address.is_loopback if address else host.lower() == "localhost"


class ServerSettings(Table):
    endpoint: Text = f"opc.tcp://127.0.0.1:{DEFAULT_PORT}"
    encrypt: Flag | None = None  # by default, beyond loopback or when there are users
    allow_insecure: Flag = False
    names: tuple[Host, ...] = ()  # by which clients reach this machine
    users: dict[Text, Secret] = {}
    may_acknowledge: tuple[Text, ...] = ()  # names of users, or ANYONE

    @field_validator("endpoint")
    @classmethod
    def _is_endpoint(cls, endpoint: str) -> str:
        try:
            url = urlsplit(endpoint)
            if url.scheme == "opc.tcp" and _host(url.hostname or "") and url.port != 0 and "@" not in url.netloc:
                return url.geturl()
        except ValueError:
            pass
        raise ValueError('should be like "opc.tcp://127.0.0.1:4840", with a port from 1 to 65535')

    def conflicts(self) -> Iterator[Mistake]:
        for name in set(self.may_acknowledge) - {ANYONE, *self.users}:
            remedy = suggest(name, self.users) if self.users else f'add it, or write ["{ANYONE}"] for every client'
            yield ("may_acknowledge",), f"{name!r} is not in opcua_server.users; {remedy}"
        if self.allow_insecure and (self.encrypt or self.users):
            need = "users need" if self.users else "encrypt asks for"
            yield ("allow_insecure",), f"turns off the encryption that {need}; remove one"
        elif self.encrypt is False and self.users:
            yield ("encrypt",), "users' passwords would be sent in the clear; remove this key, or the users"
        elif self.encrypt is False and not (self.on_loopback or self.allow_insecure):
            yield ("encrypt",), f"anyone on the network could read the tags; {OR_ALLOW_INSECURE}"

    @property
    def host(self) -> str:
        return urlsplit(self.endpoint).hostname or ""

    @property
    def port(self) -> int:
        return urlsplit(self.endpoint).port or DEFAULT_PORT

    @property
    def on_loopback(self) -> bool:
        return is_loopback(self.host)

    @property
    def encrypted(self) -> bool:
        return not self.allow_insecure and bool(self.encrypt or self.users or not self.on_loopback)

    @property
    def local_host(self) -> str:
        """Where this machine reaches the server."""
        address = _address(self.host)
        return self.host if not (address and address.is_unspecified) else "127.0.0.1" if address.version == 4 else "::1"

    @property
    def local_endpoint(self) -> str:
        host = self.local_host
        return f"opc.tcp://[{host}]:{self.port}" if ":" in host else f"opc.tcp://{host}:{self.port}"
