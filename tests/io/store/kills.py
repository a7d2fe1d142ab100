"""What a kill would leave on the disk, between any two steps of a command.

A process that is killed leaves its files as they stand. So one run is enough, which copies them at each change.
"""

import os
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path


def left_by_kills(site, copies, *words, status=0):
    """Runs the command in the folder `site`, and gives each state that this went through as a folder in `copies`."""
    done = subprocess.run([sys.executable, __file__, copies, *words], cwd=site, capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    return sorted(copies.iterdir())


class _Watcher:
    """A step is a statement on a store, or a file that is opened, renamed or removed."""

    def __init__(self, copies):
        self._copies, self._states, self._is_copying = copies, [], False
        self._connect = sqlite3.connect

    def connect(self, *arguments, **options):
        db = self._connect(*arguments, **options)
        db.execute("PRAGMA cache_size = 1")  # so that changes spill into the file
        db.set_trace_callback(lambda statement: statement.startswith(("SELECT", "PRAGMA")) or self.step())
        return db

    def audit(self, event, arguments):
        is_named = event in ("open", "os.rename", "os.remove") and not isinstance(arguments[0], int)
        if is_named and os.path.abspath(arguments[0]).startswith(os.getcwd()):  # noqa: PTH100, PTH109
            self.step()

    def step(self):
        if self._is_copying:
            return
        self._is_copying = True
        # Windows lets no one read a lock that is held, and it holds nothing.
        state = {path: path.is_file() and path.read_bytes() for path in Path().rglob("*") if path.suffix != ".lock"}
        if state not in self._states:
            shutil.copytree(".", self._copies / f"{len(self._states):03}", ignore=shutil.ignore_patterns("*.lock"))
            self._states.append(state)
        self._is_copying = False


if __name__ == "__main__":
    from edge_agent.cli import main

    watcher = _Watcher(Path(sys.argv[1]))
    sqlite3.connect = watcher.connect
    sys.addaudithook(watcher.audit)
    sys.exit(main(sys.argv[2:]))
