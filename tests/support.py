"""What tests of several packages need."""

import asyncio
import inspect
import shutil
import subprocess
import sys
import time
from contextlib import asynccontextmanager

import pytest

AGENT = [sys.executable, "-m", "edge_agent"]
SIMULATOR = [sys.executable, "-m", "simulators"]


def edge_agent(*arguments):
    """Runs the command as a user would. Whatever the outcome, there must be no traceback."""
    done = subprocess.run([*AGENT, *map(str, arguments)], capture_output=True, text=True)
    assert "Traceback" not in done.stderr, done.stderr
    return done


async def until(condition, seconds=120):
    """Waits for `condition()`, plain or async, to give something true, and returns that."""
    deadline = time.monotonic() + seconds
    while True:
        result = condition()
        if result := await result if inspect.isawaitable(result) else result:
            return result
        assert time.monotonic() < deadline, f"still {result!r} after {seconds} s"
        await asyncio.sleep(0.02)


@asynccontextmanager
async def chromium():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    from playwright.async_api import async_playwright, expect  # the tests under Wine have none

    expect.set_options(timeout=60_000)
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=program, args=["--disable-background-networking"])
        yield browser
        await browser.close()
