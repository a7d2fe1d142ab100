"""The web server. It only reads, and on the event loop it only hands out what worker threads have made."""

import asyncio
import logging
import ssl
import time
from base64 import b64decode
from collections.abc import Callable
from functools import partial
from typing import Any

import structlog
from aiohttp import web

from edge_agent.config.root import Config
from edge_agent.config.server import is_loopback
from edge_agent.config.web import WebSettings
from edge_agent.core.errors import Failure
from edge_agent.core.status import AgentStatus
from edge_agent.io.listeners import Listening
from edge_agent.io.outputs.login import Login
from edge_agent.io.outputs.web import metrics
from edge_agent.io.outputs.web.document import Snapshot, status_json
from edge_agent.io.outputs.web.pages import Pages, assets
from edge_agent.io.outputs.web.worker import Worker
from edge_agent.io.pki import load_tls_pair
from edge_agent.io.store.store import Store

log = structlog.get_logger()

STALLED_AFTER_S = 10.0  # the heartbeat rises at least once a second, however slow the polls
MOST_CONNECTIONS = 100
WAIT_FOR_CHARTS_S = 2.0

_HTML, _JSON = "text/html; charset=utf-8", "application/json"
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'",  # framing is allowed: HMIs embed the page
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
    "Server": "edge-agent",
}


class WebServer:
    _status: AgentStatus

    def __init__(self, config: Config, store: Store) -> None:
        self._settings = config.web or WebSettings()
        self._store, self._pages, self._assets = store, Pages(config, store), assets()
        # Two threads, so that a slow disk holds up nothing but the charts and the journal.
        self._writer: Worker[bytes] = Worker("web", keep_s=0.25)
        self._charts: Worker[Any] = Worker("charts", keep_s=1.5)
        self._heartbeat, self._beat_s = -1, 0.0
        self._listener: Listening | None = None
        self._loopback_only = True
        self._faults: set[str] = set()

    async def start(self) -> None:
        quiet = logging.Logger("web", logging.CRITICAL)  # aiohttp logs a traceback for every malformed request
        self._http = web.Server(self._answer, access_log=None, logger=quiet, keepalive_timeout=75)
        settings, loop = self._settings, asyncio.get_running_loop()
        self._login, options = Login(settings.users, "web", "web_login_refused"), dict[str, Any]()
        if settings.certificate:
            options = {"ssl": ssl.create_default_context(ssl.Purpose.CLIENT_AUTH), "ssl_handshake_timeout": 10}
            load_tls_pair(options["ssl"], "web", settings.certificate, settings.private_key)
        try:
            listener = await loop.create_server(self._accept, settings.host, settings.port, **options)
        except OSError as error:
            remedy = "stop what uses that port, or change web.listen"
            raise Failure(f"the status page cannot listen on {settings.listen}: {error.strerror}; {remedy}") from None
        self._loopback_only = all(is_loopback(bound.getsockname()[0]) for bound in listener.sockets)
        self._listener = Listening(listener, self._accept, settings.host, **options)
        self._beat_s = time.monotonic()  # the other outputs may have taken long to start
        log.info("web_server_started", url=settings.url)

    async def publish(self, status: AgentStatus) -> None:
        self._status = status
        if status.heartbeat != self._heartbeat:
            self._heartbeat, self._beat_s = status.heartbeat, time.monotonic()

    def reconfigure(self, config: Config) -> None:
        self._pages = Pages(config, self._store)

    async def stop(self) -> None:
        if self._listener:
            self._listener.close()
            self._http.pre_shutdown()
            await self._http.shutdown(timeout=1)
        await self._writer.close()
        await self._charts.close()

    def _accept(self) -> asyncio.Protocol:
        """Make room by closing the oldest, so that clients can never use up the sockets that the plant's links need."""
        for oldest in self._http.connections[: 1 - MOST_CONNECTIONS]:
            oldest.force_close()
        return self._http()

    async def _answer(self, request: web.BaseRequest) -> web.Response:
        if self._loopback_only and not self._is_own(request.headers.get("Host", "localhost")):
            return _refusal(421, f"This server answers only to its own address: open {self._settings.url}")
        if self._login.is_needed and request.path != "/health" and not self._is_logged_in(request):
            challenge = {"WWW-Authenticate": 'Basic realm="edge-agent", charset="UTF-8"'}
            return _refusal(401, "Log in as one of web.users.", **challenge)
        if request.method not in ("GET", "HEAD"):
            return _refusal(405, "This server only reads: use GET.", Allow="GET, HEAD")
        try:
            return await self._route(request)
        except Exception as error:
            self._log_once(error)
            return _refusal(500, "This could not be shown. The agent's log says why.")

    async def _route(self, request: web.BaseRequest) -> web.Response:
        stacks = self._status.stacks
        match request.path:
            case "/" if len(stacks) == 1:
                return await self._stack_page(next(iter(stacks)))
            case "/":
                page = min(_number(request, "page") or 1, self._pages.page_count)
                return await self._written(f"/ {page}", partial(self._pages.overview, page=page), _HTML)
            case "/stack" if request.query.get("name") in stacks:
                return await self._stack_page(request.query["name"])
            case "/stack":
                return await self._written("/stack", self._pages.missing, _HTML, 404)
            case "/events":
                asked, snapshot = (request.query.get("name") or None, _number(request, "before")), self._snapshot()
                write = partial(self._pages.journal, snapshot, *asked)
                return _response(await self._charts.get(f"/events {asked}", snapshot, write), _HTML)
            case "/status.json":
                return await self._written("/status.json", status_json, _JSON)
            case "/metrics":
                return await self._written("/metrics", metrics.metrics_text, metrics.CONTENT_TYPE)
            case "/health" if self._snapshot().stalled:
                return _response(b'{"status": "stalled"}', _JSON, 503)
            case "/health":
                return _response(b'{"status": "ok"}', _JSON)
            case path if path in self._assets:
                return _response(*self._assets[path])
        return _refusal(404, "There is no such page. See /, /events, /status.json, /health and /metrics.")

    async def _stack_page(self, name: str) -> web.Response:
        stack, past = self._status.stacks[name], None
        try:
            async with asyncio.timeout(WAIT_FOR_CHARTS_S):
                past = await self._charts.get(f"/stack {name}", stack.forecast, partial(self._pages.past, name, stack))
        except TimeoutError:
            pass
        except Exception as error:  # the numbers matter more than their charts
            self._log_once(error)
        if name not in self._status.stacks:  # a reload has removed it meanwhile
            return await self._written("/stack", self._pages.missing, _HTML, 404)
        return await self._written(f"/stack {name}", partial(self._pages.stack, name=name, past=past), _HTML)

    async def _written(
        self, key: str, write: Callable[[Snapshot], bytes], kind: str, status: int = 200
    ) -> web.Response:
        snapshot = self._snapshot()
        return _response(await self._writer.get(key, snapshot, partial(write, snapshot)), kind, status)

    def _snapshot(self) -> Snapshot:
        still_s = time.monotonic() - self._beat_s
        return Snapshot(self._status, still_s if still_s > STALLED_AFTER_S else 0.0)

    def _is_logged_in(self, request: web.BaseRequest) -> bool:
        scheme, _, encoded = request.headers.get("Authorization", "").partition(" ")
        try:
            user, _, password = b64decode(encoded).partition(b":")
            return scheme.lower() == "basic" and self._login.admits(user.decode(), password)
        except ValueError:
            return False

    def _is_own(self, host_header: str) -> bool:
        """A web site can point its name at 127.0.0.1 to read from here, but the request then bears that name."""
        host = host_header[1:].partition("]")[0] if host_header.startswith("[") else host_header.partition(":")[0]
        return host.lower() == self._settings.host.lower() or is_loopback(host)

    def _log_once(self, error: Exception) -> None:
        if (kind := type(error).__name__) not in self._faults:
            self._faults.add(kind)
            log.error("web_page_failed", exc_info=error)


def _number(request: web.BaseRequest, key: str) -> int | None:
    text = request.query.get(key, "")
    return int(text) if text.isdecimal() and len(text) < 16 else None


def _response(body: bytes, content_type: str, status: int = 200, **headers: str) -> web.Response:
    return web.Response(body=body, status=status, headers={"Content-Type": content_type, **_HEADERS, **headers})


def _refusal(status: int, text: str, **headers: str) -> web.Response:
    return _response(f"{text}\n".encode(), "text/plain; charset=utf-8", status, **headers)
