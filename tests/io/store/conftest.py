import shutil

import pytest
import structlog

from edge_agent.cli import main
from edge_agent.config.load import load_config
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


@pytest.fixture(scope="session")
def sites():
    """The folder and the forecasts of each site that `site_with` has made."""
    return {}


@pytest.fixture
def site_with(sites, tmp_path, tmp_path_factory):
    """Gives the test an agent.toml, and a store with the stack's first hours. Each life is lived once, and copied."""

    def live(table, stack, until_h, backup_at_h):
        site = tmp_path_factory.mktemp("site")
        (site / "agent.toml").write_text(table, encoding="utf-8")
        config, folder, early = load_config(site / "agent.toml"), StateFolder(site / "state"), []
        if backup_at_h:
            early = live_on(folder, config, samples(stack, 0, backup_at_h))
            folder.store.copy_to(folder.backup.path)
        return site, early + live_on(folder, config, samples(stack, backup_at_h, until_h))

    def copy(table, stack, until_h, backup_at_h=0):
        if (key := (table, repr(stack), until_h, backup_at_h)) not in sites:
            sites[key] = live(table, stack, until_h, backup_at_h)
        site, forecasts = sites[key]
        shutil.copytree(site, tmp_path, dirs_exist_ok=True)
        return forecasts.copy()

    return copy


@pytest.fixture
def history(site_with):
    """The forecasts in the store of agent.toml: 60 bins, of which the backup has 40."""
    return site_with(stack_table(plant()), plant(), 60.5, backup_at_h=40.5)
