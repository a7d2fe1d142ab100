import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.cli import in_process

DEPLOY = Path(__file__).parents[2] / "deploy"
UNIT = (DEPLOY / "edge-agent.service").read_text(encoding="utf-8")
DOCKERFILE = (DEPLOY / "Dockerfile").read_text(encoding="utf-8")

needs_systemd = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd-analyze is not installed")


def setting(key):
    return re.search(f"^{key}=(.*)$", UNIT, re.MULTILINE)[1]


def analyze(folder, *arguments, unit=UNIT):
    """systemd insists that the command exists, so the unit is pointed at this environment's."""
    path = folder / "edge-agent.service"
    path.write_text(unit.replace("/opt/edge-agent/bin", str(Path(sys.executable).parent)), encoding="utf-8")
    return subprocess.run(["systemd-analyze", *arguments, path], capture_output=True, text=True)


@needs_systemd
def test_systemd_accepts_the_unit_and_would_notice_a_mistake(tmp_path):
    verify = ("verify", "--recursive-errors=no")
    done = analyze(tmp_path, *verify)
    assert (done.returncode, done.stderr) == (0, "")
    assert analyze(tmp_path, *verify, unit=UNIT.replace("WatchdogSec", "WatchdogSecs")).returncode != 0


@needs_systemd
def test_systemd_rates_the_exposure_under_2_of_10(tmp_path):
    done = analyze(tmp_path, "security", "--offline=true", "--threshold=20")
    assert done.returncode == 0, done.stdout + done.stderr


def service_commands():
    windows = ElementTree.parse(DEPLOY / "edge-agent.xml").findtext("arguments")
    yield pytest.param(shlex.split(setting("ExecStart"))[1:], id="systemd")
    yield pytest.param(shlex.split(windows.removeprefix("-m edge_agent")), id="windows")
    for line in re.findall(r"CMD (\[.*\])", DOCKERFILE):
        yield pytest.param([word for word in json.loads(line) if word != "edge-agent"], id="docker")


@pytest.mark.parametrize("command", list(service_commands()))
def test_each_command_gets_as_far_as_its_configuration_and_a_refusal_stops_restarts(command, tmp_path):
    (tmp_path / "agent.toml").write_text("[agent]\npoll_intervall_s = 1\n")
    done = in_process.run(*(tmp_path / "agent.toml" if word.endswith("agent.toml") else word for word in command))
    assert "poll_intervall_s" in done.stderr
    assert done.returncode == int(setting("RestartPreventExitStatus"))
