"""Fill in what a stack has missed from its source's own history, while the polls go on."""

import asyncio
import time
from collections.abc import Callable
from contextlib import aclosing
from math import nan

from edge_agent.agent.journal import since
from edge_agent.agent.stack import LiveStack
from edge_agent.core.status import Event
from edge_agent.io.sources.base import History, LinkError, NoHistory

_MOST_ATTEMPTS = 3  # in a row that bring nothing, after which the present matters more than the gap
_MOST_UNSAVED = 200  # bins. The disk sets the pace
_PAUSE_S = 0.05


class Backfill:
    """It reads on from the last sample that measuring took, and that time is stored with the checkpoint.

    So it resumes wherever it was stopped, and takes nothing twice.
    """

    def __init__(self, history: History, poll_s: float) -> None:
        self._history, self._least_gap_s = history, 3 * poll_s + 2
        self._tasks: dict[LiveStack, asyncio.Task[None]] = {}
        self._failures: dict[LiveStack, int] = {}
        self._one_at_a_time = asyncio.Lock()

    def tend(self, stack: LiveStack, utc_s: float) -> None:
        """Before the stack is given a poll's values."""
        if (task := self._tasks.get(stack)) and not task.done():
            return
        last_s = stack.held[-1].utc_s if stack.held else stack.measured_utc_s
        if last_s is None and stack.forecaster.forecast:  # an undated record, which the history might overlap
            return
        if stack.catching_up or last_s is None or utc_s - last_s > self._least_gap_s:
            stack.catching_up = True
            self._tasks[stack] = asyncio.create_task(self._fill(stack))

    async def close(self) -> None:
        for task in self._tasks.values():
            task.cancel()
        await asyncio.gather(*self._tasks.values(), return_exceptions=True)
        for stack in self._tasks:
            if stack.catching_up:
                stack.catching_up = False
                stack.measurer.new_clock()

    async def _fill(self, stack: LiveStack) -> None:
        async with self._one_at_a_time:
            began_s, count = stack.measured_utc_s, 0
            try:
                # Time passes while the past is read, so it ends with a pass that had next to nothing to read.
                while True:
                    asked_s = time.time()
                    taken, is_whole = await self._read_until(stack, asked_s)
                    count += taken
                    if is_whole and (not taken or time.time() - asked_s < self._least_gap_s):
                        break
                gap = f" for {since(began_s, asked_s)}" if began_s else ""
                event = Event(time.time(), "history_read", f"the server's history gave {count:,} readings{gap}")
            except Exception as error:  # a fault in one stack must leave the others running
                failures = self._failures.get(stack, 0) + 1 if stack.measured_utc_s == began_s else 0
                self._failures[stack] = failures
                if isinstance(error, LinkError) and failures < _MOST_ATTEMPTS:
                    return  # until the next poll that succeeds
                reason = str(error) if isinstance(error, LinkError | NoHistory) else f"internal error: {error!r}"
                event = Event(time.time(), "history_failed", f"{reason}; the gap stays open", abnormal=True)
            await _until(lambda: stack.held is None)
            self._failures.pop(stack, None)
            stack.go_live()
            stack.measured_utc_s = time.time()
            stack.tell(event)

    async def _read_until(self, stack: LiveStack, until_s: float) -> tuple[int, bool]:
        """How many readings were taken, and whether that was all."""
        await _until(lambda: stack.held is None)
        measurer, taken = stack.measurer, 0
        if measurer.latest.sample.time_s != stack.measured_utc_s:  # a past sample's clock is its date
            measurer.new_clock()
        places = [at for at, channel in enumerate(stack.channels) if channel.kind != "cell_voltages"]  # in no bin
        signals, row = [stack.channels[at].signal for at in places], [nan] * len(stack.channels)
        async with aclosing(self._history.rows(signals, stack.measured_utc_s, until_s)) as rows:
            async for utc_s, values in rows:
                await _until(lambda: len(stack.unsaved) <= _MOST_UNSAVED)
                if stack.held is not None or stack.measurer is not measurer:  # its record is being changed
                    return taken, False
                for at, value in zip(places, values, strict=True):
                    row[at] = value
                stack.measure(stack.sampler(row, utc_s, utc_s))
                stack.catch_up()
                taken += 1
                await asyncio.sleep(0)
        return taken, True


async def _until(is_ready: Callable[[], bool]) -> None:
    while not is_ready():  # noqa: ASYNC110
        await asyncio.sleep(_PAUSE_S)
