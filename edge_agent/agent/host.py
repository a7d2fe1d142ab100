"""What the agent needs of the operating system: a steady clock, stop signals and the service manager."""

import asyncio
import ctypes
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGBREAK")
# Those that tell of a crash are left alone. So is SIGABRT, by which systemd's watchdog ends an agent that hangs.
_OTHER_ENDING_SIGNALS = (
    *("SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGALRM", "SIGVTALRM", "SIGPROF"),
    *("SIGXCPU", "SIGPOLL", "SIGPWR", "SIGSTKFLT"),
)
_CTRL_CLOSE_EVENT, _CTRL_LOGOFF_EVENT, _CTRL_SHUTDOWN_EVENT = 2, 5, 6

_console_handlers: list[object] = []  # Windows holds no reference that would keep one alive


def steady_s() -> float:
    """A clock that is never set, and that goes on while the PC sleeps. Linux's monotonic clock would stand still."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    return time.monotonic()


def signal_events() -> tuple[asyncio.Event, asyncio.Event]:
    """To stop, and to reload.

    The first is set on Ctrl-C, on a closed terminal, and on any other signal that would end the process and can be
    caught. The second is set on a SIGHUP that does not come of a closed terminal.
    """
    loop, stop, reload = asyncio.get_running_loop(), asyncio.Event(), asyncio.Event()
    terminals = [stream for stream in range(3) if os.isatty(stream)]

    def handle(number: int = 0, *_: object) -> None:
        is_reload = number in _signals("SIGHUP") and all(map(os.isatty, terminals))  # one that has hung up is none
        with suppress(RuntimeError):  # the loop has closed already
            loop.call_soon_threadsafe(reload.set if is_reload else stop.set)

    # Not by loop.add_signal_handler, which Windows lacks.
    for number in _signals(*_STOP_SIGNALS):
        signal.signal(number, handle)
    real_time = _signals("SIGRTMIN", "SIGRTMAX")
    for number in (*_signals(*_OTHER_ENDING_SIGNALS), *(range(real_time[0], real_time[1] + 1) if real_time else ())):
        if signal.getsignal(number) == signal.SIG_DFL:  # `nohup` has asked that SIGHUP be ignored
            signal.signal(number, handle)
    _on_console_close(handle)
    return stop, reload


def _signals(*names: str) -> list[int]:
    return [getattr(signal, name) for name in names if hasattr(signal, name)]


def _on_console_close(handle: Callable[[], None]) -> None:
    """When its console closes, Windows ends a process as soon as the handlers return, or after five seconds."""
    if sys.platform != "win32":
        return

    @ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)
    def hold_on(event: int) -> bool:
        if event in (_CTRL_CLOSE_EVENT, _CTRL_SHUTDOWN_EVENT):
            handle()
            threading.Event().wait()  # in a thread of its own, until the agent has stopped and the process ends
        return event == _CTRL_LOGOFF_EVENT  # a service hears of any user's logoff, and must outlast it

    _console_handlers.append(hold_on)
    ctypes.windll.kernel32.SetConsoleCtrlHandler(hold_on, True)


def notify_systemd(message: str) -> None:
    """Does nothing outside a systemd unit. See sd_notify(3)."""
    address = os.environ.get("NOTIFY_SOCKET")
    if sys.platform == "linux" and address:
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
            link.setblocking(False)
            link.sendto(message.encode(), f"\0{address[1:]}" if address.startswith("@") else address)
