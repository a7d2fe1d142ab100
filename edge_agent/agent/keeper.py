"""Gets each bin onto the disk before its forecast is published, without ever holding up the polls."""

import asyncio
import sqlite3
import time
from collections import Counter
from collections.abc import AsyncIterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from math import inf

import structlog

from edge_agent.agent.host import steady_s
from edge_agent.agent.journal import Journal
from edge_agent.agent.stack import LiveStack
from edge_agent.agent.throttle import Condition
from edge_agent.core.errors import Failure, Refusal
from edge_agent.core.status import Forecast
from edge_agent.io.store.checkpoint import checkpoint
from edge_agent.io.store.folder import StateFolder
from edge_agent.io.store.schema import Update
from edge_agent.io.store.snapshot import snapshot
from edge_agent.io.store.store import LAST_SAVE

log = structlog.get_logger()

SAVE_EVERY_S = 30.0
_RETRY_S, _LONGEST_RETRY_S = 5.0, 600.0
_STUCK_S = 60.0
_MOST_AT_ONCE = 250  # stacks in one save, or their checkpoints would hold up a cycle
_BACKUP_AT_LEAST_EVERY_S = 86400.0
_SNAPSHOT_EVERY_S, _SNAPSHOT_EVERY_BINS = 600.0, 10  # whichever comes first. It costs more than all else in a save
_DISK_FAULTS = sqlite3.Error, OSError, Refusal


class Keeper:
    def __init__(self, folder: StateFolder, stacks: Mapping[str, LiveStack], site: Journal) -> None:
        """`stacks` may change while the store is lent."""
        self._folder, self._stacks, self._site = folder, stacks, site
        self._problem, self._condition = "", Condition()
        # Its own, since the loop's pool adds threads by chance, and each one that has saved keeps a heap of its own.
        self._thread = ThreadPoolExecutor(1, "keeper")
        self._task: asyncio.Task[None] | None = None
        self._is_lent = self._is_closing = False
        self._due: dict[str, LiveStack] = {}  # the stacks whose turn it is to be saved
        self._born_s = self._task_s = steady_s()
        # The forecast in each stack's stored snapshot and its time, if they are known. A new life needs none yet.
        self._snapshots: dict[str, tuple[Forecast | None, float]] = {
            name: (None, self._born_s) for name, stack in stacks.items() if not stack.forecaster.forecast
        }
        self._bins_since = Counter[str]()  # saved after the snapshot
        self._save_s = -inf  # when each is next due
        self._backup_s = self._born_s + SAVE_EVERY_S if folder.backup.path.exists() else -inf

    @property
    def ok(self) -> bool:
        return not self._problem

    def tend(self, now_s: float) -> asyncio.Task[None] | None:
        """Once a cycle. Gives the save that it has started, if any."""
        started = None
        if self._task and not self._task.done():
            if now_s - self._task_s > _STUCK_S:
                self._report("the disk does not answer")
        elif not self._is_lent:
            if now_s >= self._save_s:
                self._save_s, self._due = now_s + SAVE_EVERY_S, self._due | dict(self._stacks)
            if self.ok:
                news = {name: stack for name, stack in self._stacks.items() if stack.unsaved or stack.journal.unsaved}
                self._due = news | self._due
            if self._due or (self.ok and self._site.unsaved):
                started = self._task = asyncio.create_task(self._save(now_s, _MOST_AT_ONCE))
                self._task_s = now_s
        if not self.ok:  # forecasting goes on, and the tag says that it is not being kept
            for stack in self._stacks.values():
                stack.published = stack.latest
        return started

    @asynccontextmanager
    async def lent(self, stacks: Sequence[LiveStack]) -> AsyncIterator[None]:
        """Within the block the store has all of these stacks, and is the caller's. Their samples wait.

        What the caller has changed, there or in the stacks, is on disk and in the backup when the block ends.
        """
        self._is_lent = True
        try:
            if self._task:
                await self._task
            for stack in stacks:
                stack.hold()
            try:
                await self._write_all(stacks)
            except _DISK_FAULTS as error:
                raise Failure(f"the agent cannot write to its store: {error}; nothing has changed") from None
            yield
            self._due = {name: stack for name, stack in self._due.items() if name in self._stacks}
            with suppress(*_DISK_FAULTS):  # the change stands. The next save tries again, and reports a failure
                self._backup_s = -inf
                await self._write_all([stack for stack in self._stacks.values() if stack.journal.memos])
                await self._back_up(steady_s())  # or a repair would undo the change
        finally:
            self._is_lent = False
            for stack in stacks:
                stack.release()

    async def close(self) -> None:
        if self._task:
            await self._task
        self._due, self._backup_s, self._is_closing = dict(self._stacks), -inf, True
        for stack in self._stacks.values():
            stack.catch_up()
        await self._save(steady_s(), len(self._stacks))

    async def _save(self, now_s: float, most: int) -> None:
        # A stack with a bin still to forecast on has its turn when the cycle has found time for that.
        ready = [name for name, stack in self._due.items() if not stack.waiting]
        try:
            await self._write([self._due.pop(name) for name in ready[:most]])
            if now_s >= self._backup_s:
                await self._back_up(now_s)
        except _DISK_FAULTS as error:
            self._due = {}
            # A retry checks the whole store, so a large one is tried less often.
            self._save_s = steady_s() + min(_RETRY_S + 10 * max(steady_s() - now_s, 0), _LONGEST_RETRY_S)
            self._report(str(error))
        else:
            self._report("")

    async def _back_up(self, now_s: float) -> None:
        await asyncio.wrap_future(self._thread.submit(self._folder.store.copy_to, self._folder.backup.path))
        # A young store is small and changes much, so the pause grows with the time that the agent has run.
        self._backup_s = now_s + min(max(now_s - self._born_s, SAVE_EVERY_S), _BACKUP_AT_LEAST_EVERY_S)

    async def _write_all(self, stacks: Sequence[LiveStack]) -> None:
        for first in range(0, len(stacks) or 1, _MOST_AT_ONCE):
            await self._write(stacks[first : first + _MOST_AT_ONCE])

    async def _write(self, stacks: Sequence[LiveStack]) -> None:
        updates = [self._update(stack) for stack in stacks]
        results = [stack.latest for stack in stacks]
        memos = self._site.memos | {LAST_SAVE: {"utc_s": time.time(), "stopped": self._is_closing}}
        site = Update(self._site.name, 0, events=self._site.unsaved.copy(), memos=memos)
        await asyncio.wrap_future(self._thread.submit(self._folder.save, [site, *updates], after_failure=not self.ok))
        self._site.saved(site)
        for stack, update, result in zip(stacks, updates, results, strict=True):
            stack.published = result
            self._bins_since[stack.name] += len(update.bins)
            if update.snapshot:
                self._snapshots[stack.name], self._bins_since[stack.name] = (result.forecast, steady_s()), 0
            written = {*map(id, update.bins)}
            stack.unsaved = [each for each in stack.unsaved if id(each) not in written]
            stack.journal.saved(update)

    def _update(self, stack: LiveStack) -> Update:
        stack.catch_up()  # the checkpoint has moved past the bins that wait, so they must be saved with it
        return Update(
            stack.name,
            stack.life,
            checkpoint(stack.settings, stack.measurer),
            stack.unsaved.copy(),
            stack.journal.unsaved.copy(),
            snapshot(stack.forecaster, stack.life) if self._needs_snapshot(stack) else None,
            stack.memos,
        )

    def _needs_snapshot(self, stack: LiveStack) -> bool:
        """A start goes through the bins that it lacks, so it need not follow each of those that come quickly."""
        forecast, taken_s = self._snapshots.get(stack.name, (None, -inf))
        is_far_behind = self._bins_since[stack.name] + len(stack.unsaved) >= _SNAPSHOT_EVERY_BINS
        is_due = is_far_behind or steady_s() - taken_s >= _SNAPSHOT_EVERY_S or self._is_closing or self._is_lent
        return is_due and stack.forecaster.forecast is not forecast

    def _report(self, problem: str) -> None:
        self._problem = problem
        if self._condition.is_news(problem, steady_s()):
            if problem:
                log.error("store_failed", folder=str(self._folder.path), detail=f"{problem}; forecasting goes on")
            else:
                log.info("store_resumed")
