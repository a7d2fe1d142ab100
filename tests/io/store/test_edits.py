"""Mending a record with no agent running, and what the journal says of it."""

import json
import shutil
import sqlite3
import zlib
from contextlib import closing
from datetime import UTC, datetime

import pytest

from edge_agent.io.store.requests import this_user
from tests.io.store.lives import NEW_YEAR_S, live_on, plant, samples, stack_table
from tests.io.store.test_commands import rows

SOFC = plant("sofc", life_h=1000, load="constant")
TABLE = stack_table(SOFC) + "forecast = { method = 'ols' }\n"
SWAPPED = """
[stacks.A]
model = "indicator"
end_of_life = { health_above = 2 }
signals = { operating_hours = { column = "t" }, health = { column = "h" } }
events = [{ at_h = 100, kind = "swap" }, { at_h = 40, kind = "repair" }, { at_h = 130, kind = "repair" }]
"""


def hours(folder, life=1):
    return [each.operating_hours for each in folder.store.forecasts("A", life)]


@pytest.fixture
def config(configure, site_with):
    site_with(TABLE, SOFC, 100.5)
    return configure(TABLE)


@pytest.mark.parametrize("when", ["59.1", datetime.fromtimestamp(NEW_YEAR_S + 3600 * 59.5, UTC).isoformat()])
def test_an_earlier_swap_parts_the_bins_and_the_notes(command, folder, config, when):
    assert command("note", "A", "sensor", "--at=20")[0] == command("note", "A", "repair", "--at=80")[0] == 0
    assert command("reset", "A", "--at", when)[0] == 0
    assert (hours(folder), hours(folder, 2)) == (list(range(60)), pytest.approx(range(1, 41), abs=0.2))
    assert [[round(note.at_h) for note in folder.store.notes("A", life)] for life in (1, 2)] == [[20], [21]]
    later = live_on(folder, config, samples(SOFC, 101, 110))
    assert later[0].operating_hours == pytest.approx(41, abs=0.2)


@pytest.mark.parametrize("reset", [(), ("--at=600",)])
@pytest.mark.parametrize("kind", ["sofc", "pem"])
def test_an_undone_reset_forecasts_as_if_there_had_been_none(command, configure, folder, site_with, kind, reset):
    table = stack_table(stack := plant(kind, life_h=3000)) + "forecast = { method = 'ols' }\n"
    config, unbroken = configure(table), site_with(table, stack, 1000.5)
    other = type(folder)(shutil.copytree(folder.path, folder.path.with_name("other")))
    unbroken += live_on(other, config, samples(stack, 1001, 1050.5))
    assert command("reset", "A", *reset)[0] == 0
    live_on(folder, config, samples(stack, 1001, 1030.5))
    assert command("reset", "A", "--undo")[0] == 0
    last = live_on(folder, config, samples(stack, 1031, 1050.5))[-1]
    assert (folder.store.lives(), last.operating_hours) == (
        [("A", 1)],
        pytest.approx(unbroken[-1].operating_hours, abs=1),
    )
    assert last.median_h == pytest.approx(unbroken[-1].median_h, rel=1e-3 if reset else 0.03)
    assert len(hours(folder)) >= len(unbroken) - 2  # a bin that was open at each change may be lost


def test_a_swap_that_is_undone_under_a_new_name_loses_no_bin(command, configure, folder, config):
    assert command("reset", "A", "--at=59.1")[0] == 0
    renamed = configure(TABLE.replace("[stacks.A]", "[stacks.B]"))
    assert command("rename", "A", "B")[0] == command("reset", "B", "--undo")[0] == 0
    live_on(folder, renamed, samples(SOFC, 101, 110), "B")
    assert [each.operating_hours for each in folder.store.forecasts("B", 1)] == pytest.approx(range(110))


@pytest.mark.parametrize(
    ("words", "said"),
    [(["--undo"], "no reset to undo"), (["--at=500"], "from 0 to 100"), (["--at=2020-01-01"], "does not reach")],
)
def test_a_reset_that_makes_no_sense_changes_nothing(command, folder, config, words, said):
    status, printed = command("reset", "A", *words)
    assert (status, said in printed, len(hours(folder)), [*folder.store.events()]) == (2, True, 100, [])


def test_the_journal_says_who_moved_the_number_and_by_how_much(command, configure, folder, history, tmp_path):
    assert command("note", "A", "upset", "--at=10", "--until=50", "--text", "=foul gas")[0] == 0
    assert command("note", "A", "--withdraw")[0] == command("reset", "A")[0] == 0
    assert command("events", "--out=events.csv")[0] == 0
    found = {row["event"]: row for row in rows(tmp_path / "events.csv")}
    added, withdrawn = found["note_added"], found["note_withdrawn"]
    assert (added["user"], added["detail"]) == (this_user(), "noted: upset from 10 to 50 h, '=foul gas'")
    assert float(added["rul_p50_before_h"]) == pytest.approx(history[-1].median_h, abs=0.1)
    assert added["rul_p50_before_h"] != added["rul_p50_after_h"] == withdrawn["rul_p50_before_h"]
    assert "stack_reset" in found and "upset_raised" not in found


def test_a_note_is_not_blamed_for_settings_that_changed_before_it(command, configure, folder, config):
    assert command("note", "A", "sensor", "--at=20")[0] == 0
    configure(TABLE.replace("voltage_loss_percent = 10", "voltage_loss_percent = 20"))
    assert command("note", "A", "sensor", "--at=40")[0] == 0  # which the method ols ignores
    change, note = folder.store.latest_events("A", 2)
    assert (change.kind, note.kind) == ("settings_changed", "note_added")
    assert 1.8 * change.rul_p50_before_h < change.rul_p50_after_h == note.rul_p50_before_h == note.rul_p50_after_h


def test_an_upset_that_ends_far_ahead_is_questioned(command, history):
    assert "warning" not in command("note", "A", "upset", "--at=50", "--until=70")[1]
    assert (
        "--until 7000 lies 6,940 operating hours ahead" in command("note", "A", "upset", "--at=55", "--until=7000")[1]
    )


def test_check_names_a_nameplate_that_the_store_contradicts(command, configure, config):
    configure(TABLE.replace("cells = ", "cells = 1"))
    status, printed = command("check")
    assert status == 2 and printed.startswith("agent.toml:3: stacks.A.cells: ") and "Set it back" in printed


def test_a_checkpoint_that_cannot_be_read_is_refused_with_a_way_out(command, folder, config):
    text = json.dumps({**folder.store.checkpoint("A", 1), "monitor": {"progress": {}}})
    with closing(sqlite3.connect(folder.store.path)) as db, db:
        db.execute("UPDATE lives SET checkpoint = ?, crc32 = ?", (text, zlib.crc32(text.encode())))
    status, printed = command("report", "--out=report.html")
    assert status == 2 and "edge-agent reset CONFIG A" in printed
    assert "`run` will refuse" in command("check")[1]
    assert command("export", "--out=bins.csv")[0] == command("reset", "A")[0] == 0
    assert live_on(folder, config, samples(SOFC, 101, 105))


@pytest.mark.parametrize("counter_restarts", [False, True])
def test_a_swap_in_a_file_begins_a_life(command, configure, folder, tmp_path, counter_restarts):
    configure(SWAPPED + ("[history]\ntime = { column = 'date' }" if counter_restarts else ""))
    lines = ["date,t,h"]
    for step in range(640):
        age_h, date = step / 4 % 100.25, datetime.fromtimestamp(NEW_YEAR_S + 900 * step, UTC).isoformat()
        lines.append(f"{date},{age_h if counter_restarts else step / 4},{1 + age_h / 100 + step % 3 / 1000}")
    (tmp_path / "two.csv").write_text("\n".join(lines))
    status, printed = command("replay", "two.csv", "--save-state", "--report=two.html")
    assert status == 0 and "A, life 1" in printed and "A, life 2" in printed
    old, new = (list(folder.store.forecasts("A", life)) for life in (1, 2))
    assert old[-1].health > 1.97 and (len(old), len(new)) == (100, 59)
    assert new[0].rul and new[-1].median_h == pytest.approx(41, rel=0.25)  # at first from the life before
    assert (command("note", "A")[1], folder.store.notes("A", 1)[0].at_h) == (
        "repair at 30 h (in the configuration)\n",
        40,
    )

    assert command("learn", "two.csv", "--out=lives.json")[0] == 0
    assert len(json.loads((tmp_path / "lives.json").read_text())["lives"]) == 2
    assert command("compare", "two.csv")[0] == 2


def test_seeding_a_site_advises_to_name_the_stack_that_lacks_a_past(command, configure, folder, history, tmp_path):
    configure(stack_table(plant()) + stack_table(plant(), "B"))
    lines = [f"{sample.operating_hours},{sample.health}" for sample in samples(plant(), 0, 50)]
    (tmp_path / "past.csv").write_text("\n".join(["operating_hours,health", *lines]))
    status, printed = command("replay", "past.csv", "--save-state")
    assert (status, "--stack NAME" in printed, folder.store.lives()) == (2, True, [("A", 1)])
    assert "did you mean 'B'" in command("replay", "past.csv", "--stack=b")[1]
    assert command("replay", "past.csv", "--save-state", "--stack=B")[0] == 0
    assert list(folder.store.forecasts("A", 1)) == history and len(list(folder.store.forecasts("B", 1))) == 50
    assert not [*folder.path.glob("*.seed*")]
