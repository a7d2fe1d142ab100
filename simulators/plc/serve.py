"""Keep a controller on the wire, through the outages and restarts of its scenario."""

import asyncio
import time
from collections.abc import Callable, Coroutine

from simulators.plc.controller import Controller
from simulators.plc.link import Link

_TICK_S = 0.05
_PROGRESS_S = 10.0
_RESTARTING = ("outage", "namespace_shift", "new_certificate", "expired_certificate")


async def serve(controller: Controller, link: Link, tell: Callable[[str], None]) -> None:
    """Runs until it is cancelled."""
    answer, told_h, told_s = _server(controller, link), controller.hours, time.monotonic()

    def restarting_faults() -> list[object]:
        nonlocal told_h, told_s
        controller.tick(now_s := time.monotonic())
        if controller.hours != told_h and now_s >= told_s + _PROGRESS_S:
            told_h, told_s = controller.hours, now_s
            tell(_progress(controller))
        return [controller.faults(kind) for kind in _RESTARTING]

    while True:
        booted_with = restarting_faults()
        running = asyncio.create_task(
            asyncio.Event().wait()
            if controller.faults("outage")
            else answer(lambda: tell(f"Serving {link.protocol} on {link.address}"))
        )
        try:
            while not running.done() and restarting_faults() == booted_with:
                await asyncio.wait([running], timeout=_TICK_S)
        finally:
            running.cancel()
            await asyncio.wait([running])  # to await it would mistake a Ctrl-C in this moment for its own end
        if not running.cancelled():
            running.result()


def _server(controller: Controller, link: Link) -> Callable[[Callable[[], None]], Coroutine[None, None, None]]:
    """It calls its argument once clients can connect, and answers them until cancelled."""
    # Each library takes a while to import, so only the one in use is.
    if link.protocol == "opcua":
        from simulators.plc.opcua import OpcuaServer

        return OpcuaServer(controller, link).serve
    from simulators.plc.modbus import ModbusServer

    return ModbusServer(controller, link).serve


def _progress(controller: Controller) -> str:
    facts = [f"true RUL {controller.values['true_rul_h']:.0f} h"] if controller.truth else ["playing"]
    if any(controller.written.values()):
        facts.append("written back: " + ", ".join(f"{name} {value:g}" for name, value in controller.written.items()))
    return f"{controller.hours:.1f} h: {'; '.join(facts)}"
