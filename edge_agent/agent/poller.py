"""One source and its stacks: read, hand the readings over, and write back."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress

import structlog

from edge_agent.agent.host import steady_s
from edge_agent.agent.stack import LiveStack
from edge_agent.agent.throttle import Condition
from edge_agent.core.status import Event
from edge_agent.io.outputs.write_back import write_back_values
from edge_agent.io.sources.base import LinkError, Source

log = structlog.get_logger()

_HUNG_S = 120.0  # sources time out long before this; it is for the fault that no one foresaw
_LAST_WRITES_S = 3.0  # the save follows, and Windows gives a closing console five seconds in all


class Poller:
    def __init__(self, name: str, source: Source, stacks: Sequence[LiveStack]) -> None:
        self._name, self._source, self._stacks = name, source, stacks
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

    async def close(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])
        for stack in self._stacks:
            stack.lose_link("the agent has stopped")
        if self._beat:  # it has written, if only before the link's last failure
            await self._clear_valid()
        with suppress(Exception):
            await asyncio.wait_for(self._source.close(), 3)

    async def _clear_valid(self) -> None:
        """Only `valid`, so that every stack's gets through in time. The heartbeat stops by itself."""
        targets = [target for stack in self._stacks if (target := stack.settings.write_back.get("valid"))]
        problem = "no answer in time"
        with suppress(TimeoutError):
            async with asyncio.timeout(_LAST_WRITES_S):
                while targets:
                    try:
                        await self._source.write([(targets[0], 0)])
                        del targets[0]
                    except Exception as error:  # a source that is backing off tries again soon
                        problem, targets = _described(error), [*targets[1:], targets[0]]
                        await asyncio.sleep(_LAST_WRITES_S / 100)
        if targets:
            log.warning("write_back_failed", source=self._name, detail=f"valid could not be cleared: {problem}")

    async def _poll(self) -> None:
        try:
            async with asyncio.timeout(_HUNG_S):
                readings = await self._source.read()
        except Exception as error:  # a fault in one source must leave the others running
            self.read_errors += 1
            self._report_link(_described(error))
            return
        self._report_link("")
        now_s, utc_s, first, values = steady_s(), time.time(), 0, readings.values.tolist()
        for stack in self._stacks:
            own = range(first, first := first + len(stack.channels))
            problems = {at - own.start: readings.problems[at] for at in own if at in readings.problems}
            stack.take(values[own.start : own.stop], problems, now_s, utc_s)
        await self._write_back()

    async def _write_back(self) -> None:
        problem, self._beat = "", self._beat + 1
        for stack in self._stacks:
            if stack.settings.write_back:
                try:
                    async with asyncio.timeout(_HUNG_S):
                        await self._source.write(
                            write_back_values(stack.settings, stack.status(steady_s()), self._beat)
                        )
                except Exception as error:
                    problem = f"stack {stack.name}: {_described(error)}"
        if self._writing.is_news(problem, steady_s()):
            if problem:
                log.warning("write_back_failed", source=self._name, detail=problem)
            else:
                log.info("write_back_resumed", source=self._name)

    def _report_link(self, problem: str) -> None:
        self.linked = not problem
        if problem:
            for stack in self._stacks:
                stack.lose_link(problem)
        if self._link.is_news(problem, steady_s()):
            event = Event(
                time.time(), "link_lost" if problem else "link_up", problem or "the link is up", bool(problem)
            )
            (log.warning if problem else log.info)(event.kind, source=self._name, detail=event.text)
            for stack in self._stacks:
                stack.note(event)


def _described(error: Exception) -> str:
    return str(error) if isinstance(error, LinkError) else f"internal error: {error!r}"
