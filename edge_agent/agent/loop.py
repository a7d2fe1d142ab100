"""The cycle: poll, save, publish, and tell the watchdog."""

import asyncio
import gc
import sqlite3
import sys
import time
from collections.abc import Iterable
from contextlib import AsyncExitStack, suppress
from math import ceil

import structlog

from edge_agent.agent.host import notify_systemd, steady_s
from edge_agent.agent.keeper import Keeper
from edge_agent.agent.poller import Poller
from edge_agent.agent.stack import SHOWN_EVENTS, LiveStack
from edge_agent.config.root import Config
from edge_agent.core.status import AgentStatus, Event, StackStatus
from edge_agent.forecast.spares import SparesCounter
from edge_agent.io.outputs.base import Output
from edge_agent.io.outputs.opcua import OpcuaServer
from edge_agent.io.sources import make_sources
from edge_agent.io.store.folder import StateFolder
from edge_agent.io.store.resume import resume, unclaimed
from edge_agent.io.store.store import Store

log = structlog.get_logger()

_UINT32 = 2**32


class Agent:
    def __init__(self, config: Config, folder: StateFolder) -> None:
        """`folder` must be owned for as long as the agent runs."""
        try:
            self._stacks = _resumed(config, folder.store)
        except sqlite3.DatabaseError:
            folder.repair()
            self._stacks = _resumed(config, folder.store)
        self._pollers = [
            Poller(name, source, [stack for stack in self._stacks.values() if stack.settings.source == name])
            for name, source in make_sources(config).items()
        ]
        self._keeper = Keeper(folder, self._stacks)
        self._spares = SparesCounter(config.stacks)
        self._outputs: list[Output] = [OpcuaServer(config, folder.store)]
        if config.web:
            from edge_agent.io.outputs.web import WebServer  # its libraries cost memory

            self._outputs.append(WebServer(config, folder.store))
        if config.mqtt:
            from edge_agent.io.outputs.mqtt import MqttUplink  # an extra

            self._outputs.append(MqttUplink(config, folder.store))
        # However slow the polls, the heartbeat, the data's age and the watchdog move at least once a second.
        self._cycles_per_poll = ceil(config.agent.poll_interval_s)
        self._cycle_s = config.agent.poll_interval_s / self._cycles_per_poll
        self._heartbeat = self._overruns = 0
        self._cycle_time_s = 0.0
        self._last_stacks: dict[str, StackStatus] = {}

    async def run(self, stop: asyncio.Event) -> None:
        sys.setswitchinterval(2e-4)  # or a busy worker thread would hold up each of a poll's requests for 5 ms
        async with AsyncExitStack() as running:
            await self._publish()
            for output in self._outputs:
                await output.start()
                running.push_async_callback(output.stop)
            running.push_async_callback(self._wind_down)
            gc.freeze()  # what the start has built stays, and a collector that went through it would hold up a cycle
            notify_systemd("READY=1")
            log.info("agent_started", stacks=len(self._stacks))
            due_s = steady_s()
            while not stop.is_set():
                await self._cycle()
                notify_systemd("WATCHDOG=1")
                due_s += self._cycle_s
                if steady_s() > due_s:  # go on from now: a burst of polls would make up for nothing
                    self._overruns, due_s = self._overruns + 1, steady_s()
                with suppress(TimeoutError):
                    await asyncio.wait_for(stop.wait(), max(due_s - steady_s(), 1e-3))
        log.info("agent_stopped")

    async def _cycle(self) -> None:
        began_s = steady_s()
        if self._heartbeat % self._cycles_per_poll == 0:
            polls = [(poller, poller.start()) for poller in self._pollers]
            self._overruns += any(poller.linked and not poll for poller, poll in polls)
            # What is slow, or was down, is not waited for. It is published in the cycle after it ends.
            await _wait((poll for poller, poll in polls if poller.linked), until_s=began_s + 0.5 * self._cycle_s)
        self._forecast(until_s=max(began_s + 0.5 * self._cycle_s, steady_s() + 0.1 * self._cycle_s))
        await _wait([self._keeper.tend(steady_s())], until_s=began_s + 0.7 * self._cycle_s)
        self._heartbeat += 1
        await self._publish()
        self._cycle_time_s = steady_s() - began_s

    def _forecast(self, until_s: float) -> None:
        """A site's stacks tend to close their bins together. Those for which there is no time wait for a cycle."""
        for stack in self._stacks.values():
            if stack.waiting:
                stack.catch_up()
                if steady_s() > until_s:
                    return

    async def _publish(self) -> None:
        now_s = steady_s()
        stacks = {name: stack.status(now_s) for name, stack in self._stacks.items()}
        last, self._last_stacks = self._last_stacks, stacks
        changed = [
            name
            for name, now in stacks.items()
            if name not in last or now.forecast is not last[name].forecast or now.input is not last[name].input
        ]
        status = AgentStatus(
            utc_s=time.time(),
            heartbeat=self._heartbeat % _UINT32,
            cycle_time_s=self._cycle_time_s,
            overruns=self._overruns % _UINT32,
            read_errors=sum(poller.read_errors for poller in self._pollers) % _UINT32,
            store_ok=self._keeper.ok,
            stacks=stacks,
            changed=changed,
            spares=self._spares.follow(stacks),
        )
        for output in self._outputs:
            await output.publish(status)

    async def _wind_down(self) -> None:
        notify_systemd("STOPPING=1")
        await asyncio.gather(*(poller.close() for poller in self._pollers))
        await self._keeper.close()
        await self._publish()


def _resumed(config: Config, store: Store) -> dict[str, LiveStack]:
    stacks = {
        name: LiveStack(name, stack, *resume(store, name, stack), store.latest_events(name, SHOWN_EVENTS))
        for name, stack in config.stacks.items()
    }
    for text in unclaimed(store, config.stacks):
        log.warning("unclaimed_life", detail=text)
        for stack in stacks.values():
            if not stack.forecaster.forecast:  # any stack without a past may be the renamed one
                stack.note(Event(time.time(), "unclaimed_life", text, abnormal=True))
    return stacks


async def _wait(tasks: Iterable[asyncio.Task[None] | None], until_s: float) -> None:
    if started := [task for task in tasks if task]:
        done, _ = await asyncio.wait(started, timeout=max(until_s - steady_s(), 0))
        for task in done:
            task.result()  # a fault in the agent's own wiring must end it, so that it is restarted
