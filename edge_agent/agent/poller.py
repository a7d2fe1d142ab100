"""One source and its stacks: read, hand the readings over, and write back."""

import asyncio
import time
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import accumulate, pairwise

import structlog

from edge_agent.agent.backfill import Backfill
from edge_agent.agent.host import steady_s
from edge_agent.agent.stack import LiveStack
from edge_agent.agent.throttle import Condition
from edge_agent.config.root import Config
from edge_agent.config.signals import Target
from edge_agent.io.cancelling import cancellable
from edge_agent.io.outputs.write_back import write_back_values
from edge_agent.io.sources.base import LinkError, Readings, Source
from edge_agent.measure.together import together

log = structlog.get_logger()

_HUNG_S = 120.0  # sources time out long before this; it is for the fault that no one foresaw
_LAST_WRITES_S = 3.0  # the save follows, and Windows gives a closing console five seconds in all


class Poller:
    def __init__(self, name: str, source: Source, stacks: Sequence[LiveStack], poll_s: float = 1.0) -> None:
        self.name, self._source, self._stacks = name, source, stacks
        # A reload that changes a stack's signals or its write-back makes a new poller.
        self._firsts = [0, *accumulate(len(stack.channels) for stack in stacks)]
        self._runs = [slice(*ends) for ends in pairwise(self._firsts)]
        self._writers = [stack for stack in stacks if stack.settings.write_back]
        self._backfill = Backfill(source.history, poll_s) if source.history else None
        self._link, self._writing = Condition(told=None), Condition()
        self._task: asyncio.Task[None] | None = None
        self._beat = 0  # counts writes: a count of cycles would skip, and could show a small register the same value
        self.linked = False
        self.read_errors = 0

    def start(self) -> asyncio.Task[None] | None:
        """Begin a poll, unless the last one is still under way."""
        if self._task and not self._task.done():
            return None
        self._task = asyncio.create_task(self._poll())
        return self._task

    async def close(self, successor: Config | None = None) -> None:
        """What the settings that follow will read and write too is left as it stands."""
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])
        if self._backfill:
            await self._backfill.close()
        for stack in () if successor else self._stacks:
            stack.lose_link("the agent has stopped", is_outage=False)
        if self._beat:  # it has written, if only before the link's last failure
            own = (stack.settings.write_back.get("valid") for stack in self._stacks)
            heirs = [stack for stack in successor.stacks.values() if stack.source == self.name] if successor else []
            kept = [stack.write_back.get("valid") for stack in heirs]
            await self._clear_valid([target for target in own if target and target not in kept])
        with suppress(Exception):
            await asyncio.wait_for(self._source.close(), 3)

    async def _clear_valid(self, targets: list[Target]) -> None:
        """Only `valid`, so that every stack's gets through in time. The heartbeat stops by itself."""
        problem = "no answer in time"
        with suppress(TimeoutError):
            async with asyncio.timeout(_LAST_WRITES_S):
                while targets:
                    try:
                        await cancellable(self._source.write([(targets[0], 0)]))
                        del targets[0]
                    except Exception as error:  # a source that is backing off tries again soon
                        problem, targets = _described(error), [*targets[1:], targets[0]]
                        await asyncio.sleep(_LAST_WRITES_S / 100)
        if targets:
            log.warning("write_back_failed", source=self.name, detail=f"valid could not be cleared: {problem}")

    async def _poll(self) -> None:
        try:
            async with asyncio.timeout(_HUNG_S):
                readings = await self._source.read()
        except Exception as error:  # a fault in one source must leave the others running
            self.read_errors += 1
            self._report_link(_described(error))
            return
        self._report_link("")
        self.take(readings, steady_s(), time.time())
        await self._write_back()

    def take(self, readings: Readings, now_s: float, utc_s: float) -> None:
        """Make each stack's sample, measure them all together, and let each stack note its outcome."""
        stacks, values = self._stacks, readings.values.tolist()
        if self._backfill:
            for stack in stacks:
                self._backfill.tend(stack, utc_s)
        samples = [stack.sampler(values[own], now_s, utc_s) for stack, own in zip(stacks, self._runs, strict=True)]

        live = [at for at, stack in enumerate(stacks) if stack.is_live]
        measured = together(stacks[at].measurer.taking(samples[at]) for at in live)

        outcomes, problems = dict(zip(live, measured, strict=True)), self._by_stack(readings.problems)
        for at, stack in enumerate(stacks):
            stack.take(samples[at], outcomes.get(at), problems.get(at, ""))

    def _by_stack(self, problems: Mapping[int, str]) -> dict[int, str]:
        """The first problem of each stack that has one, with its channel's name."""
        found: dict[int, str] = {}
        for channel in sorted(problems):
            at = bisect_right(self._firsts, channel) - 1
            if at not in found:
                found[at] = f"{self._stacks[at].channels[channel - self._firsts[at]].name}: {problems[channel]}"
        return found

    async def _write_back(self) -> None:
        problem, self._beat = "", self._beat + 1
        for stack in self._writers:
            try:
                values = write_back_values(stack.settings, stack.moment().status(steady_s()), self._beat)
                async with asyncio.timeout(_HUNG_S):
                    await self._source.write(values)
            except Exception as error:
                problem = f"stack {stack.name}: {_described(error)}"
        if self._writing.is_news(problem, steady_s()):
            if problem:
                log.warning("write_back_failed", source=self.name, detail=problem)
            else:
                log.info("write_back_resumed", source=self.name)

    def _report_link(self, problem: str) -> None:
        self.linked = not problem
        if problem:
            for stack in self._stacks:
                stack.lose_link(problem)
        if self._link.is_news(problem, steady_s()):
            if problem:
                log.warning("link_lost", source=self.name, detail=problem)
            else:
                log.info("link_up", source=self.name, detail="the link is up")


def _described(error: Exception) -> str:
    return str(error) if isinstance(error, LinkError) else f"internal error: {error!r}"
