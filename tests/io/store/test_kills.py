"""A command that is killed between any two of its steps has done all of its work, or none."""

import os
import shutil
import subprocess
import sys

import pytest

from edge_agent.cli import main
from edge_agent.config.load import load_config
from edge_agent.io.store.folder import StateFolder
from tests.io.store.lives import live_on, plant, samples

KILLS = int(os.environ.get("EDGE_AGENT_KILLS", "10"))
# A step is a statement that writes to a store, or a file that is opened, renamed or removed in the test's folder.
KILLED_AT_A_STEP = """
import os, sqlite3, sys
from edge_agent.cli import main

last, steps, connect = int(sys.argv[1]), [], sqlite3.connect

def step():
    steps.append(None)
    if len(steps) == last:
        os._exit(9)

def traced(*arguments, **options):
    db = connect(*arguments, **options)
    db.set_trace_callback(lambda text: text.startswith(("SELECT", "PRAGMA")) or step())
    return db

def audit(event, arguments):
    if event in ("open", "os.rename", "os.remove") and not isinstance(arguments[0], int):
        if os.path.abspath(arguments[0]).startswith(os.getcwd()):
            step()

sqlite3.connect = traced
sys.addaudithook(audit)
status = main(sys.argv[2:])
print(len(steps))
sys.exit(status)
"""


def killed_runs(site, copies, *words):
    """Each in a copy of the site, which it gives."""

    def run(step):
        shutil.copytree(site, copy := copies / str(step))
        command = [sys.executable, "-c", KILLED_AT_A_STEP, str(step), *words]
        done = subprocess.run(command, cwd=copy, capture_output=True, text=True)
        assert done.returncode == (9 if step else 0), done.stderr
        return copy, done.stdout

    steps = int(run(0)[1].split()[-1])
    for step in sorted({1 + (steps - 1) * kill // (KILLS - 1) for kill in range(KILLS)}):
        yield run(step)[0]


@pytest.mark.timeout(60 * KILLS)
def test_undo(command, folder, history, tmp_path, tmp_path_factory):
    assert command("reset", "A")[0] == 0
    young = live_on(folder, load_config(tmp_path / "agent.toml"), samples(plant(), 61, 70))
    outcomes = set()
    for copy in killed_runs(tmp_path, tmp_path_factory.mktemp("copies"), "reset", "agent.toml", "A", "--undo"):
        with StateFolder(copy / "state").owned() as store:
            kept = {each.utc_s for key in store.lives() for each in store.forecasts(*key)}
            assert kept >= {each.utc_s for each in (*history, *young)} and not [*copy.glob("state/*damaged*")]
            outcomes.add((len(store.lives()), "reset_undone" in [event.kind for _, event in store.events()]))
    assert outcomes == {(2, False), (1, True)}


@pytest.mark.timeout(60 * KILLS)
def test_restore(command, history, tmp_path, tmp_path_factory):
    assert command("backup", "--out=site.zip")[0] == 0
    for copy in killed_runs(tmp_path, tmp_path_factory.mktemp("copies"), "restore", "site.zip", "--to=new"):
        if not (copy / "new/agent.toml").exists():
            assert main(["restore", str(copy / "site.zip"), "--to", str(copy / "new")]) == 0
        assert list(StateFolder(copy / "new/state").store.forecasts("A", 1)) == history
        assert (copy / "new/agent.toml").read_text() == (copy / "agent.toml").read_text()
