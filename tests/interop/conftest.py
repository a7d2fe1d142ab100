import pytest

from tests.interop.programs import Programs


@pytest.fixture
async def programs(tmp_path, free_port):
    with Programs(tmp_path, free_port) as running:
        yield running
