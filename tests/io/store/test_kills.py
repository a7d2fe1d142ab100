"""A command that is killed between any two of its steps has done all of its work, or none."""

from edge_agent.cli import main
from edge_agent.config.load import load_config
from edge_agent.io.store.folder import StateFolder
from tests.io.store.kills import left_by_kills
from tests.io.store.lives import live_on, plant, samples


def test_undo(command, folder, history, tmp_path, tmp_path_factory):
    assert command("reset", "A")[0] == 0
    young = live_on(folder, load_config(tmp_path / "agent.toml"), samples(plant(), 61, 70))
    outcomes = set()
    for copy in left_by_kills(tmp_path, tmp_path_factory.mktemp("copies"), "reset", "agent.toml", "A", "--undo"):
        with StateFolder(copy / "state").owned() as store:
            kept = {each.utc_s for key in store.lives() for each in store.forecasts(*key)}
            assert kept >= {each.utc_s for each in (*history, *young)} and not [*copy.glob("state/*damaged*")]
            outcomes.add((len(store.lives()), "reset_undone" in [event.kind for _, event in store.events()]))
    assert outcomes == {(2, False), (1, True)}


def test_restore(command, history, tmp_path, tmp_path_factory):
    assert command("backup", "--out=site.zip")[0] == 0
    for copy in left_by_kills(tmp_path, tmp_path_factory.mktemp("copies"), "restore", "site.zip", "--to=new"):
        if not (copy / "new/agent.toml").exists():
            assert main(["restore", str(copy / "site.zip"), "--to", str(copy / "new")]) == 0
        assert list(StateFolder(copy / "new/state").store.forecasts("A", 1)) == history
        assert (copy / "new/agent.toml").read_text() == (copy / "agent.toml").read_text()
