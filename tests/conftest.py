import gc
import os
import random
import socket
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import settings

from edge_agent.config.load import load_config
from tests.support import chromium

gc.set_threshold(5000)  # as the command sets it: OPC UA servers start faster
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of public measurements, which the project may not ship."""
    if not os.environ.get("EDGE_AGENT_DATA"):
        pytest.skip("EDGE_AGENT_DATA is not set, so there are no measured records")
    return Path(os.environ["EDGE_AGENT_DATA"]).resolve()


@pytest.fixture
def configure(tmp_path):
    """Loads TOML text as the file agent.toml in the test's folder."""

    def load(text):
        (tmp_path / "agent.toml").write_text(text, encoding="utf-8")
        return load_config(tmp_path / "agent.toml")

    return load


@pytest.fixture
async def page():
    """A tab of Chromium."""
    async with chromium() as browser:
        yield await browser.new_page(viewport={"width": 1024, "height": 768})


@pytest.fixture
def fits(page, request):
    """Checks the page on a panel and on a phone. With EDGE_AGENT_PICTURES naming a folder, it keeps pictures."""

    async def check(name=""):
        for width, height in (360, 740), (1024, 600):
            await page.set_viewport_size({"width": width, "height": height})
            if folder := os.environ.get("EDGE_AGENT_PICTURES"):
                await page.screenshot(path=Path(folder, f"{request.node.name[5:40]}{name}-{width}.png"), full_page=True)
            assert await page.evaluate("() => document.documentElement.scrollWidth") <= width, page.url

    return check


@pytest.fixture(scope="session")
def free_port():
    """Finds a port that stays free until a program that is slow to start binds it.

    It lies above those that Chromium blocks and below those that the system hands out, and is this worker's alone.
    """
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    own = range(11_000 + worker, 32_768, int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", "1")))
    ports = iter(random.sample(own, len(own)))  # shuffled, as another run may be under way

    def is_free(port):
        with suppress(OSError), socket.socket() as probe:
            probe.bind(("127.0.0.1", port))
            return True
        return False

    return lambda: next(filter(is_free, ports))


@pytest.fixture
def fitted_at_each_bin(monkeypatch):
    """No forecast is carried forward, so two runs agree whenever each of them began."""
    monkeypatch.setattr("edge_agent.forecast.countdown.REFIT_BINS", 0)
