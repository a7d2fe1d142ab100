"""`backup` to a zip, and `restore`."""

import json
import sys
from zipfile import ZipFile

import pytest

from edge_agent.cli import main
from edge_agent.config.load import load_config
from edge_agent.io import files
from edge_agent.io.pki import own_certificate
from edge_agent.io.store.folder import StateFolder
from tests.io.store.lives import plant, stack_table

CONTENTS = "edge-agent-site.json"


@pytest.fixture
def restore(capsys):
    return lambda name="site.zip": (main(["restore", name, "--to", "new"]), "".join(capsys.readouterr()))


@pytest.fixture
def backup(command, history):
    assert command("backup", "--out=site.zip")[0] == 0


def test_a_site_moves_whole_wherever_its_files_lay(command, restore, configure, history, tmp_path, tmp_path_factory):
    outside = tmp_path_factory.mktemp("outside")
    (tmp_path / "state").rename(outside / "state")
    own_certificate(outside / "state/pki", role="server")
    (outside / "hmi.txt").write_text("one password")
    (tmp_path / "hmi.txt").write_text("another")
    users = f"users = {{ a.file = '{outside / 'hmi.txt'}', b.file = 'hmi.txt', c.env = 'THIRD' }}"
    stack = f"{stack_table(plant())}experience = 'absent.json'  # kept\n"
    configure(f"[agent]\nstate_dir = '{outside / 'state'}'\n[web]\n{users}\n{stack}")
    status, printed = command("backup", "--out=site.zip")
    private = ["state/pki/own/server-key.pem", "files/hmi.txt", "hmi.txt"]
    assert status == 0 and ", ".join(private) in printed and "THIRD" in printed and "absent.json" in printed

    assert restore()[0] == 0
    config = load_config(tmp_path / "new/agent.toml")
    assert config.agent.state_dir == tmp_path / "new/state"
    assert list(StateFolder(config.agent.state_dir).store.forecasts("A", 1)) == history
    assert [config.web.users[name].read() for name in "ab"] == ["one password", "another"]
    assert config.web.users["a"].file.is_relative_to(tmp_path / "new")
    assert (tmp_path / "new/agent.toml").read_text().endswith(stack)
    if sys.platform != "win32":
        for path in tmp_path / "site.zip", *(tmp_path / "new" / name for name in private):
            assert path.stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("name", ["agent.toml", "state/store.sqlite", "state/backup.sqlite"])
def test_restore_overwrites_nothing(backup, restore, tmp_path, name):
    (path := tmp_path / "new" / name).parent.mkdir(parents=True)
    path.write_text("mine")
    status, printed = restore()
    assert (status, "overwrites nothing" in printed, path.read_text()) == (2, True, "mine")
    assert [each for each in (tmp_path / "new").rglob("*") if each.is_file()] == [path]


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"files": ["../escaped"]}, "leads out"),
        ({"config": "C:\\escaped"}, "leads out"),
        ({"files": ["absent"]}, "damaged"),
        ({"version": 2, "release": "9.0", "config": None}, "release 9.0"),
        ({"store_format": 99}, "install that one"),
    ],
)
def test_a_changed_or_newer_zip_is_refused(backup, restore, tmp_path, changes, said):
    with ZipFile("site.zip") as old, ZipFile("changed.zip", "w") as new:
        for name in old.namelist():
            new.writestr(name, json.dumps(json.loads(old.read(name)) | changes) if name == CONTENTS else old.read(name))
        new.writestr("../escaped", "x")
    status, printed = restore("changed.zip")
    assert (status, said in printed) == (2, True)
    assert not [*tmp_path.glob("new/*"), *tmp_path.glob("escaped")]


@pytest.mark.parametrize("spoil", [lambda data: data[:-900], lambda data: data[:2000] + b"xx" + data[2002:], bytes.hex])
def test_a_damaged_zip_restores_nothing(backup, restore, tmp_path, spoil):
    spoilt = spoil((tmp_path / "site.zip").read_bytes())
    (tmp_path / "site.zip").write_bytes(spoilt if isinstance(spoilt, bytes) else spoilt.encode())
    assert restore()[0] == 2 and not [*tmp_path.glob("new/*")]


@pytest.mark.parametrize("name", ["copy.sqlite", "copy.zip"])
def test_the_folder_is_synced_once_a_backup_has_its_name(command, history, tmp_path, monkeypatch, name):
    synced = []
    monkeypatch.setattr(files, "sync_folder", lambda folder: synced.append((folder / name).exists()))
    assert command("backup", f"--out={name}")[0] == 0 and synced[-1]
