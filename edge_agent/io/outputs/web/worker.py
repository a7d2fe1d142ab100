"""Keep slow work off the event loop, and do little of it however many clients ask."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Generic, NamedTuple, TypeVar

Result = TypeVar("Result")

MOST_KEPT = 16


class _Job(NamedTuple, Generic[Result]):
    result: asyncio.Future[Result]
    basis: object
    asked_s: float


class Worker(Generic[Result]):
    """One thread, with at most one job waiting for each key, and the latest few results."""

    def __init__(self, name: str, keep_s: float) -> None:
        self._thread, self._keep_s = ThreadPoolExecutor(1, name), keep_s
        self._jobs: dict[str, _Job[Result]] = {}  # the one asked for last comes last

    async def get(self, key: str, basis: object, make: Callable[[], Result]) -> Result:
        """What `make` gives. It runs again only once `basis` is another object, and then at most every `keep_s`."""
        job = self._jobs.pop(key, None)
        if job is None or self._is_spent(job, basis):
            job = _Job(asyncio.wrap_future(self._thread.submit(make)), basis, time.monotonic())
        self._jobs[key] = job
        for old in [key for key, kept in self._jobs.items() if kept.result.done()][:-MOST_KEPT]:
            del self._jobs[old]
        return await asyncio.shield(job.result)  # others may be waiting for it too

    async def close(self) -> None:
        await asyncio.to_thread(self._thread.shutdown, cancel_futures=True)

    def _is_spent(self, job: _Job[Result], basis: object) -> bool:
        if not job.result.done() or time.monotonic() - job.asked_s < self._keep_s:
            return False
        return job.basis is not basis or job.result.exception() is not None
