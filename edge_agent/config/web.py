"""The `[web]` table."""

import re
from collections.abc import Iterator
from ipaddress import IPv6Address

from pydantic import field_validator

from edge_agent.config.secret import Secret
from edge_agent.config.server import is_loopback
from edge_agent.core.schema import FilePath, Flag, Mistake, Raw, Table, Text, together

_LISTEN = re.compile(r"(?:\[(?P<ipv6>[^\]]+)\]|(?P<name>(?:[\w-]{1,63}\.)*[\w-]{1,63})):(?P<port>\d{1,5})", re.ASCII)


class WebSettings(Table):
    listen: Text = "127.0.0.1:8080"
    certificate: FilePath | None = None  # with it, the server speaks HTTPS alone
    private_key: FilePath | None = None
    users: dict[Text, Secret] = {}
    allow_insecure: Flag = False

    @classmethod
    def rules(cls, raw: Raw) -> Iterator[Mistake]:
        yield from together(raw, "certificate", "private_key")

    def conflicts(self) -> Iterator[Mistake]:
        for name in self.users:
            if ":" in name:
                yield ("users", name), "a browser cannot send a name with a colon; rename it"
        if self.users and not (self.certificate or self.allow_insecure or is_loopback(self.host)):
            remedy = "give certificate and private_key, or set allow_insecure = true"
            yield ("users",), f"their passwords would cross the network in the clear; {remedy}"

    @field_validator("listen")
    @classmethod
    def _is_address(cls, listen: str) -> str:
        found = _LISTEN.fullmatch(listen)
        if not found:
            raise ValueError('should be HOST:PORT, as in "127.0.0.1:8080", "[::1]:8080" or "0.0.0.0:8080"')
        if not 1 <= int(found["port"]) <= 65535:
            raise ValueError("its port should be from 1 to 65535")
        if found["ipv6"]:
            IPv6Address(found["ipv6"])
        return listen

    @property
    def host(self) -> str:
        return self.listen.rpartition(":")[0].strip("[]")

    @property
    def port(self) -> int:
        return int(self.listen.rpartition(":")[2])

    @property
    def url(self) -> str:
        """Where a browser on this machine finds the page."""
        own = {"0.0.0.0": "127.0.0.1", "::": "[::1]"}.get(self.host)
        return f"{'https' if self.certificate else 'http'}://{f'{own}:{self.port}' if own else self.listen}/"
