"""Read every signal once, and judge it."""

import asyncio
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Literal

from edge_agent.config.root import Config
from edge_agent.config.signals import Channel, Signal
from edge_agent.config.stack import StackSettings
from edge_agent.io.sources.base import LinkError, Reading
from edge_agent.io.sources.numbers import NO_DATA
from edge_agent.measure.screen import plausible_ranges
from edge_agent.tools.probe.expect import Expected, expectations, is_at_rest, is_garbage
from edge_agent.tools.probe.mistakes import Fix, Move, likely_fixes, moves, other_meanings, rival_moves
from edge_agent.tools.probe.quirks import Remark, needed_pauses, opened, sharing, with_keys, writing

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
        """For a signal that is ok, these are other readings that are as likely."""
        if self.reading.problem.endswith(NO_DATA):
            return []
        if self.verdict == "ok":
            return other_meanings(self.channel, self.reading, self.elsewhere, self.expected)
        return likely_fixes(self.channel, self.reading, self.elsewhere, self.expected, self.cells)


@dataclass
class StackSurvey:
    findings: Sequence[Finding] = ()
    at_rest: bool = False
    no_link: str = ""
    remarks: Sequence[Remark] = ()  # on its source, given with the source's first stack


async def survey(config: Config, *, write: bool = False) -> dict[str, StackSurvey]:
    """Of each stack that has a source. It writes nothing unless asked to."""
    by_link: dict[str, dict[str, dict[str, StackSettings]]] = defaultdict(lambda: defaultdict(dict))
    for name, stack in config.stacks.items():
        if stack.source is not None:
            by_link[config.sources[stack.source].link][stack.source][name] = stack
    done: dict[str, StackSurvey] = {}

    async def in_turn(sources: Mapping[str, Mapping[str, StackSettings]]) -> None:
        try_pauses = True
        for place, (source, stacks) in enumerate(sources.items()):
            surveys = await _survey_source(source, stacks, config, try_pauses, try_sharing=not place, write=write)
            # Trials on a unit that is off take ten seconds, and a line may have forty.
            try_pauses &= not any(surveyed.no_link for surveyed in surveys.values())
            done.update(surveys)

    await asyncio.gather(*map(in_turn, by_link.values()))
    return {name: done[name] for name in config.stacks if name in done}


async def _survey_source(
    source: str, stacks: Mapping[str, StackSettings], config: Config, try_pauses: bool, try_sharing: bool, write: bool
) -> dict[str, StackSurvey]:
    signals = [channel.signal for stack in stacks.values() for channel in stack.signals.channels()]
    targets = {f"{name}.{key}": target for name, stack in stacks.items() for key, target in stack.write_back.items()}
    remarks = []
    readings, lost = await _read(source, signals, config, times=2 if targets else 1)  # a write follows a read closely
    if lost and try_pauses and (pauses := await needed_pauses(source, signals[0], config)):
        keys = ", ".join(f"{key} = {seconds:g}" for key, seconds in pauses.items())
        remarks.append(Remark(f"the device misses requests that come too soon; add {keys}"))
        readings, _ = await _read(source, signals, config := with_keys(config, source, pauses))
    if isinstance(readings, LinkError):
        return {name: StackSurvey(no_link=str(readings)) for name in stacks}
    left = iter(readings)
    surveys = {name: _judge_stack(stack, left) for name, stack in stacks.items()}
    findings = [finding for surveyed in surveys.values() for finding in surveyed.findings]
    if answered := next((finding.channel.signal for finding in findings if finding.reading.raw is not None), None):
        remarks += await sharing(source, answered, config) if try_sharing else []
    await _look_nearby(source, findings, answered, config)
    remarks += await writing(source, targets, config) if write and targets else []
    next(iter(surveys.values())).remarks = remarks
    return surveys


async def _look_nearby(source: str, findings: Sequence[Finding], answered: Signal | None, config: Config) -> None:
    """Reads each signal as it may have been meant, but never from the registers of another that is sound."""
    sound = [finding.channel.signal for finding in findings if finding.verdict == "ok"]
    taken = {(signal.table, address) for signal in sound for address in signal.registers}
    tries = []
    for finding in findings:
        own = finding.channel.signal
        for move in (
            rival_moves(finding.channel, finding.reading) if finding.verdict == "ok" else moves(finding.channel)
        ):
            moved = move.apply(own)
            first = moved.exponent.address if moved.exponent != own.exponent and moved.exponent else moved.registers[0]
            if (moved.table, first) not in taken or (moved.table, first) == (own.table, own.registers[0]):
                tries.append((finding, move, moved))
    if tries:
        # Some devices fall silent at an address that they do not have. One that has answered shows that they are there.
        signals = [*([answered] if answered else []), *(moved for _, _, moved in tries)]
        readings, _ = await _read(source, signals, with_keys(config, source, {"retries": 0}))
        if not isinstance(readings, LinkError):
            for (finding, move, _), reading in zip(tries, readings[-len(tries) :], strict=True):
                finding.elsewhere[move] = reading


async def _read(
    name: str, signals: Sequence[Signal], config: Config, times: int = 1
) -> tuple[list[Reading] | LinkError, int]:
    """The readings or the reason for none, and how many requests got no reply."""
    async with opened(name, signals, config) as source:
        result: list[Reading] | LinkError
        try:
            for _ in range(times):
                result = (await source.read()).by_channel()
        except LinkError as error:
            result = error
        return result, source.lost_requests


def _judge_stack(stack: StackSettings, readings: Iterator[Reading]) -> StackSurvey:
    """Takes the stack's own `readings`, and leaves the rest."""
    own = [(channel, next(readings)) for channel in stack.signals.channels()]
    at_rest = is_at_rest(stack, {channel.kind: channel.standard(reading.value) for channel, reading in own})
    expected, plausible = expectations(stack, at_rest), plausible_ranges(stack)
    findings = []
    for channel, reading in own:
        verdict, reason = _judge(channel, reading, expected[channel.kind], plausible.get(channel.kind, (-inf, inf)))
        findings.append(Finding(channel, reading, verdict, reason, expected[channel.kind], stack.cells or 1))
    return StackSurvey(findings, at_rest)


def _judge(
    channel: Channel, reading: Reading, expected: Expected, plausible: tuple[float, float]
) -> tuple[Verdict, str]:
    value, own_range = channel.standard(reading.value), channel.signal.range
    if reading.problem:
        return "bad", reading.problem
    if own_range and not own_range[0] <= reading.value <= own_range[1]:
        return "bad", f"outside its range, {own_range[0]:g} to {own_range[1]:g}"
    if expected.holds(value) and (channel.kind != "running" or value in (0, 1)):
        return "ok", ""
    if channel.kind == "running":
        return (
            "suspect",
            "off, though the stack is under load" if value == 0 else "no flag; a state code needs values",
        )
    verdict: Verdict = "suspect" if plausible[0] <= value <= plausible[1] else "bad"
    if is_garbage(value):
        return verdict, "too large or too small for a measurement"
    if channel.kind == "health":
        return verdict, f"past its limit of {expected.usual:g}, or very far from it"
    return verdict, f"expected {expected.low:.6g} to {expected.high:.6g} {channel.standard_unit}"
