"""Checks that write-back targets cannot harm what the agent or the controller reads."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping

from edge_agent.config.forecast import quantile_name
from edge_agent.config.nodes import node_parts
from edge_agent.config.signals import Address, Signal, Target
from edge_agent.config.sources import SourceSettings
from edge_agent.config.stack import StackSettings
from edge_agent.core.errors import suggest
from edge_agent.core.schema import Mistake

_FLAGS = ("valid", "heartbeat")


def quantile_keys(stack: StackSettings) -> dict[str, float]:
    """Each configured quantile's level, by its key in `write_back`."""
    return {f"rul_{quantile_name(level).lower()}": level for level in stack.forecast.quantiles}


def write_back_conflicts(
    stacks: Mapping[str, StackSettings], sources: Mapping[str, SourceSettings]
) -> Iterator[Mistake]:
    if not any(stack.write_back for stack in stacks.values()):
        return
    users: dict[Hashable, list[tuple[int | str, str]]] = defaultdict(list)  # of each place: a namespace and a key
    for name, stack in stacks.items():
        if stack.source is not None:
            for channel in stack.signals.channels():
                for place, namespace in _places(sources[stack.source].device, channel.signal):
                    users[place].append((namespace, f"stacks.{name}.signals.{channel.name}"))
    for name, stack in stacks.items():
        if stack.source is None:
            if stack.write_back:
                yield ("stacks", name, "write_back"), "there is no controller to write to; give the stack a source"
            continue
        source = sources[stack.source]
        for key, target in stack.write_back.items():
            path = ("stacks", name, "write_back", key)
            for text in _misuse(key, target, stack, source):
                yield path, text
            overwritten = []
            for place, own in _places(source.device, target):
                # Only the server knows whether a URI and an index are the same namespace, so assume that they are.
                overwritten += [user for other, user in users[place] if other == own or type(other) is not type(own)]
                users[place].append((own, ".".join(path)))
            if overwritten:
                yield path, f"would overwrite {overwritten[0]}; choose a place of its own"


def _misuse(key: str, target: Target, stack: StackSettings, source: SourceSettings) -> Iterator[str]:
    known = ["rul_mean", *quantile_keys(stack), *_FLAGS]
    if key not in known:
        unlisted = key.startswith("rul_p") and key[5:6].isdigit()
        remedy = f"add it to forecast.quantiles, or choose from {', '.join(known)}" if unlisted else suggest(key, known)
        yield f"unknown key; {remedy}"
    wanted = "node" if source.protocol == "opcua" else "holding"
    if (target.node is None) == (wanted == "node"):
        yield f"source {stack.source!r} speaks {source.protocol}, so give {wanted}"
    elif target.coil is not None and key not in _FLAGS:
        yield "is a number, and a coil holds one bit; give holding"
    if key in _FLAGS and (target.scale, target.offset) != (1, 0):
        yield "is written as it is; remove scale and offset"


def _places(device: Hashable, address: Address) -> list[tuple[Hashable, int | str]]:
    """The registers, coil or node that it takes up, each with its namespace."""
    if address.node:
        namespace, identifier = node_parts(address.node)
        return [((device, identifier), namespace)]
    exponents = [address.exponent.address] if isinstance(address, Signal) and address.exponent else []
    return [((device, address.table, register), 0) for register in (*address.registers, *exponents)]
