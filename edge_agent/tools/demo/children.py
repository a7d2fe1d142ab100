"""The demo's processes, none of which may outlive it."""

import ctypes
import signal
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from edge_agent.core.errors import Failure

_PATIENCE_S = 5
_PR_SET_PDEATHSIG = 1


class Children:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._running: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, name: str, module_and_arguments: Sequence[str]) -> None:
        with self._log(name).open("wb") as log:
            self._running[name] = subprocess.Popen(
                [sys.executable, "-m", *module_and_arguments],
                cwd=self._folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                preexec_fn=_die_with_parent if sys.platform == "linux" else None,
            )

    def check(self) -> None:
        for name, process in self._running.items():
            if process.poll() is not None:
                raise Failure(f"the {name} stopped with status {process.returncode}. {self.last_words(name)}")

    def last_words(self, name: str) -> str:
        lines = self._log(name).read_text(encoding="utf-8", errors="replace").splitlines()
        return "\n  ".join([f"The {name}'s log ends:", *lines[-8:]]) if lines else f"The {name} logged nothing."

    def close(self) -> None:
        for process in self._running.values():
            process.terminate()
        for process in self._running.values():
            try:
                process.wait(_PATIENCE_S)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()

    def _log(self, name: str) -> Path:
        return self._folder / f"{name}.log"


def output_of(name: str, module_and_arguments: Sequence[str]) -> str:
    """Runs a short command to its end."""
    command = [sys.executable, "-m", *module_and_arguments]
    done = subprocess.run(command, input="", capture_output=True, encoding="utf-8", errors="replace")
    if done.returncode:
        raise Failure(f"the {name} stopped with status {done.returncode}: {done.stderr.strip()}")
    return done.stdout


def _die_with_parent() -> None:
    """Even if the demo is killed outright."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
