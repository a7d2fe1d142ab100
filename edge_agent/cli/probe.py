import asyncio
from argparse import Namespace
from collections.abc import Iterator

from edge_agent.cli.arguments import CONFIG, argument, command
from edge_agent.cli.shared import aligned
from edge_agent.config.load import load_config
from edge_agent.config.nodes import node_parts
from edge_agent.config.root import Config
from edge_agent.config.signals import TABLES, Signal
from edge_agent.config.sources import OpcuaSource
from edge_agent.core.errors import Failure, Refusal, suggest
from edge_agent.io.logs import configure_logs
from edge_agent.io.sources.base import LinkError
from edge_agent.tools.probe.survey import Finding, StackSurvey, survey

_LONGEST_VALUE = 40
_BRANCHES_SHOWN = 10


@command(
    CONFIG,
    argument("--write", action="store_true", help="also write to each write-back target what it holds"),
    argument("--browse", metavar="SOURCE", help="list the numeric variables of an OPC UA source instead"),
    argument("--under", metavar="NODE", help="browse only below this node"),
)
def probe(args: Namespace) -> None:
    config = load_config(args.config)
    configure_logs()
    if args.browse is not None:
        _browse(config, args.browse, args.under)
    elif args.under is not None:
        raise Refusal("--under narrows a browse; add --browse SOURCE")
    else:
        _survey(config, args.write)


def _survey(config: Config, write: bool) -> None:
    surveys = asyncio.run(survey(config, write=write))
    if not surveys:
        raise Refusal('no stack has a source, so there is nothing to read; add source = "NAME" to one')
    for name, surveyed in surveys.items():
        print(f"Stack {name}, from source {config.stacks[name].source}", *_stack_lines(surveyed), "", sep="\n")
    findings = [finding for surveyed in surveys.values() for finding in surveyed.findings]
    counts = {
        "stacks with no link": sum(bool(surveyed.no_link) for surveyed in surveys.values()),
        "faults of sources": sum(remark.is_fault for surveyed in surveys.values() for remark in surveyed.remarks),
        "bad signals": sum(finding.verdict == "bad" for finding in findings),
        "suspect signals": sum(finding.verdict == "suspect" for finding in findings),
    }
    if any(counts.values()):
        print(end="", flush=True)  # the summary goes to another stream, and should come last
        raise Failure("; ".join(f"{what}: {count}" for what, count in counts.items() if count))
    print("Every signal is plausible. Compare the values with the controller's own display.")


def _stack_lines(surveyed: StackSurvey) -> Iterator[str]:
    if surveyed.no_link:
        yield f"  no link: {surveyed.no_link}"
        return
    for remark in surveyed.remarks:
        yield f"  source: {remark.text}"
    heading, *rows = aligned([("signal", "where", "raw", "value", "verdict"), *map(_cells, surveyed.findings)])
    yield f"  {heading}"
    for row, finding in zip(rows, surveyed.findings, strict=True):
        yield f"  {row}"
        for place, fix in enumerate(finding.fixes()):
            result = f"{fix.value:.6g} {finding.channel.standard_unit}".strip()
            lead = "or" if place else "check" if finding.verdict == "ok" else "likely"
            yield f"      {lead}: {fix.mistake}; {fix.change} gives {result}"
    if surveyed.at_rest:
        yield "  The stack is at rest, which hides most mistakes of scale. Probe again under load."


def _cells(finding: Finding) -> tuple[str, ...]:
    channel, reading = finding.channel, finding.reading
    raw = " ".join(f"{word:04X}" for word in reading.raw) if isinstance(reading.raw, tuple) else _brief(reading.raw)
    value = "-" if reading.problem else f"{reading.value:.7g} {channel.signal.unit or channel.standard_unit}".strip()
    reason = finding.reason.removeprefix(f"{channel.signal.place} ")
    return channel.name, _where(channel.signal), raw, value, f"{finding.verdict}: {reason}".removesuffix(": ")


def _where(signal: Signal) -> str:
    """With the number that a manual would give it."""
    return f"{signal.place} ({TABLES[signal.table]}{signal.registers.start + 1:04})" if signal.table else signal.place


def _browse(config: Config, name: str, under: str | None) -> None:
    from edge_agent.tools.probe.browse import MOST_NODES, OBJECTS, browse  # a Modbus plant need not wait for asyncua

    servers = {name: source for name, source in config.sources.items() if isinstance(source, OpcuaSource)}
    if name not in servers:
        remedy = suggest(name, servers) if servers else 'add one with protocol = "opcua"; Modbus cannot be browsed'
        raise Refusal(f"there is no OPC UA source {name!r}; {remedy}")
    try:
        node_parts(under or OBJECTS)
    except ValueError:
        raise Refusal(f"--under {under} is not a node id; write it as the list shows it, in quotes") from None
    try:
        browsed = asyncio.run(browse(servers[name], config, under or OBJECTS))
    except LinkError as error:
        raise Failure(str(error)) from None
    rows = [
        (c.path, c.type, f"{_brief(c.value)} {c.unit}" if c.status == "Good" else c.status, c.guess, c.node)
        for c in browsed.candidates
    ]
    print(*aligned([("path", "type", "value", "may be", "node"), *rows]), sep="\n")
    if browsed.unexplored:
        print(f"\nStopped after {MOST_NODES} nodes. Choose a branch with --under NODE, such as:")
        print(*aligned([(f"  {path}", node) for node, path in browsed.unexplored[:_BRANCHES_SHOWN]]), sep="\n")


def _brief(value: object) -> str:
    if isinstance(value, list):
        return f"{len(value)} values" + (f", first {_brief(value[0])}" if value else "")
    return "-" if value is None else f"{value:.7g}" if isinstance(value, float) else str(value)[:_LONGEST_VALUE]
