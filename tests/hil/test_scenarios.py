"""The agent against the simulator's faults, with the configuration that the simulator prints."""

import shutil

import pytest
from pymodbus.client import AsyncModbusTcpClient

from edge_agent.core.status import Input
from tests.support import until

PLANT = "serve", "sofc", "--life-h=300", "--stops=0", "--load=constant", "--step-h=0.5"
BAD_DAY = """
[[fault]]
kind = "no_gaps"

[[fault]]
kind = "read_limit"
most = 40

[[fault]]
kind = "offset"
signal = "voltage"
value = -6
at_h = 20
for_h = 0.5

[[fault]]
kind = "counter_reset"
at_h = 30

[[fault]]
kind = "value"
signal = "voltage"
value = nan
at_h = 40
for_h = 30

[[fault]]
kind = "outage"
at_h = 140
for_s = 3
"""


async def test_the_forecast_comes_through_a_bad_day_and_is_written_back(rig):
    (rig.folder / "faults.toml").write_text(BAD_DAY)
    config = await rig.start_plc(
        *PLANT, "--cell-voltages", "--speed=poll", "--speed-after=180:1e-6", "--scenario=faults.toml"
    )
    await rig.start_agent(config.replace("# write_back", "write_back"))

    await rig.shows("OperatingHours", lambda hours: hours > 100)
    assert "signal_bad" in rig.log("agent")
    await rig.shows("Input", Input.NO_LINK)
    stale_h, valid = await rig.read("RUL.P50", "RUL.Valid")
    assert not valid
    assert stale_h == pytest.approx(300 - 140, rel=0.15)

    await rig.shows("OperatingHours", lambda hours: hours > 179)
    await until(lambda: "counter_restarted" in rig.log("agent"))
    async with AsyncModbusTcpClient("127.0.0.1", port=rig.plc_port) as plc:

        async def written_back():
            words = (await plc.read_holding_registers(200, count=5)).registers
            [median_h] = await rig.read("RUL.P50")
            return words[4] and plc.convert_from_registers(words[:2], plc.DATATYPE.FLOAT32) == pytest.approx(median_h)

        await until(written_back)
    assert await rig.read("RUL.P50") == [pytest.approx(300 - 180, rel=0.15)]


async def test_a_secure_controller_is_read_once_approved_and_after_its_namespaces_shift(rig, monkeypatch):
    monkeypatch.setenv("EDGE_SIM_PASSWORD", "correct horse")
    (rig.folder / "faults.toml").write_text('[[fault]]\nkind = "namespace_shift"\nat_h = 10\n')
    options = "--protocol=opcua", "--secure=plc", "--user=agent", "--speed=poll", "--scenario=faults.toml"
    await rig.start_agent(await rig.start_plc(*PLANT, *options))

    pki = rig.folder / "state" / "pki"
    await until(lambda: "not trusted" in rig.log("agent"))
    assert await rig.read("Input") == [Input.NO_LINK]
    shutil.copy(rig.folder / "plc" / "edge-sim.der", pki / "trusted")

    await rig.shows("OperatingHours", lambda hours: hours > 30)
    assert await rig.read("Signals.Current") == [pytest.approx(160, abs=2)]  # the old index now holds 144 A
    assert "correct horse" not in rig.log("agent") + rig.log("A")


@pytest.mark.skipif(not shutil.which("socat"), reason="a pair of serial ports needs socat")
async def test_a_dead_unit_on_a_serial_line_leaves_its_neighbour_running(rig):
    near, far = rig.folder / "near", rig.folder / "far"
    rig.start("cable", ["socat", *(f"pty,raw,echo=0,link={end}" for end in (near, far))])
    await until(lambda: near.exists() and far.exists())
    (rig.folder / "faults.toml").write_text('[[fault]]\nkind = "unit_off"\nunit = 1\nat_h = 5\n')
    options = "--protocol=modbus-rtu", f"--device={far}", "--units=2", "--scenario=faults.toml"
    await rig.start_agent((await rig.start_plc(*PLANT, *options)).replace(str(far), str(near)))

    await rig.shows("OperatingHours", lambda hours: hours > 15, stack="A2")
    await rig.shows("Input", Input.NO_LINK, stack="A1")
    await rig.shows("Input", Input.RUNNING, stack="A2")
    assert (await rig.read("OperatingHours", stack="A1"))[0] <= 5
