"""FC1 of the IEEE PHM 2014 challenge, through a simulated controller, gives an HMI the numbers that `replay` gives."""

import csv

import numpy as np
import pytest

from tests.cli import in_process
from tests.support import until

PROTOCOLS = "modbus-tcp", "opcua"
SIGNALS = "operating_hours=Time (h)", "current=I (A)", "voltage=Utot (V)", "temperature=TinWAT (C)"
NAMEPLATE = """
model = "pemfc"
cells = 5
cell_area_cm2 = 100
rated = { current_a = 70, temperature_c = 54 }
end_of_life = { voltage_loss_percent = 10 }
forecast = { bin_h = 4 }
"""
COLUMNS = {"RUL.Mean": "rul_mean_h", "RUL.P05": "rul_p05_h", "RUL.P50": "rul_p50_h", "RUL.P95": "rul_p95_h"}


def forecasts(rig, stack, *command):
    """The hours, health, mean and quantiles in each row that the command writes for `stack`."""
    out = f"{command[0]}.csv"
    assert in_process.run(*command, "--out", out).returncode == 0
    rows = csv.DictReader((rig.folder / out).read_text(encoding="utf-8-sig").splitlines())
    columns = "operating_hours", "health", *COLUMNS.values()
    return [[float(row[column] or "nan") for column in columns] for row in rows if row["stack"] == stack]


async def test_an_hmi_reads_the_rul_that_replay_gives_over_each_protocol(rig, data):
    header, *rows = (data / "phm2014" / "FC1_30min.csv").read_bytes().splitlines(keepends=True)
    record, config = rig.folder / "FC1.csv", ""
    record.write_bytes(b"".join([header, *rows[1::4]]))  # a row takes a poll, and a bin still has two
    for protocol in PROTOCOLS:  # side by side, to share the wait
        options = [f"--protocol={protocol}", "--speed=poll", *(f"--signal={signal}" for signal in SIGNALS)]
        printed = await rig.start_plc("play", str(record), *options, name=protocol)
        config += (printed[printed.index("[sources.") :] if config else printed) + NAMEPLATE
    await rig.start_agent(config)

    replayed = forecasts(rig, PROTOCOLS[0], "replay", "agent.toml", record, f"--stack={PROTOCOLS[0]}")
    last_h, _, *last_rul_h = replayed[-1]
    assert last_h > 1150
    assert 0 < last_rul_h[1] < last_rul_h[2] < last_rul_h[3]
    for stack in PROTOCOLS:
        await rig.shows("OperatingHours", lambda hours: hours > last_h, stack, seconds=240)
        await until(lambda: len(forecasts(rig, stack, "export", "agent.toml")) == len(replayed))  # noqa: B023
        np.testing.assert_array_equal(forecasts(rig, stack, "export", "agent.toml"), replayed)
        for tag, hours in zip(COLUMNS, last_rul_h, strict=True):
            await rig.shows(tag, pytest.approx(hours, rel=1e-8), stack)  # to the file's digits
