"""The agent against a simulated device with every habit at once, with the configuration that the simulator prints."""

import asyncio
import shutil

import pytest

from tests.cli import in_process
from tests.support import until

PLANT = "serve", "sofc", "--life-h=300", "--stops=0", "--load=constant", "--step-h=1", "--awkward", "--speed=poll"
HABITS = """
fault = [
    { kind = "echo" },
    { kind = "exception", code = 6, every = 7 },
    { kind = "deaf_after_connect", delay_s = 0.01 },
    { kind = "write_function", function = 6 },
    { kind = "connection_limit", most = 1 },
]
"""


async def test_a_modbus_device_is_read_and_written_once_its_keys_are_set(rig):
    (rig.folder / "faults.toml").write_text(HABITS)
    config = await rig.start_plc(
        *PLANT, "--protocol=modbus-rtu-over-tcp", "--scenario=faults.toml", "--speed-after=100:0.5"
    )
    keys = "connect_delay_s = 0.5\nwrite_function = 6\ntimeout_s = 20\nunit_id"
    await rig.start_agent(config.replace("# write_back", "write_back").replace("unit_id", keys))
    await rig.shows("RUL.Valid", True, seconds=200)
    hours, current = await rig.read("Signals.OperatingHours", "Signals.Current")
    assert 0 < hours < 330 and current == pytest.approx(160, abs=2)
    await until(lambda: "valid 1" in rig.log("A"))
    assert not any(event in rig.log("agent") for event in ("link_lost", "signal_bad", "write_back_failed"))


async def test_a_structure_is_probed_behind_an_expired_certificate(rig):
    (rig.folder / "faults.toml").write_text('fault = [{ kind = "expired_certificate" }]')
    config = await rig.start_plc(*PLANT, "--protocol=opcua", "--secure=plc", "--scenario=faults.toml")
    (trusted := rig.folder / "state/pki/trusted").mkdir(parents=True)
    shutil.copy(rig.folder / "plc/edge-sim-expired.der", trusted)

    async def probe(keys):
        (rig.folder / "agent.toml").write_text(config.replace("endpoint", f"timeout_s = 30\n{keys}\nendpoint"))
        return await asyncio.to_thread(in_process.run, "probe", "agent.toml")

    assert "accept_expired_certificate = true" in (await probe("")).stdout
    done = await probe("accept_expired_certificate = true")
    assert done.returncode == 0 and "field Signals.Current" in done.stdout and "certificate_expired" in done.stderr
