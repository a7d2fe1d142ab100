"""node-opcua as an HMI, encrypted, with each side checking the other's certificate."""

import asyncio
import json
import shutil
from contextlib import asynccontextmanager
from pathlib import Path

import pytest

from edge_agent.core.status import Input
from edge_agent.io.outputs.tags import all_tags
from tests.io.outputs.opcua.rig import Screen, forecast, node, running, serving
from tests.support import until

pytestmark = pytest.mark.interop


@asynccontextmanager
async def hmi(rig, folder, policy):
    """Gives a function that waits for the script's next finding."""
    script, endpoint = Path(__file__).with_name("hmi.js"), rig.config.opcua_server.local_endpoint
    process = await asyncio.create_subprocess_exec(
        "node", script, endpoint, folder, policy, "operator", stdout=asyncio.subprocess.PIPE
    )

    async def finding():
        async for line in process.stdout:
            if line.startswith(b"FOUND "):
                return json.loads(line.removeprefix(b"FOUND "))
        raise AssertionError("the HMI ended early")

    try:
        yield finding
        await asyncio.wait_for(process.communicate(), 60)
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()


async def assert_it_all_works(rig, finding):
    found = await finding()
    assert "error" not in found, found
    tags = found.pop("tags")
    assert {path: status for path, (_, status) in tags.items()} == {path: "Good" for path, _, _ in all_tags(rig.config)}
    assert tags["Stacks.A.ReplacementDate"][0] == "2027-01-15T08:00:00.000Z"
    assert found.pop("acknowledged") == ["Warning", "operator"]
    calculated = "Good#InfoTypeDataValue|HistorianCalculated"
    assert found.pop("means") == [[4999.5, calculated], [4997.5, calculated]]
    trend = list(range(5000, 4990, -1))
    assert found == {"unit": "h", "range": [0, 200_000], "write": "BadNotWritable", "trend": trend}

    assert await finding() == [4900, "Good"]
    for hours in range(101, 115):
        await rig.publish(running(forecast=forecast(hours)))
    await rig.publish(running(forecast=forecast(114), input=Input.NO_LINK))
    assert await finding() == [4889, "Good"]
    assert await finding() == [4886, "UncertainNoCommunicationLastUsableValue"]


async def test_once_approved_an_hmi_browses_reads_trends_acknowledges_and_subscribes(
    configure, free_port, tmp_path, monkeypatch
):
    monkeypatch.setenv("HMI_PASSWORD", "correct hörse")
    folder, users = tmp_path / "hmi", 'users.operator = { env = "HMI_PASSWORD" }\nmay_acknowledge = ["operator"]'
    async with serving(configure, free_port(), users, host="0.0.0.0") as rig:
        (folder / "trusted" / "certs").mkdir(parents=True)
        shutil.copy(rig.pki / "own" / "server.der", folder / "trusted" / "certs")
        async with hmi(rig, folder, "Basic256Sha256") as finding:
            assert "BadCertificateUntrusted" in (await finding())["error"]
        rig.approve_rejected()

    for policy in "Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss":
        async with serving(configure, free_port(), users, host="0.0.0.0") as rig:
            rig.archive.bins = [forecast(hours) for hours in range(10)]
            async with hmi(rig, folder, policy) as finding:
                await assert_it_all_works(rig, finding)


async def test_an_hmi_keeps_getting_values_across_a_restart_beside_another_client(configure, free_port, tmp_path):
    port, script = free_port(), Path(__file__).with_name("restart.js")
    command = "node", script, f"opc.tcp://127.0.0.1:{port}", tmp_path / "hmi"
    process = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE)

    async def shows(health):
        async with asyncio.timeout(60):
            while (line := await process.stdout.readline()).split() != [b"VALUE", str(health).encode()]:
                assert line, "the HMI ended early"

    async def beside_another_client(first, then):
        async with serving(configure, port, first=running(health=first)) as rig, rig.client() as other:
            await (await other.create_subscription(50, screen := Screen())).subscribe_data_change(node(other, "Health"))
            await shows(first)
            await rig.publish(running(health=then))
            await shows(then)
            await until(lambda: (then, "Good") in screen.seen)

    try:
        async with serving(configure, port, first=running(health=0.1)):
            await shows(0.1)
        await beside_another_client(0.2, 0.3)
        await beside_another_client(0.4, 0.5)
    finally:
        process.kill()
        await process.wait()
