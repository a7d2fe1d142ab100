"""A store that the first release wrote, with several lives and an open bin, becomes one of the present format."""

import shutil
import sqlite3
from contextlib import closing
from dataclasses import fields

import pytest

from edge_agent.config.load import load_config
from edge_agent.io.store.checkpoint import checkpoint
from edge_agent.io.store.folder import StateFolder
from edge_agent.io.store.resume import resume
from edge_agent.io.store.schema import VERSION
from edge_agent.io.store.store import Store, journal_of
from edge_agent.measure.binning import ConditionSums, WearSums
from edge_agent.measure.frozen import Sensor, Stillness
from edge_agent.measure.hours import Counter, LoadClock
from edge_agent.measure.measurer import Measurer
from edge_agent.measure.tracker import Memory
from tests.io.store.freeze import EVENT, FORMATS, NOTE, SIGNED, thaw
from tests.io.store.kills import left_by_kills


def contents(store):
    return [(life, store.checkpoint(*life), list(store.forecasts(*life))) for life in store.lives()]


@pytest.fixture
def released(folder):
    """What the store holds, read without upgrading it."""
    folder.path.mkdir()
    thaw(FORMATS / "1.sql", folder.store.path)
    before, held = folder.store.path.read_bytes(), repr(contents(folder.store))
    assert folder.store.path.read_bytes() == before
    return held


def test_it_is_upgraded_whole_after_a_copy(folder, released):
    with closing(sqlite3.connect(folder.store.path)) as db:
        rows = db.execute("SELECT * FROM bins").fetchall()
    with folder.owned() as store:
        assert (store.format(), repr(contents(store))) == (VERSION, released)
    copy = Store(folder.path / "store.format-1.sqlite")
    assert (copy.format(), repr(contents(copy))) == (1, released)
    with closing(sqlite3.connect(folder.store.path)) as db:
        assert [row[: len(rows[0])] for row in db.execute("SELECT * FROM bins")] == rows
    assert folder.store.last("SOFC", 1).current_a is None


def test_a_kill_during_the_upgrade_loses_nothing(released, tmp_path, tmp_path_factory):
    shutil.copy(FORMATS / "agent.toml", tmp_path)
    words, formats = ("reset", "agent.toml", "SOFC", "--undo"), set()  # it upgrades, and then finds nothing to undo
    for copy in left_by_kills(tmp_path, tmp_path_factory.mktemp("copies"), *words, status=2):
        left = StateFolder(copy / "state")
        formats.add((journal_of(left.store.path).exists(), left.store.format()))
        with left.owned() as store:
            assert (store.format(), repr(contents(store))) == (VERSION, released)
        assert not list(left.path.glob("*damaged*"))
    assert formats >= {(False, 1), (True, 1), (False, VERSION)}  # before, half way and after


def test_a_backup_of_the_old_format_still_restores(folder, released):
    shutil.move(folder.store.path, folder.backup.path)
    with StateFolder(folder.path).owned() as store:
        assert (store.format(), repr(contents(store))) == (VERSION, released)


@pytest.mark.parametrize(("version", "events"), [(2, [EVENT]), (3, [EVENT, SIGNED])])
def test_later_formats_keep_their_events_notes_and_memos(folder, version, events):
    folder.path.mkdir()
    thaw(FORMATS / f"{version}.sql", folder.store.path)
    with folder.owned() as store:
        assert (store.latest_events("PEM", 5), store.notes("PEM", 1)) == (events, [NOTE])
        assert store.recall("example") == {"kept": [1, 2]}
        assert store.last("PEM", 1).current_a == pytest.approx(180, rel=0.01)


def test_the_checkpoint_names_every_field_that_measuring_keeps():
    stack = load_config(FORMATS / "agent.toml").stacks["SOFC"]
    saved = checkpoint(stack, Measurer(stack))["monitor"]
    parts = {
        WearSums: saved["bin"],
        ConditionSums: saved["conditions"],
        LoadClock: saved["clock"],
        Counter: saved["counter"],
        Stillness: saved["stillness"],
        Sensor: saved["sensors"]["voltage"],
        Memory: saved["gauge"]["tracker"]["memory"],
    }
    for kind, keys in parts.items():
        assert len(fields(kind)) == len(keys), f"give the new field of {kind.__name__} a key in store/checkpoint.py"


def test_a_start_reads_the_bins_only_if_the_settings_or_the_snapshot_demand_it(folder, history, monkeypatch):
    stack, read = load_config(folder.path.parent / "agent.toml").stacks["A"], []
    monkeypatch.setattr(Store, "forecasts", lambda *_: read.append(True) or iter(history))
    assert (resume(folder.store, "A", stack)[1].forecaster.forecast, read) == (history[-1], [])

    resume(folder.store, "A", stack.model_copy(update={"expected_life_h": 300.0}))
    with closing(sqlite3.connect(folder.store.path)) as db, db:
        db.execute("UPDATE snapshots SET snapshot = substr(snapshot, 1, 500)")
    again = resume(folder.store, "A", stack)[1].forecaster.forecast
    assert (again.measurements(), read) == (history[-1].measurements(), [True, True])
    assert again.rul.quantiles_h == pytest.approx(history[-1].rul.quantiles_h, rel=0.1)
