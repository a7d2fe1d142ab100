"""`export`, `backup`, `reset` and `replay --save-state`, with no agent running."""

import csv
import sqlite3
from contextlib import closing

import pytest

from edge_agent.io.store.schema import VERSION
from edge_agent.io.store.store import Store
from tests.io.store.lives import live_on, plant, samples, stack_table


@pytest.fixture
def record(tmp_path, configure):
    configure(stack_table(plant()))
    lines = [f"{sample.operating_hours},{sample.health}" for sample in samples(plant(), 0, 50)]
    (tmp_path / "record.csv").write_text("\n".join(["operating_hours,health", *lines]))
    return "record.csv"


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_a_seeded_store_exports_what_the_replay_wrote(command, record, tmp_path):
    assert command("replay", record, "--save-state", "--out=replay.csv")[0] == 0
    assert command("export", "--out=export.csv") == (0, "50 bins written to export.csv\n")
    stored = {
        "life": "1",
        "model": "indicator",
        "cells": "",
        "rated_current_a": "",
        "rated_temperature_c": "",
        "notes": "",
    }
    assert rows(tmp_path / "export.csv") == [row | stored for row in rows(tmp_path / "replay.csv")]


def test_seeding_never_replaces_a_history_but_follows_a_reset(command, record, folder, history):
    status, printed = command("replay", record, "--save-state")
    assert status == 2
    assert "edge-agent reset" in printed
    assert command("reset", "A")[0] == command("replay", record, "--save-state")[0] == 0
    assert list(folder.store.forecasts("A", 1)) == history
    assert len(list(folder.store.forecasts("A", 2))) == 50


def test_a_seeded_history_outlasts_a_repair(command, record, folder):
    assert command("replay", record, "--save-state")[0] == 0
    folder.store.path.write_bytes(b"damaged")
    with folder.owned() as store:
        assert store.lives() == [("A", 1)] and len(list(store.forecasts("A", 1))) == 50


def test_a_replay_that_fails_seeds_nothing(command, record, folder, tmp_path):
    (tmp_path / record).write_text("operating_hours,health\n1,Bad\n2,Bad\n")
    assert command("replay", record, "--save-state")[0] == 2
    assert folder.store.lives() == []


def test_a_reset_starts_at_zero_hours_with_any_nameplate_and_outlasts_a_repair(
    command, configure, folder, history, tmp_path
):
    config = configure(stack_table(plant("pem")))
    assert command("reset", "A")[0] == 0
    folder.store.path.write_bytes(b"damaged")
    young = live_on(folder, config, samples(plant("pem"), 100, 110))  # the counter was not reset
    assert young[-1].operating_hours == pytest.approx(9, abs=1)

    command("export", "--out=export.csv")
    assert [row["life"] for row in rows(tmp_path / "export.csv")] == ["1"] * len(history) + ["2"] * len(young)


def test_a_reset_names_a_mistyped_stack_and_invents_no_life(command, configure, folder):
    configure(stack_table(plant(), name="North"))
    assert command("reset", "north") == (2, "agent.toml has no stack 'north'; did you mean 'North'?\n")
    assert "no life to end" in command("reset", "North")[1]
    assert folder.store.lives() == []


def test_a_reset_that_no_agent_confirms_is_withdrawn(command, folder, history, monkeypatch):
    monkeypatch.setattr("edge_agent.io.store.requests._PATIENCE_S", 0)
    with folder.owned():
        status, printed = command("reset", "A")
    assert (status, [*folder.path.glob("*.request")], folder.store.lives()) == (1, [], [("A", 1)])
    assert "did not confirm" in printed


def test_a_backup_holds_the_history_and_replaces_no_file(command, history, tmp_path):
    assert command("backup", "--out=copy.sqlite")[0] == 0
    assert list(Store(tmp_path / "copy.sqlite").forecasts("A", 1)) == history
    for taken in ("copy.sqlite", "agent.toml", "nowhere/copy.sqlite"):
        assert command("backup", f"--out={taken}")[0] == 2


def test_an_export_does_not_replace_the_store(command, folder, history):
    assert command("export", "--out=state/store.sqlite")[0] == 2
    assert list(folder.store.forecasts("A", 1)) == history


@pytest.mark.parametrize("name", ["export", "backup"])
@pytest.mark.parametrize(
    ("change", "status", "remedy"),
    [
        (None, 2, "there is no store"),
        ("UPDATE bins SET wear = 1 WHERE centre_h = 30", 1, "`run` will repair it"),
        (f"PRAGMA user_version = {VERSION + 1}", 2, "newer release"),
    ],
    ids=["missing", "damaged", "newer"],
)
def test_no_file_comes_of_a_store_that_cannot_be_read(command, folder, history, tmp_path, name, change, status, remedy):
    if change:
        with closing(sqlite3.connect(folder.store.path)) as db:
            db.executescript(change)
    else:
        folder.store.path.unlink()
    given, printed = command(name, "--out=result")
    assert (given, remedy in printed) == (status, True)
    assert not list(tmp_path.glob("*result*"))
