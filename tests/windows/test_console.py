"""What Windows does in place of signals."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "win32", reason="it needs Windows, or `make windows`")

# Windows calls a console handler in a thread of its own, and ends the process as soon as the handler returns.
CLOSING = """
import asyncio, os, signal, sys, threading
from edge_agent.agent import host

def as_windows_does(event):
    if not host._console_handlers[-1](event):
        os._exit(3)
    print("outlasted")
    signal.raise_signal(signal.SIGBREAK)

async def main():
    stop, _ = host.signal_events()
    threading.Thread(target=as_windows_does, args=[int(sys.argv[1])], daemon=True).start()
    await stop.wait()
    print("saved")

asyncio.run(main())
"""


@pytest.mark.parametrize(
    ("event", "said"),
    [(2, ["saved"]), (6, ["saved"]), (5, ["outlasted", "saved"])],
    ids=["close", "shutdown", "logoff"],
)
def test_a_closing_console_waits_for_the_stop_and_a_logoff_is_outlasted(event, said):
    done = subprocess.run([sys.executable, "-c", CLOSING, str(event)], capture_output=True, text=True)
    assert (done.returncode, done.stdout.split()) == (0, said), done.stderr
