import pytest

from edge_agent.io.outputs.opcua import sessions
from tests.io.outputs.opcua.rig import serving
from tests.io.standard_nodes import copy_standard_nodes


@pytest.fixture(autouse=True)
def quick_start(ready_keys, monkeypatch):
    monkeypatch.setattr(sessions, "add_standard_nodes", copy_standard_nodes)


@pytest.fixture
async def rig(configure, free_port):
    async with serving(configure, free_port()) as rig:
        yield rig


@pytest.fixture
async def client(rig):
    async with rig.client() as client:
        yield client
