"""Keep a controller on the wire, through the outages and restarts of its scenario."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

from simulators.plc.controller import Controller
from simulators.plc.link import Link

_TICK_S = 0.05
_PROGRESS_S = 10.0
_RESTARTING = ("outage", "namespace_shift", "new_certificate", "expired_certificate")


class Face(Protocol):
    async def serve(self, ready: Callable[[], None]) -> None:
        """Call `ready` once clients can connect, and answer them until cancelled."""


async def serve(controller: Controller, link: Link, tell: Callable[[str], None]) -> None:
    """Runs until it is cancelled."""
    face, progress = _face(controller, link), _Progress(controller, tell)

    def restarting_faults() -> list[object]:
        controller.tick(time.monotonic())
        progress.report()
        return [controller.faults(kind) for kind in _RESTARTING]

    while True:
        booted_with = restarting_faults()
        running = asyncio.create_task(
            asyncio.Event().wait()
            if controller.faults("outage")
            else face.serve(lambda: tell(f"Serving {link.protocol} on {link.address}"))
        )
        try:
            while not running.done() and restarting_faults() == booted_with:
                await asyncio.wait([running], timeout=_TICK_S)
        finally:
            running.cancel()
            with suppress(asyncio.CancelledError):
                await running


def _face(controller: Controller, link: Link) -> Face:
    # Each library takes a while to import, so only the one in use is.
    if link.protocol == "opcua":
        from simulators.plc.opcua import OpcuaFace

        return OpcuaFace(controller, link)
    from simulators.plc.modbus import ModbusFace

    return ModbusFace(controller, link)


class _Progress:
    def __init__(self, controller: Controller, tell: Callable[[str], None]) -> None:
        self._controller, self._tell = controller, tell
        self._told_h, self._told_s = controller.hours, time.monotonic()

    def report(self) -> None:
        controller = self._controller
        if controller.hours == self._told_h or time.monotonic() < self._told_s + _PROGRESS_S:
            return
        self._told_h, self._told_s = controller.hours, time.monotonic()
        facts = [f"true RUL {controller.values['true_rul_h']:.0f} h"] if controller.truth else ["playing"]
        if any(controller.written.values()):
            facts.append(
                "written back: " + ", ".join(f"{name} {value:g}" for name, value in controller.written.items())
            )
        self._tell(f"{controller.hours:.1f} h: {'; '.join(facts)}")
