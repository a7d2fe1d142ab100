"""The uplink as one of the agent's outputs. It has a thread of its own, so no broker can ever delay a poll."""

import asyncio
import random
import ssl
import threading
import time
from contextlib import suppress
from dataclasses import replace

import structlog

from edge_agent.config.root import Config
from edge_agent.core.status import AgentStatus
from edge_agent.io.logs import Seldom
from edge_agent.io.outputs.links import LinkWatch
from edge_agent.io.outputs.mqtt.backlog import Backlog
from edge_agent.io.outputs.mqtt.connection import Connection, HostLeft, Lost, Unreachable, tls_context
from edge_agent.io.outputs.mqtt.plain import PlainJson
from edge_agent.io.outputs.mqtt.session import Session
from edge_agent.io.outputs.mqtt.sparkplug import Sparkplug
from edge_agent.io.outputs.tags import tags_by_stack
from edge_agent.io.store.store import Store

log = structlog.get_logger()

FIRST_PAUSE_S, LONGEST_PAUSE_S = 1.0, 60.0
_SESSION_STORED_AS = "mqtt_bd_seq"
_GOODBYE_WITHIN_S = 2.0
_STORE_WITHIN_S = 5.0
_SAME_PROBLEM_EVERY_S = 6 * 3600.0


class _OtherMetrics(Exception):
    """A host learns of stacks and metrics from a session's births, so a new session begins."""


class MqttUplink:
    _status: AgentStatus

    def __init__(self, config: Config, store: Store) -> None:
        assert config.mqtt
        self._settings, self._store, self._tags = config.mqtt, store, tags_by_stack(config)
        self._next_tags = self._status_tags = self._tags  # after a reload; and those that go with the last status
        self._tls: ssl.SSLContext | None = None
        self._links, self._stopping = LinkWatch(), threading.Event()
        self._news_lock = threading.Lock()
        self._changed: dict[str, None] = {}  # since the thread last looked, in the order in which they did
        self._lost: set[str] = set()
        # A daemon, since nothing can cut short a look-up of the broker's name.
        self._thread = threading.Thread(target=self._run, name="mqtt", daemon=True)
        self._broker = f"{config.mqtt.host}:{config.mqtt.broker_port}"
        self._problems, self._logged_up = Seldom(_SAME_PROBLEM_EVERY_S), False

    async def start(self) -> None:
        settings = self._settings
        self._tls = tls_context(settings) if settings.encrypted else None
        if settings.password:
            settings.password.read()  # so that a missing one stops the start
        if settings.allow_insecure:
            log.warning("mqtt_insecure", reason="allow_insecure lets anyone on the way read the data and the password")
        self._thread.start()

    async def publish(self, status: AgentStatus) -> None:
        lost = self._links.follow(status)
        with self._news_lock:
            self._status, self._lost, self._status_tags = status, lost, self._next_tags
            self._changed |= dict.fromkeys(status.changed)

    def reconfigure(self, config: Config) -> None:
        if (tags := tags_by_stack(config)) != self._next_tags:
            self._next_tags = tags

    async def stop(self) -> None:
        self._stopping.set()
        await asyncio.to_thread(self._thread.join, 2 * _GOODBYE_WITHIN_S)

    def _take_news(self) -> tuple[AgentStatus, set[str]]:
        with self._news_lock:
            if self._tags is not self._status_tags:
                self._tags, self._changed = self._status_tags, {}
                raise _OtherMetrics
            changed, self._changed = self._changed, {}
            return replace(self._status, changed=changed), self._lost

    def _run(self) -> None:
        while not self._status.heartbeat:  # the births should have the first poll's values
            if self._stopping.wait(0.02):
                return
        backlog = Backlog(self._store, self._tags, waits_for_host=bool(self._settings.primary_host))
        last = self._store.recall(_SESSION_STORED_AS)
        number, pause_s = self._next_session(last if isinstance(last, int) else -1), FIRST_PAUSE_S
        while not self._stopping.is_set():
            began_s, used, confirmed = time.monotonic(), True, backlog.confirmed
            try:
                self._serve(number, backlog)
            except _OtherMetrics:
                backlog.stacks, pause_s = self._tags, 0.0
                backlog.rewind(host_missed=False)
            except Lost as error:
                used = not isinstance(error, Unreachable)
                if isinstance(error, HostLeft):
                    backlog.rewind(host_missed=True)
                self._log_problem(str(error))
            except Exception as error:  # the agent's main job goes on, and the next session may fare better
                self._log_problem(f"internal error: {error!r}")
            backlog.save()
            if time.monotonic() - began_s > LONGEST_PAUSE_S or backlog.confirmed != confirmed:
                pause_s = FIRST_PAUSE_S  # a link that flaps is still worth using
            # The jitter keeps a fleet from coming back all at once.
            if not self._stopping.wait(pause_s * random.uniform(0.5, 1)) and used:
                number = self._next_session(number)
            pause_s = min(2 * pause_s or FIRST_PAUSE_S, LONGEST_PAUSE_S)

    def _next_session(self, last: int) -> int:
        """It is stored before it is used, or a late will could end the session after a restart."""
        number, until_s = (last + 1) % 256, time.monotonic() + _STORE_WITHIN_S
        while not self._store.remember(_SESSION_STORED_AS, number):  # a new store takes a moment to appear
            if time.monotonic() > until_s or self._stopping.wait(0.1):
                break
        return number

    def _serve(self, number: int, backlog: Backlog) -> None:
        settings, in_order = self._settings, False
        format = Sparkplug(settings, number) if settings.format == "sparkplug" else PlainJson(settings)
        link = Connection(settings, self._tls, format.will())
        try:
            link.open()
            session = Session(settings, self._tags, link, format, backlog)
            if not self._logged_up:
                self._logged_up = True
                waiting = {"waiting_for": settings.primary_host} if settings.primary_host else {}
                log.info("mqtt_connected", broker=self._broker, **waiting)
            try:
                while not self._stopping.is_set():
                    session.tick(*self._take_news())
                    session.wait()
            finally:
                with suppress(Lost):
                    link.publish(format.will())
                    link.settle(_GOODBYE_WITHIN_S)
                    in_order = True
        finally:
            link.close(in_order)

    def _log_problem(self, problem: str) -> None:
        """An uplink that comes and goes gives a few lines a day."""
        if self._problems.warning("mqtt_down", broker=self._broker, detail=problem):
            self._logged_up = False
