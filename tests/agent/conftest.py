import pytest

from tests.agent.site import Site


@pytest.fixture
async def site(tmp_path, free_port, monkeypatch):
    monkeypatch.chdir(tmp_path)
    site = Site(tmp_path, free_port)
    yield site
    if site.agent:
        await site.stop()
        print(site.log)  # shown if the test failed
    for plc in site.plcs:
        plc.stop()
