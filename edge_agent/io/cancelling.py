"""Make sure that work which is cancelled ends.

The client libraries swallow a cancellation that comes as they connect or disconnect, and under Python 3.11 so does
`asyncio.wait_for` (CPython issue 86296). A stop signal or a time-out would be lost with it. asyncua may also raise a
subclass of `CancelledError` in its place, which that version's `asyncio.timeout` does not know for its own.
"""

import asyncio
from collections.abc import Coroutine
from typing import Any, TypeVar

T = TypeVar("T")

PATIENCE_S = 1.0  # for the work to tidy up, before it is cancelled again


async def cancellable(work: Coroutine[Any, Any, T]) -> T:
    """The result of `work`. If this is cancelled, it cancels `work` until that has ended, and then raises."""
    task = asyncio.create_task(work)
    try:
        return await asyncio.shield(task)
    finally:
        while task.cancel():
            await asyncio.wait([task], timeout=PATIENCE_S)
