"""What a Modbus device needs of its master. Each key is tried out, and named if it helps."""

import asyncio
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from typing import NamedTuple

from edge_agent.config.root import Config
from edge_agent.config.signals import Signal, Target
from edge_agent.config.sources import ModbusTcpSource
from edge_agent.io.sources import sources_for
from edge_agent.io.sources.base import LinkError, Source

# The pauses to try, the likeliest first. The last is as long as any device is known to need.
PAUSES: Sequence[Mapping[str, float]] = (
    {"request_gap_s": 0.05},
    {"request_gap_s": 0.5},
    {"connect_delay_s": 1},
    {"connect_delay_s": 5},
    {"connect_delay_s": 5, "request_gap_s": 0.5},
)
_MARGIN = 2  # over a pause that worked once


class Remark(NamedTuple):
    text: str
    is_fault: bool = True


def with_keys(config: Config, name: str, keys: Mapping[str, object]) -> Config:
    """The configuration, with other values in one source's table."""
    return config.model_copy(update={"sources": config.sources | {name: config.sources[name].model_copy(update=keys)}})


@asynccontextmanager
async def opened(name: str, signals: Sequence[Signal], config: Config) -> AsyncIterator[Source]:
    source = sources_for({name: signals}, config)[name]
    try:
        yield source
    finally:
        await source.close()


async def needed_pauses(name: str, signal: Signal, config: Config) -> dict[str, float]:
    """For a device that has lost a request. Empty if it needs none, or if none helps."""

    async def loses_nothing(pauses: Mapping[str, float]) -> bool:
        await asyncio.sleep(PAUSES[-1]["request_gap_s"])  # after the last trial's last reply
        with suppress(LinkError):
            async with opened(name, [signal], with_keys(config, name, {"retries": 0, **pauses})) as source:
                for _ in range(3):
                    await source.read()
            return True
        return False

    if await loses_nothing({}) or not await loses_nothing(PAUSES[-1]):
        return {}
    for pauses in PAUSES[:-1]:
        if await loses_nothing(pauses):
            break
    else:
        pauses = PAUSES[-1]
    return {key: _MARGIN * seconds for key, seconds in pauses.items()}


async def sharing(name: str, signal: Signal, config: Config) -> list[Remark]:
    """Whether the device has room for another master while the agent holds a connection."""
    settings = config.sources[name]
    if not (isinstance(settings, ModbusTcpSource) and settings.keep_connection):
        return []
    config = with_keys(config, name, {"retries": 0})
    async with opened(name, [signal], config) as first, opened(name, [signal], config) as second:
        try:
            await first.read()
        except LinkError:
            return []
        await asyncio.sleep(settings.request_gap_s)
        try:
            await second.read()
        except LinkError:
            remedy = "if a SCADA or another master needs it too, set keep_connection = false"
            return [Remark(f"the device takes no second connection; {remedy}", is_fault=False)]
    return []


async def writing(name: str, targets: Mapping[str, Target], config: Config) -> list[Remark]:
    """Writes to each target what it holds already."""
    unscaled = {key: target.model_copy(update={"scale": 1.0, "offset": 0.0}) for key, target in targets.items()}
    signals = [Signal.model_construct(**dict(target)) for target in unscaled.values()]
    remarks = []
    async with opened(name, signals, config) as source:
        try:
            for (key, target), reading in zip(unscaled.items(), (await source.read()).by_channel(), strict=True):
                if reading.problem:
                    remarks.append(Remark(f"{key} was not written, since {reading.problem}"))
                else:
                    await source.write([(target, reading.value)])
        except LinkError as error:
            remarks.append(Remark(str(error)))
    return remarks or [Remark("every write-back target takes a write", is_fault=False)]
