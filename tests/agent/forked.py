"""The agent as a fork of a process that has imported it already. The imports are two thirds of its start."""

import asyncio
import multiprocessing
import os
import signal
import socket
import sys

from edge_agent.cli import main


class ForkedAgent:
    """A process of its own, with as much of `asyncio.subprocess.Process` as the tests use."""

    async def start(self, *arguments):
        context = multiprocessing.get_context("forkserver")
        # A fork imports the main script again, and so pytest.
        context.set_forkserver_preload(["edge_agent.cli.run", "pymodbus.client", "pytest"])
        ours, its = socket.socketpair()
        with its:
            self._process = context.Process(target=_run, args=(arguments, dict(os.environ), its), daemon=True)
            await asyncio.to_thread(self._process.start)
        self.pid = self._process.pid
        self.stderr, self._writer = await asyncio.open_connection(sock=ours)
        return self

    def send_signal(self, number):
        if self._process.is_alive():
            os.kill(self.pid, number)

    def kill(self):
        self._process.kill()

    async def wait(self):
        await asyncio.to_thread(self._process.join)
        self._writer.close()
        return self._process.exitcode


def _run(arguments, environment, log):
    sys.stderr = log.makefile("w", encoding="utf-8")
    os.environ.clear()
    os.environ.update(environment)
    for number in signal.SIGHUP, signal.SIGQUIT:  # they are ignored where the tests run in the background
        signal.signal(number, signal.SIG_DFL)
    sys.exit(main(arguments))
