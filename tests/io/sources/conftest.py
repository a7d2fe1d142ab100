import os

import pytest

from edge_agent.io.sources import link
from edge_agent.io.sources.modbus import line, requester
from tests.io.sources.modbus_device import Device


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    for module in (link, line):
        monkeypatch.setattr(module, "FIRST_WAIT_S", 0.01)
    monkeypatch.setattr(link, "LONGEST_WAIT_S", 0.04)
    monkeypatch.setattr(requester, "_FIRST_PAUSE_S", 0.002)
    monkeypatch.setattr(requester, "_QUIET_TIMEOUTS", 1)  # a reply that a test has lost does not come later


@pytest.fixture(params=["modbus-tcp", "modbus-rtu-over-tcp", "modbus-rtu"])
async def device(request, tmp_path):
    if request.param == "modbus-rtu" and not hasattr(os, "openpty"):
        pytest.skip("there are no pseudo-terminals to stand in for a serial port")
    device = Device(request.param)
    await device.start(tmp_path / "ttyUSB0" if request.param == "modbus-rtu" else 0)
    yield device
    device.stop()
