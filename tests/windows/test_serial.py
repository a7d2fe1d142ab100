"""A COM port under Wine. This test runs on Linux, which holds the other end of the cable."""

import asyncio
import os
import subprocess
from pathlib import Path

import pytest

from tests.io.sources.modbus_device import Device
from tests.io.sources.support import registers

FOLDER = os.environ.get("EDGE_AGENT_WINE")
pytestmark = pytest.mark.skipif(not FOLDER, reason="`make windows` runs it")

# It tells each change in what it reads, until it has read 2 or two minutes have passed.
READER = """
import asyncio, sys
from pathlib import Path
from edge_agent.config.load import load_config
from tests.io.sources.support import opened, values

async def main():
    told = None
    async with asyncio.timeout(120), opened(load_config(Path(sys.argv[1]))) as (source,):
        while told != [2]:
            if (now := await values(source)) != told:
                print(told := now, flush=True)
            await asyncio.sleep(0.05)

asyncio.run(main())
"""


async def test_a_com_port_is_read_and_comes_back_after_a_replug(configure, tmp_path):
    configure("[sources.plc]\nprotocol = 'modbus-rtu'\nport = 'COM50'\nparity = 'N'\n" + registers(0))
    device, port = Device("modbus-rtu"), Path(FOLDER, "prefix/dosdevices/com50")
    await asyncio.to_thread(port.unlink, missing_ok=True)  # of a run that was killed
    device.put(0, [1])
    await device.start(port)
    wine = "bash", Path(__file__).with_name("wine.sh"), FOLDER
    command = *wine, "python", "-c", READER, f"Z:{tmp_path}/agent.toml"
    reader = await asyncio.create_subprocess_exec(*command, stdout=subprocess.PIPE)
    try:
        assert (await reader.stdout.readline()).strip() == b"[1.0]"
        device.stop()
        assert (await reader.stdout.readline()).strip() == b"None"
        device.put(0, [2])
        await device.start(port)
        assert (await reader.stdout.read()).strip() == b"[2.0]"
    finally:
        await reader.wait()
        device.stop()
