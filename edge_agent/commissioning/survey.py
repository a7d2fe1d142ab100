"""Read every signal once, and judge it."""

import asyncio
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from math import inf
from typing import Literal

from edge_agent.commissioning.expect import Expected, expectations, is_at_rest, is_garbage
from edge_agent.commissioning.mistakes import Fix, Move, likely_fixes, moves, standard
from edge_agent.config.root import Config
from edge_agent.config.signals import Channel, Signal
from edge_agent.config.stack import StackSettings
from edge_agent.measure.screen import plausible_ranges
from edge_agent.sources import sources_for
from edge_agent.sources.base import LinkError, Reading
from edge_agent.sources.numbers import NO_DATA

Verdict = Literal["ok", "suspect", "bad"]  # the running agent would take a suspect value, but not a bad one


@dataclass
class Finding:
    channel: Channel
    reading: Reading
    verdict: Verdict
    reason: str
    expected: Expected
    cells: int
    elsewhere: dict[Move, Reading] = field(default_factory=dict)

    def fixes(self) -> list[Fix]:
        if self.verdict == "ok" or self.reading.problem.endswith(NO_DATA):
            return []
        return likely_fixes(self.channel, self.reading, self.elsewhere, self.expected, self.cells)


@dataclass
class StackSurvey:
    findings: Sequence[Finding] = ()
    at_rest: bool = False
    no_link: str = ""


async def survey(config: Config) -> dict[str, StackSurvey]:
    """Of each stack that has a source. It writes nothing."""
    by_link: dict[str, dict[str, dict[str, StackSettings]]] = defaultdict(lambda: defaultdict(dict))
    for name, stack in config.stacks.items():
        if stack.source is not None:
            by_link[config.sources[stack.source].link][stack.source][name] = stack
    done: dict[str, StackSurvey] = {}

    async def in_turn(sources: Mapping[str, Mapping[str, StackSettings]]) -> None:
        for source, stacks in sources.items():
            done.update(await _survey_source(source, stacks, config))

    await asyncio.gather(*map(in_turn, by_link.values()))
    return {name: done[name] for name in config.stacks if name in done}


async def _survey_source(source: str, stacks: Mapping[str, StackSettings], config: Config) -> dict[str, StackSurvey]:
    signals = [channel.signal for stack in stacks.values() for channel in stack.signals.channels()]
    try:
        readings = iter(await _read(source, signals, config))
    except LinkError as error:
        return {name: StackSurvey(no_link=str(error)) for name in stacks}
    surveys = {name: _judge_stack(stack, readings) for name, stack in stacks.items()}
    findings = [finding for surveyed in surveys.values() for finding in surveyed.findings]
    await _look_nearby(source, findings, config)
    return surveys


async def _look_nearby(source: str, findings: Sequence[Finding], config: Config) -> None:
    """Reads the addresses that each doubted signal may have been meant to have, but for those of a sound signal."""
    sound = [finding.channel.signal for finding in findings if finding.verdict == "ok"]
    taken = {(signal.table, signal.registers.start) for signal in sound}
    tries = [
        (finding, move)
        for finding in findings
        if finding.verdict != "ok"
        for move in moves(finding.channel.signal)
        if (move.table, move.address) not in taken
    ]
    if tries:
        with suppress(LinkError):  # some devices fall silent at an address that they do not have
            readings = await _read(source, [move.apply(finding.channel.signal) for finding, move in tries], config)
            for (finding, move), reading in zip(tries, readings, strict=True):
                finding.elsewhere[move] = reading


async def _read(name: str, signals: Sequence[Signal], config: Config) -> list[Reading]:
    source = sources_for({name: signals}, config)[name]
    try:
        return await source.read()
    finally:
        await source.close()


def _judge_stack(stack: StackSettings, readings: Iterator[Reading]) -> StackSurvey:
    """Takes the stack's own `readings`, and leaves the rest."""
    own = [(channel, next(readings)) for channel in stack.signals.channels()]
    at_rest = is_at_rest(stack, {channel.name: standard(reading.value, channel) for channel, reading in own})
    expected, plausible = expectations(stack, at_rest), plausible_ranges(stack)
    findings = []
    for channel, reading in own:
        verdict, reason = _judge(channel, reading, expected[channel.kind], plausible.get(channel.kind, (-inf, inf)))
        findings.append(Finding(channel, reading, verdict, reason, expected[channel.kind], stack.cells or 1))
    return StackSurvey(findings, at_rest)


def _judge(
    channel: Channel, reading: Reading, expected: Expected, plausible: tuple[float, float]
) -> tuple[Verdict, str]:
    value, own_range = standard(reading.value, channel), channel.signal.range
    if reading.problem:
        return "bad", reading.problem
    if own_range and not own_range[0] <= reading.value <= own_range[1]:
        return "bad", f"outside its range, {own_range[0]:g} to {own_range[1]:g}"
    if expected.holds(value):
        return "ok", ""
    verdict: Verdict = "suspect" if plausible[0] <= value <= plausible[1] else "bad"
    if is_garbage(value):
        return verdict, "too large or too small for a measurement"
    if channel.kind == "health":
        return verdict, f"past its limit of {expected.usual:g}, or very far from it"
    return verdict, f"expected {expected.low:.6g} to {expected.high:.6g} {channel.standard_unit}"
