import shutil
import sqlite3
import struct
from contextlib import closing
from random import Random

import pytest
from structlog.testing import capture_logs

from edge_agent.core.errors import Failure, Refusal
from edge_agent.io.store.folder import InUse, StateFolder
from edge_agent.io.store.schema import VERSION, Update
from edge_agent.io.store.store import journal_of


def flipped(data, place, bit=0):
    return data[:place] + bytes([data[place] ^ 1 << bit]) + data[place + 1 :]


def place_of(forecast, data):
    return data.rindex(struct.pack(">d", forecast.wear))


def zeroed_page(data, place):
    start = place - place % 4096
    return data[:start] + bytes(4096) + data[start + 4096 :]


DAMAGE = {
    "emptied": lambda data, early: b"",
    "cut in half": lambda data, early: data[: len(data) // 2],
    "cut within a page": lambda data, early: data[: place_of(early, data)],
    "zeroed": lambda data, early: bytes(len(data)),
    "a page zeroed": lambda data, early: zeroed_page(data, place_of(early, data)),
    "garbage": lambda data, early: Random(1).randbytes(len(data)),
    "garbage under a sound first page": lambda data, early: data[:4096] + Random(1).randbytes(len(data) - 4096),
    "a bit of the schema": lambda data, early: flipped(data, data.index(b"CREATE TABLE bins"), bit=7),
    "a bit of the checkpoint": lambda data, early: data.replace(b'"sign":1.0', b'"sign":3.0'),
    "a bit of an early bin": lambda data, early: data.replace(old := struct.pack(">d", early.wear), flipped(old, 1)),
}


def opened(folder):
    """The stored forecasts once the folder has been put right, and the events that this logged."""
    with capture_logs() as lines, folder.owned() as store:
        forecasts = [forecast for life in store.lives() for forecast in store.forecasts(*life)]
    return forecasts, [line["event"] for line in lines]


def set_aside(folder):
    return [path.read_bytes() for path in sorted(folder.path.glob("*.damaged-*.sqlite"))]


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_store_is_set_aside_and_the_backup_used(folder, history, damage):
    folder.store.path.write_bytes(damaged := DAMAGE[damage](folder.store.path.read_bytes(), history[3]))
    assert opened(folder) == (history[:40], ["store_damaged", "store_restored"])
    assert set_aside(folder) == [damaged]
    assert opened(folder) == (history[:40], [])


def test_no_flipped_bit_gives_a_wrong_history(folder, history):
    sound, state, rng, noticed = folder.store.path.read_bytes(), folder.store.checkpoint("A", 1), Random(5), 0
    for place in rng.sample(range(100, len(sound)), 150):
        folder.store.path.write_bytes(flipped(sound, place, rng.randrange(8)))
        forecasts, events = opened(folder)
        noticed += bool(events)
        assert forecasts == (history[:40] if events else history), place  # much of a small store is free space
        assert events or folder.store.checkpoint("A", 1) == state
    assert noticed > 10


def test_with_a_damaged_backup_too_both_are_kept_and_the_history_starts_anew(folder, history):
    folder.store.path.write_bytes(b"store")
    folder.backup.path.write_bytes(b"backup")
    assert opened(folder) == ([], ["store_damaged", "store_damaged"])
    assert set_aside(folder) == [b"backup", b"store"]


def test_a_damaged_store_never_replaces_the_backup(folder, history):
    folder.store.path.write_bytes(DAMAGE["a bit of an early bin"](folder.store.path.read_bytes(), history[3]))
    with pytest.raises(sqlite3.DatabaseError, match="checksum"):
        folder.store.copy_to(folder.backup.path)
    assert list(folder.backup.forecasts("A", 1)) == history[:40]
    assert not list(folder.path.glob(".*"))


def test_a_store_that_vanishes_in_use_comes_back_from_the_backup(folder, history):
    with folder.owned() as store:
        store.path.unlink()
        folder.save([Update("A", 1, {}, history[-1:])])
        assert list(store.forecasts("A", 1)) == [*history[:40], history[-1]]


def test_a_store_that_is_emptied_in_use_is_not_begun_anew(folder, history):
    with folder.owned() as store:
        store.path.write_bytes(b"")
        with pytest.raises(sqlite3.DatabaseError):
            folder.save([])
        folder.save([], after_failure=True)
        assert list(store.forecasts("A", 1)) == history[:40]


@pytest.fixture
def cut_off(folder, history, tmp_path):
    """The folder as a power cut leaves it in the middle of a write."""
    with closing(sqlite3.connect(folder.store.path)) as db:
        db.execute("PRAGMA cache_size = 1")  # so that the changes spill into the file
        db.execute("UPDATE bins SET rul_quantiles_h = zeroblob(9000)")
        shutil.copytree(folder.path, tmp_path / "cut")
    cut = StateFolder(tmp_path / "cut")
    assert cut.store.path.read_bytes() != folder.store.path.read_bytes()
    return cut


def test_a_write_that_was_cut_off_is_undone(cut_off, history):
    assert opened(cut_off) == (history, [])


def test_the_journal_of_a_lost_store_is_not_played_into_the_restored_one(cut_off, history):
    cut_off.store.path.unlink()
    assert journal_of(cut_off.store.path).exists()
    assert opened(cut_off) == (history[:40], ["store_restored"])


def test_a_newer_store_is_refused_untouched(folder, history):
    with closing(sqlite3.connect(folder.store.path)) as db:
        db.executescript(f"ALTER TABLE bins RENAME TO unheard_of; PRAGMA user_version = {VERSION + 1}")
    before = {path: path.read_bytes() for path in folder.path.glob("*.sqlite*")}
    with pytest.raises(Refusal, match="newer release"):
        opened(folder)
    assert {path: path.read_bytes() for path in folder.path.glob("*.sqlite*")} == before


def test_a_store_that_cannot_be_opened_is_not_taken_for_damaged(folder):
    folder.store.path.mkdir(parents=True)
    with pytest.raises(Failure, match="check the disk"):
        opened(folder)
    assert not set_aside(folder)


def test_there_is_one_owner_at_a_time(folder, history):
    with folder.owned():
        with pytest.raises(InUse):
            opened(StateFolder(folder.path))
        with pytest.raises(InUse):  # as for an agent that started while the disk was read-only
            StateFolder(folder.path).save([])
    assert opened(StateFolder(folder.path)) == (history, [])
