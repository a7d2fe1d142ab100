import pytest

from edge_agent.io.outputs.opcua import standard
from tests.io.outputs.opcua.rig import serving


@pytest.fixture(scope="session")
def standard_part():
    selection = standard._Selection()
    for add_part in standard._generated_parts():
        add_part(selection)
    kept = {node.RequestedNewNodeId for node in selection.nodes}
    references = [each for each in selection.references if each.SourceNodeId in kept and each.TargetNodeId in kept]
    return lambda service: (service.add_nodes(selection.nodes), service.add_references(references))


@pytest.fixture(autouse=True)
def quick_start(standard_part, monkeypatch):
    """The library's standard nodes are gone through once, and not for each test's server."""
    monkeypatch.setattr(standard, "_generated_parts", lambda: [standard_part])


@pytest.fixture
async def rig(configure, free_port):
    async with serving(configure, free_port()) as rig:
        yield rig


@pytest.fixture
async def client(rig):
    async with rig.client() as client:
        yield client
