"""What tests of several packages need."""

import asyncio
import inspect
import subprocess
import sys
import time

AGENT = [sys.executable, "-m", "edge_agent"]
SIMULATOR = [sys.executable, "-m", "simulators"]


def edge_agent(*arguments, cwd=None):
    """Runs the command as a user would. Whatever the outcome, there must be no traceback."""
    done = subprocess.run([*AGENT, *map(str, arguments)], cwd=cwd, capture_output=True, text=True)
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
