import pytest
import structlog

from edge_agent.cli import main
from edge_agent.io.store.folder import StateFolder
from tests.io.store.lives import live_on, plant, samples, stack_table


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command on agent.toml, and gives its exit status and all that it printed."""

    def run(name, *arguments):
        return main([name, "agent.toml", *arguments]), "".join(capsys.readouterr())

    monkeypatch.chdir(tmp_path)
    yield run
    structlog.reset_defaults()


@pytest.fixture
def folder(tmp_path):
    return StateFolder(tmp_path / "state")


@pytest.fixture
def history(folder, configure):
    """The forecasts in the store of agent.toml: 60 bins, of which the backup has 40."""
    config = configure(stack_table(plant()))
    early = live_on(folder, config, samples(plant(), 0, 40.5))
    folder.store.copy_to(folder.backup.path)
    return early + live_on(folder, config, samples(plant(), 41, 60.5))
