from contextlib import asynccontextmanager, suppress

import pytest

from edge_agent.io.sources import make_sources
from edge_agent.io.sources.base import LinkError
from tests.support import until

QUICK = "timeout_s = 0.15"


def only(*protocols):
    """For a test of the `device` fixture, which otherwise runs on every kind of Modbus."""
    return pytest.mark.parametrize("device", protocols, indirect=True)


def asked(device):
    """The address and count of each request since the last call."""
    requests, device.requests = device.requests, []
    return [(address, count) for _, _, address, count in requests]


def registers(*addresses, kind="uint16", source="plc"):
    return indicators(*(f"holding = {address}, type = '{kind}'" for address in addresses), source=source)


def indicators(*signals, source="plc"):
    """A stack for each signal, which is given as the inside of its inline table."""
    return "".join(
        f"[stacks.{source}{number}]\nmodel = 'indicator'\nsource = '{source}'\n"
        f"end_of_life.health_above = 1e9\nsignals.health = {{ {signal} }}\n"
        for number, signal in enumerate(signals)
    )


@asynccontextmanager
async def opened(config):
    """The configuration's sources, in its order."""
    sources = list(make_sources(config).values())
    try:
        yield sources
    finally:
        for source in sources:
            await source.close()


async def _read(source):
    return [reading.problem or reading.value for reading in (await source.read()).by_channel()]


async def values(source):
    """Each signal's value or its problem; None while there is no link."""
    with suppress(LinkError):
        return await _read(source)


async def first_values(source):
    try:
        return await until(lambda: values(source))
    except AssertionError:
        await _read(source)  # raises the reason why there is no link
        raise
