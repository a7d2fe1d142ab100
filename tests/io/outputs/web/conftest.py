import shutil
import subprocess
from contextlib import AsyncExitStack

import aiohttp
import pytest

from edge_agent.io.outputs.web import WebServer, server
from tests.io.outputs.web import fleet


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


@pytest.fixture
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


@pytest.fixture
def promtool():
    if not shutil.which("promtool"):
        pytest.skip("promtool is not installed")

    def run(*arguments, given=None):
        done = subprocess.run(["promtool", *map(str, arguments)], input=given, capture_output=True, encoding="utf-8")
        assert done.returncode == 0, done.stdout + done.stderr

    return run
