"""Gets each bin onto the disk before its forecast is published, without ever holding up the polls."""

import asyncio
import sqlite3
from collections.abc import Mapping, Sequence
from math import inf
from pathlib import Path
from typing import get_args

import structlog

from edge_agent.agent.host import steady_s
from edge_agent.agent.stack import LiveStack
from edge_agent.agent.throttle import Condition
from edge_agent.core.errors import Refusal
from edge_agent.core.status import Forecast
from edge_agent.io.store.checkpoint import checkpoint
from edge_agent.io.store.folder import Request, StateFolder
from edge_agent.io.store.resume import stored_forecaster
from edge_agent.io.store.schema import Update
from edge_agent.io.store.snapshot import snapshot

log = structlog.get_logger()

_SAVE_EVERY_S = 30.0
_RETRY_S, _LONGEST_RETRY_S = 5.0, 600.0
_STUCK_S = 60.0
_MOST_AT_ONCE = 250  # stacks in one save, or their checkpoints would hold up a cycle
_BACKUP_AT_LEAST_EVERY_S = 86400.0


class Keeper:
    def __init__(self, folder: StateFolder, stacks: Mapping[str, LiveStack]) -> None:
        self._folder, self._stacks = folder, stacks
        self._problem, self._condition = "", Condition()
        self._task: asyncio.Task[None] | None = None
        self._ended: list[Update] = []  # the last words of lives that were reset
        self._granted: dict[Path, str] = {}  # requests to delete once their stack has been renewed
        self._due: dict[str, LiveStack] = {}  # the stacks whose turn it is to be saved
        self._saved: dict[str, Forecast | None] = {}  # the forecast in each stack's stored snapshot, if that is known
        self._born_s = self._task_s = steady_s()
        self._save_s = self._look_s = -inf  # when each is next due
        self._backup_s = self._born_s + _SAVE_EVERY_S if folder.backup.path.exists() else -inf

    @property
    def ok(self) -> bool:
        return not self._problem

    def tend(self, now_s: float) -> asyncio.Task[None] | None:
        """Once a cycle. Gives the save that it has started, if any."""
        started = None
        if not self._task or self._task.done():
            if now_s >= self._look_s:
                self._look_s = now_s + 0.5
                self._grant_requests()
            if now_s >= self._save_s:
                self._save_s, self._due = now_s + _SAVE_EVERY_S, self._due | dict(self._stacks)
            if self.ok:
                news = {name: stack for name, stack in self._stacks.items() if stack.unsaved or stack.unsaved_events}
                self._due = news | self._due
            if self._due:
                started = self._task = asyncio.create_task(self._save(now_s, _MOST_AT_ONCE))
                self._task_s = now_s
        elif now_s - self._task_s > _STUCK_S:
            self._report("the disk does not answer")
        if not self.ok:  # forecasting goes on, and the tag says that it is not being kept
            for stack in self._stacks.values():
                stack.published = stack.latest
        return started

    async def close(self) -> None:
        if self._task:
            await self._task
        self._due, self._backup_s = dict(self._stacks), -inf
        for stack in self._stacks.values():
            stack.catch_up()
        await self._save(steady_s(), len(self._stacks))

    def _grant_requests(self) -> None:
        for kind in get_args(Request):
            for request, name in self._folder.requests(kind).items():
                if request in self._granted or name not in self._stacks:
                    continue
                if kind == "reset":
                    self._ended.append(self._update(stack := self._stacks[name]))
                    stack.unsaved_events = []
                    stack.start_new_life()
                self._granted[request] = name
                self._due = {name: self._stacks[name]} | self._due
                self._backup_s = -inf  # or a repair would undo the request

    async def _save(self, now_s: float, most: int) -> None:
        # A stack with a bin still to forecast on has its turn when the cycle has found time for that.
        ready = [name for name, stack in self._due.items() if not stack.waiting]
        stacks = [self._due.pop(name) for name in ready[:most]]
        try:
            await self._write(stacks)
            granted = {request: name for request, name in self._granted.items() if name not in self._due}
            for name in set(granted.values()):
                await self._renew(self._stacks[name])
            if now_s >= self._backup_s:
                await asyncio.to_thread(self._folder.store.copy_to, self._folder.backup.path)
                # A young store is small and changes much, so the pause grows with the time that the agent has run.
                self._backup_s = now_s + min(max(now_s - self._born_s, _SAVE_EVERY_S), _BACKUP_AT_LEAST_EVERY_S)
            for request in granted:
                request.unlink(missing_ok=True)
                del self._granted[request]
        except (sqlite3.Error, OSError, Refusal) as error:
            self._due = {}
            # A retry checks the whole store, so a large one is tried less often.
            self._save_s = steady_s() + min(_RETRY_S + 10 * max(steady_s() - now_s, 0), _LONGEST_RETRY_S)
            self._report(str(error))
        else:
            self._report("")

    async def _write(self, stacks: Sequence[LiveStack]) -> None:
        updates = [self._update(stack) for stack in stacks]
        results = [stack.latest for stack in stacks]
        await asyncio.to_thread(self._folder.save, [*self._ended, *updates], after_failure=not self.ok)
        self._ended.clear()
        for stack, update, result in zip(stacks, updates, results, strict=True):
            stack.published, self._saved[stack.name] = result, result.forecast
            written = {*map(id, update.bins), *map(id, update.events)}
            stack.unsaved = [each for each in stack.unsaved if id(each) not in written]
            stack.unsaved_events = [each for each in stack.unsaved_events if id(each) not in written]

    async def _renew(self, stack: LiveStack) -> None:
        """Forecast again from what is stored, which now has another note or one more earlier life."""
        stored = self._folder.store, stack.name, stack.life, stack.settings
        stack.replace_forecaster(await asyncio.to_thread(stored_forecaster, *stored))
        await self._write([stack])

    def _update(self, stack: LiveStack) -> Update:
        stack.catch_up()  # the checkpoint has moved past the bins that wait, so they must be saved with it
        changed = stack.forecaster.forecast is not self._saved.get(stack.name)
        return Update(
            stack.name,
            stack.life,
            checkpoint(stack.settings, stack.measurer),
            stack.unsaved.copy(),
            stack.unsaved_events.copy(),
            snapshot(stack.forecaster, stack.life) if changed else None,
        )

    def _report(self, problem: str) -> None:
        self._problem = problem
        if self._condition.is_news(problem, steady_s()):
            if problem:
                log.error("store_failed", folder=str(self._folder.path), detail=f"{problem}; forecasting goes on")
            else:
                log.info("store_resumed")
