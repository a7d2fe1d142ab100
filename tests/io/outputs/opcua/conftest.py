import pytest

from tests.io.outputs.opcua.rig import serving


@pytest.fixture
async def rig(configure, free_port):
    async with serving(configure, free_port()) as rig:
        yield rig


@pytest.fixture
async def client(rig):
    async with rig.client() as client:
        yield client
