import asyncio
import time

import pytest

from edge_agent.core.status import Input
from tests.cli import in_process
from tests.io.outputs.opcua.rig import ODD_NAME, STACKS, running, serving


@pytest.fixture
def status(tmp_path):
    async def run():
        done = await asyncio.to_thread(in_process.run, "status", tmp_path / "agent.toml")
        return done.returncode, [" ".join(line.split()) for line in done.stdout.splitlines()], done.stderr

    return run


async def test_it_shows_the_tags_and_fails_without_a_link_or_a_cycle(configure, free_port, status, tmp_path):
    async with serving(configure, free_port()) as rig:
        code, lines, errors = await status()
        assert (code, errors) == (0, "")
        expected = {"RUL.P50 4900 h", "State tracking", "ReplacementDate 2027-01-15 08:00 UTC", f"Stacks.{ODD_NAME}"}
        assert expected | {
            "6 0.2, at most 1 1.5, at most 6",
            "Left out, since nothing is known yet of their end: 1",
        } <= set(lines)

        await rig.publish(running(input=Input.NO_LINK), utc_s=time.time() - 600)
        code, lines, errors = await status()
        assert code == 1 and "stack A has no link" in errors and "last cycle was" in errors
        assert "RUL.P50 4900 h UncertainNoCommunicationLastUsableValue" in lines

        path = tmp_path / "agent.toml"
        path.write_text(path.read_text(encoding="utf-8").replace("stacks.A", "stacks.New"), encoding="utf-8")
        code, _, errors = await status()
        assert code == 1 and "`reload` it" in errors


async def test_it_needs_no_password_and_no_approval_on_a_secured_server(configure, free_port, status, monkeypatch):
    monkeypatch.setenv("HMI_PASSWORD", "only the service knows")
    async with serving(configure, free_port(), 'users.hmi = { env = "HMI_PASSWORD" }', host="0.0.0.0") as rig:
        monkeypatch.delenv("HMI_PASSWORD")
        code, lines, _ = await status()
        assert code == 0 and "RUL.P50 4900 h" in lines
        assert not [*rig.pki.glob("trusted/*"), *rig.pki.glob("rejected/*")]


@pytest.mark.parametrize("settings", ["", "encrypt = true"])
async def test_it_fails_when_the_agent_is_down_and_makes_no_file(configure, free_port, status, tmp_path, settings):
    configure(f'[opcua_server]\nendpoint = "opc.tcp://127.0.0.1:{free_port()}"\n{settings}\n{STACKS}')
    code, lines, errors = await status()
    assert (code, lines) == (1, []) and "edge-agent run" in errors
    assert not (tmp_path / "state").exists()
