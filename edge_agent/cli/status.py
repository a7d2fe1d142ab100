import asyncio
import logging
from argparse import Namespace
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import groupby
from typing import Any, NamedTuple

from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256

from edge_agent.cli.arguments import CONFIG, command
from edge_agent.config.load import load_config
from edge_agent.config.root import Config
from edge_agent.core.errors import Failure
from edge_agent.core.status import QUARTERS, Input
from edge_agent.io.cancelling import cancellable
from edge_agent.io.outputs.tags import AGENT, NAMESPACE_INDEX, SPARES, Tag, all_tags, stack_path
from edge_agent.io.pki import kept_certificate

_TIMEOUT_S = 5
_TAGS_PER_READ = 1000
_STALLED_AFTER_S = 60  # on top of three poll intervals


class _Reading(NamedTuple):
    stack: str | None
    tag: Tag
    data: Any  # a DataValue


@command(CONFIG)
def status(args: Namespace) -> None:
    config = load_config(args.config)
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    endpoint = config.opcua_server.local_endpoint
    try:
        readings = asyncio.run(cancellable(_read(config)))
    except (OSError, TimeoutError):
        raise Failure(f"no agent answers at {endpoint}; start it with `edge-agent run {args.config}`") from None
    except ua.uaerrors.UaError as error:
        raise Failure(f"the server at {endpoint} refused ({error}); does the agent run with {args.config}?") from None
    if any(reading.data.StatusCode.value == ua.StatusCodes.BadNodeIdUnknown for reading in readings):
        raise Failure(f"the server at {endpoint} lacks tags of {args.config}; if that has changed, `reload` it")
    spares = {tag.name: data.Value.Value for _, tag, data in readings if tag.name.startswith(f"{SPARES}.")}
    for stack, own in groupby((each for each in readings if each.tag.name not in spares), lambda each: each.stack):
        print(AGENT if stack is None else stack_path(stack))
        for _, tag, data in own:
            status = "" if data.StatusCode.is_good() else data.StatusCode.name
            print(f"  {tag.name:<29} {_shown(tag, data.Value.Value):<20} {status}".rstrip())
    print(*_spares_table(spares, len(config.stacks)), sep="\n")
    if faults := list(_faults(readings, config.agent.poll_interval_s)):
        raise Failure("\n".join(faults))


async def _read(config: Config) -> list[_Reading]:
    settings, tags = config.opcua_server, list(all_tags(config))
    client = Client(settings.local_endpoint, timeout=_TIMEOUT_S, watchdog_intervall=_TIMEOUT_S)
    if settings.encrypted:
        # The server admits the holder of its own key, and that key proves the server in turn.
        own = kept_certificate(config.agent.state_dir / "pki", "server")
        if own is None:
            raise Failure(f"no agent has served from {config.agent.state_dir}; start it with `edge-agent run`")
        client.application_uri = own.application_uri
        await client.set_security(SecurityPolicyBasic256Sha256, own.der, own.key_path, server_certificate=own.der)
        if settings.users:
            client.set_user("status")
    paths: list[Any] = [path for path, _, _ in tags]
    nodes = [client.get_node(ua.NodeId(path, ua.Int16(NAMESPACE_INDEX))) for path in paths]
    values: list[ua.DataValue] = []
    async with client:
        for first in range(0, len(nodes), _TAGS_PER_READ):
            values += await client.read_attributes(nodes[first : first + _TAGS_PER_READ])
    return [_Reading(stack, tag, data) for (_, stack, tag), data in zip(tags, values, strict=True)]


def _shown(tag: Tag, value: Any) -> str:
    if value is None:
        return "-"
    if tag.states:
        return tag.state_names[int(value)]
    if tag.data_type == "DateTime":
        return f"{value:%Y-%m-%d %H:%M} UTC"
    if tag.data_type == "Double":
        return f"{value:.6g} {tag.unit}"
    return str(value).lower() if tag.data_type == "Boolean" else str(value)


def _spares_table(values: dict[str, Any], stacks: int) -> Iterator[str]:
    if (left_out := values[f"{SPARES}.LeftOut"]) >= stacks:
        yield "Nothing is known yet of when these stacks will end. A data sheet's expected_life_h would tell."
        return
    yield "Stacks that will end: expected, and at most (nine times in ten)"
    yield f"  {'Quarter from now':<18}{'In that quarter':>20}{'Total by its close':>24}"
    for number in range(1, QUARTERS + 1):
        within, total = (
            f"{values[f'{path}Expected']:.1f}, at most {values[f'{path}AtMost']}"
            for path in (f"{SPARES}.Q{number}.", f"{SPARES}.Q{number}.Total")
        )
        yield f"  {number:<18}{within:>20}{total:>24}"
    if left_out:
        yield f"  Left out, since nothing is known yet of their end: {left_out}"


def _faults(readings: list[_Reading], poll_interval_s: float) -> Iterator[str]:
    for stack, tag, data in readings:
        if tag.name == "Input" and data.Value.Value == Input.NO_LINK:
            yield f"stack {stack} has no link; `edge-agent probe` shows why"
        elif tag.name == "Heartbeat":
            silent_s = (datetime.now(UTC) - data.SourceTimestamp).total_seconds()
            if silent_s > _STALLED_AFTER_S + 3 * poll_interval_s:
                yield f"the agent's last cycle was {silent_s:.0f} s ago; restart it"
