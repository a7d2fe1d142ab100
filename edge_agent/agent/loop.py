"""The cycle: poll, save, publish, and tell the watchdog."""

import asyncio
import gc
import sys
import time
from collections.abc import Iterable
from contextlib import AsyncExitStack, suppress
from math import ceil
from pathlib import Path

import structlog

from edge_agent.agent.host import notify_systemd, steady_s
from edge_agent.agent.moment import Moment, Statuses
from edge_agent.agent.site import Site
from edge_agent.config.root import Config
from edge_agent.core.errors import Failure, Refusal
from edge_agent.core.status import AgentStatus, Event
from edge_agent.forecast.spares import SparesCounter
from edge_agent.io.outputs.base import Output
from edge_agent.io.outputs.opcua import OpcuaServer
from edge_agent.io.store.folder import StateFolder, explained
from edge_agent.io.store.requests import Answer, Request, answer, discard_requests, take_requests

log = structlog.get_logger()

_UINT32 = 2**32
_OBJECTS_A_STACK = 20
_LOOK_FOR_REQUESTS_S = 0.25


class Agent:
    def __init__(self, config: Config, path: Path, folder: StateFolder) -> None:
        """`config` was read from `path`, and `folder` must be owned for as long as the agent runs."""
        discard_requests(folder)
        self._path, self._folder, self._site = path, folder, Site(config, folder)
        self._outputs: list[Output] = [OpcuaServer(config, folder.store, self._site.note)]
        if config.web:
            from edge_agent.io.outputs.web import WebServer  # its libraries cost memory

            self._outputs.append(WebServer(config, folder.store))
        if config.mqtt:
            from edge_agent.io.outputs.mqtt import MqttUplink  # an extra

            self._outputs.append(MqttUplink(config, folder.store))
        self._heartbeat = self._overruns = self._read_errors = 0
        self._cycle_time_s = 0.0
        self._begin(config)

    async def run(self, stop: asyncio.Event, reload: asyncio.Event) -> None:
        sys.setswitchinterval(2e-4)  # or a busy worker thread would hold up each of a poll's requests for 5 ms
        async with AsyncExitStack() as running:
            await self._publish()
            for output in self._outputs:
                await output.start()
                running.push_async_callback(output.stop)
            serving = asyncio.create_task(self._serve_requests(stop, reload))
            running.push_async_callback(self._wind_down, stop, serving)
            gc.freeze()  # what the start has built stays, and a collector that went through it would hold up a cycle
            notify_systemd("READY=1")
            log.info("agent_started", stacks=len(self._site.stacks))
            due_s = steady_s()
            while not (stop.is_set() or serving.done()):
                await self._cycle()
                notify_systemd("WATCHDOG=1")
                due_s += self._cycle_s
                if steady_s() > due_s:  # go on from now: a burst of polls would make up for nothing
                    self._overruns, due_s = self._overruns + 1, steady_s()
                await _sleep(max(due_s - steady_s(), 1e-3), stop)
        log.info("agent_stopped")

    def _begin(self, config: Config) -> None:
        # However slow the polls, the heartbeat, the data's age and the watchdog move at least once a second.
        self._cycles_per_poll = ceil(config.agent.poll_interval_s)
        self._cycle_s = config.agent.poll_interval_s / self._cycles_per_poll
        # A cycle replaces some objects of each stack. They need no collector, and are too few to start one.
        gc.set_threshold(700 + _OBJECTS_A_STACK * len(config.stacks))
        self._spares = SparesCounter(config.stacks)
        self._last_moments: dict[str, Moment] = {}
        self._new_config: Config | None = None  # until the outputs have it

    async def _serve_requests(self, stop: asyncio.Event, reload: asyncio.Event) -> None:
        """One at a time, beside the cycle."""
        while not stop.is_set():
            if reload.is_set():
                reload.clear()
                await self._grant(Request(user="", reload=self._path))
            for taken, request in take_requests(self._folder):
                await asyncio.to_thread(answer, taken, await self._grant(request))
            await _sleep(_LOOK_FOR_REQUESTS_S, stop)

    async def _grant(self, request: Request) -> Answer:
        try:
            with explained(self._folder.path):
                if not request.reload:
                    return Answer(lines=await self._site.edit(request.edits, request.user))
                if request.reload.resolve() != self._path.resolve():
                    raise Refusal(f"the running agent was started with {self._path.absolute()}; change that file")
                lines = await self._site.reload(self._path, request.user or None, self._adopt)
            log.info("reloaded", detail="; ".join(lines)[:1000])
            return Answer(lines=lines)
        except Exception as error:  # no request may end the agent
            text = str(error) if isinstance(error, Refusal | Failure | OSError) else f"internal error: {error!r}"
            log.warning("reload_refused" if request.reload else "request_refused", detail=text)
            return Answer(lines=[text], status=2 if isinstance(error, Refusal) else 1)

    def _adopt(self, config: Config) -> None:
        self._begin(config)
        self._new_config = config

    async def _cycle(self) -> None:
        began_s = steady_s()
        if self._heartbeat % self._cycles_per_poll == 0:
            polls = [(poller, poller.start()) for poller in self._site.pollers]
            self._overruns += any(poller.linked and not poll for poller, poll in polls)
            # What is slow, or was down, is not waited for. It is published in the cycle after it ends.
            await _wait((poll for poller, poll in polls if poller.linked), until_s=began_s + 0.5 * self._cycle_s)
        self._forecast(until_s=max(began_s + 0.5 * self._cycle_s, steady_s() + 0.1 * self._cycle_s))
        await _wait([self._site.keeper.tend(steady_s())], until_s=began_s + 0.7 * self._cycle_s)
        self._heartbeat += 1
        await self._publish()
        self._cycle_time_s = steady_s() - began_s

    def _forecast(self, until_s: float) -> None:
        """A site's stacks tend to close their bins together. Those for which there is no time wait for a cycle."""
        for stack in self._site.stacks.values():
            if stack.waiting:
                stack.catch_up()
                if steady_s() > until_s:
                    return

    async def _publish(self) -> None:
        moments = {name: stack.moment() for name, stack in self._site.stacks.items()}
        last, self._last_moments = self._last_moments, moments
        changed = [name for name, now in moments.items() if name not in last or now.is_news_after(last[name])]
        for poller in self._site.pollers:
            self._read_errors, poller.read_errors = self._read_errors + poller.read_errors, 0
        status = AgentStatus(
            utc_s=time.time(),
            heartbeat=self._heartbeat % _UINT32,
            cycle_time_s=self._cycle_time_s,
            overruns=self._overruns % _UINT32,
            read_errors=self._read_errors % _UINT32,
            store_ok=self._site.keeper.ok,
            stacks=Statuses(moments, steady_s()),
            changed=changed,
            spares=self._spares.follow({name: now.published for name, now in moments.items()}),
            events=self._site.journal.latest,
        )
        config, self._new_config = self._new_config, None
        for output in self._outputs:
            if config:
                output.reconfigure(config)
            await output.publish(status)

    async def _wind_down(self, stop: asyncio.Event, serving: asyncio.Task[None]) -> None:
        notify_systemd("STOPPING=1")
        stop.set()
        await asyncio.wait([serving])  # a change that has begun is finished
        await asyncio.gather(*(poller.close() for poller in self._site.pollers))
        self._site.journal.note(Event(time.time(), "agent_stopped", "the agent has stopped"))
        await self._site.keeper.close()
        await self._publish()
        serving.result()


async def _sleep(seconds: float, stop: asyncio.Event) -> None:
    with suppress(TimeoutError):
        await asyncio.wait_for(stop.wait(), seconds)


async def _wait(tasks: Iterable[asyncio.Task[None] | None], until_s: float) -> None:
    if started := [task for task in tasks if task]:
        done, _ = await asyncio.wait(started, timeout=max(until_s - steady_s(), 0))
        for task in done:
            if not task.cancelled():  # as the poll of a source that a reload has ended
                task.result()  # a fault in the agent's own wiring must end it, so that it is restarted
