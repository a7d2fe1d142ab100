import shutil
import subprocess
from contextlib import AsyncExitStack

import aiohttp
import pytest
import pytest_asyncio

from edge_agent.io.outputs.web import WebServer, server
from tests.io.outputs.web import fleet
from tests.support import chromium


class Site:
    """A running server, and a client of it."""

    def __init__(self, web, url, session):
        self.web, self.url, self.session = web, url, session

    async def get(self, path, method="GET", **options):
        async with self.session.request(method, self.url + path, **options) as response:
            response.body = await response.text()
            return response

    async def text(self, path, **options):
        response = await self.get(path, **options)
        assert response.status == 200, response.body
        return response.body


@pytest_asyncio.fixture(loop_scope="module")
async def serve(free_port, monkeypatch):
    monkeypatch.setattr(server, "STALLED_AFTER_S", 1e6)  # these tests publish by hand
    async with AsyncExitStack() as running:

        async def start(status=None, archive=None, port=None, stacks=None, **keys):
            status = status or fleet.status()
            config = fleet.config(status.stacks, web={"listen": f"127.0.0.1:{port or free_port()}", **keys})
            config = config.model_copy(update={"stacks": config.stacks | (stacks or {})})
            web = WebServer(config, archive or fleet.Archive())
            await web.publish(status)
            await web.start()
            running.push_async_callback(web.stop)
            return Site(web, config.web.url, await running.enter_async_context(aiohttp.ClientSession()))

        yield start


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser():
    """Chromium takes longer to start than most tests do to run. So those of a module share it, and with it a loop."""
    async with chromium() as browser:
        yield browser


@pytest_asyncio.fixture(loop_scope="module")
async def page(browser):
    async with await browser.new_page(viewport={"width": 1024, "height": 768}) as page:
        yield page


@pytest.fixture
def quick_refresh(monkeypatch):
    """For a test that waits for the page to fetch itself again."""
    assets = server.assets()
    script, kind = assets["/static/page.js"]
    assert b"REFRESH_MS = 2000" in script
    quick = {"/static/page.js": (script.replace(b"REFRESH_MS = 2000", b"REFRESH_MS = 300"), kind)}
    monkeypatch.setattr(server, "assets", lambda: assets | quick)


@pytest.fixture
def promtool():
    if not shutil.which("promtool"):
        pytest.skip("promtool is not installed")

    def run(*arguments, given=None):
        done = subprocess.run(["promtool", *map(str, arguments)], input=given, capture_output=True, encoding="utf-8")
        assert done.returncode == 0, done.stdout + done.stderr

    return run
