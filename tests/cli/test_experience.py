"""`learn`, `note`, `plan`, `rename` and a fleet's `compare`, as a user gives them."""

import csv
import os
import re
from pathlib import Path

import numpy as np
import pytest

from edge_agent import forecast_health
from edge_agent.cli import main
from edge_agent.config.load import load_config
from edge_agent.io.store.experience import LARGEST_FILE, read_experience
from edge_agent.io.store.folder import StateFolder
from edge_agent.io.store.resume import resume
from tests.io.history.exports import workbook
from tests.io.store.freeze import FORMATS

LIVES_H = {"A": 190, "B": 200, "C": 210, "D": 220, "E": 205}
SOFC = """
[history]
time.column = "time"
[stacks.A]
model = "sofc"
cells = 50
cell_area_cm2 = 400
rated = { current_a = 100, temperature_c = 750 }
end_of_life.voltage_loss_percent = 10
forecast.bin_h = 40
signals.current.column = "I"
signals.voltage.column = "U"
signals.temperature.column = "T"
signals.operating_hours = { column = "hours", unit = "h" }
"""


@pytest.fixture
def agent(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        assert main([*map(str, words)]) == status, capsys.readouterr()
        return "".join(capsys.readouterr())

    return run


def indicators(names, more=""):
    table = '[stacks.{0}]\nmodel = "indicator"\nend_of_life.health_above = 2\nsignals.health.column = "{0}"\n'
    hours = 'signals.operating_hours = { column = "hours", unit = "h" }\n'
    return "".join(table.format(name) + hours + f"{more}\n" for name in names)


def write_fleet(lives_h=LIVES_H):
    hours, rng = np.arange(240.0), np.random.default_rng(0)
    health = [rng.normal(1 + 0.4 * hours / h + 0.6 * (hours / h) ** 8, 0.002) for h in lives_h.values()]
    np.savetxt(
        "fleet.csv", np.column_stack((hours, *health)), "%.5f", ",", header=",".join(["hours", *lives_h]), comments=""
    )
    Path("fleet.toml").write_text(indicators(lives_h))


def write_sofc(until_h, gain_from_h=np.inf):
    """It loses a tenth in 10,000 h."""
    hours, rng = np.arange(0.0, until_h, 5), np.random.default_rng(0)
    volts = rng.normal(40 * (1 - hours / 100_000) * np.where(hours > gain_from_h, 0.985, 1), 0.01)
    times = np.datetime64("2030-01-01T00:00") + (60 * hours).astype("timedelta64[m]")
    rows = zip(times, hours, rng.normal(100, 0.1, len(hours)), volts, rng.normal(750, 0.3, len(hours)), strict=True)
    Path("sofc.csv").write_text(
        "time,hours,I,U,T\n" + "".join(f"{t}Z,{h},{i:.3f},{u:.4f},{c:.2f}\n" for t, h, i, u, c in rows)
    )
    Path("agent.toml").write_text(SOFC)


def medians_h(said):
    return [float(text.replace(",", "")) for text in re.findall(r"([\d,]+) h left", said)]


def stored_forecast(name="A"):
    config = load_config(Path("agent.toml"))
    return resume(StateFolder(config.agent.state_dir).store, name, config.stacks[name])[1].forecaster.forecast


def test_learn_tells_what_it_found_and_the_file_serves_replay_and_the_api(agent):
    write_fleet(LIVES_H | {"Odd": 60, "Young": 290})
    said = agent("learn", "fleet.toml", "fleet.csv", "--out", "fleet.json", "--report", "fleet.html")
    assert "6 reached the limit, and 1 did not" in said
    assert "ends in a knee" in said
    assert re.findall(r"(\w+) is unlike the rest", said) == ["Odd"]
    assert "<svg" in Path("fleet.html").read_text(encoding="utf-8")
    assert Path("fleet.json").stat().st_size < 15_000

    Path("new.toml").write_text(indicators("B", 'experience = "fleet.json"'))
    agent("replay", "new.toml", "fleet.csv", "--out", "out.csv")
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert rows[0]["state"] == "tracking"
    assert float(rows[80]["rul_p50_h"]) == pytest.approx(120, rel=0.1)
    health = np.loadtxt("fleet.csv", delimiter=",", skiprows=1, usecols=2)[:81]
    last = forecast_health(range(81), health, above=2, experience="fleet.json")[-1]
    assert last.rul_p50_h == pytest.approx(float(rows[80]["rul_p50_h"]))
    assert last.prior_share < 0.5 < float(rows[0]["prior_share"])


def test_history_store_backup_and_export_teach_the_same_life_and_it_counts_once(agent):
    write_sofc(10_500)
    agent("replay", "agent.toml", "sofc.csv", "--save-state")
    agent("export", "agent.toml", "--out", "north.csv")
    agent("backup", "agent.toml", "--out", "north.sqlite")
    turned = [";".join(line.replace(".", "·").split(",")[::-1]) for line in Path("north.csv").read_text().splitlines()]
    saved = "\n".join(["North site", turned[0].upper(), *turned[1:], "  "]).replace("·", ",")
    Path("excel.csv").write_text(saved, encoding="utf-16")
    Path("office.toml").write_text(SOFC.replace("stacks.A", "stacks.Any").replace("cells = 50", "cells = 80"))
    found = []
    for config, *files in (
        ["agent.toml", "sofc.csv"],
        ["agent.toml"],
        *(["office.toml", name] for name in ("north.csv", "excel.csv", "north.sqlite")),
    ):
        assert re.search("will last about (9,9|10,0)", agent("learn", config, *files, "--out", f"{len(found)}.json"))
        found += read_experience(Path(f"{len(found)}.json"))
    assert all(life.loss == pytest.approx(found[0].loss, abs=3e-4) for life in found)
    assert "One life" in agent("learn", "office.toml", "north.csv", "north.sqlite", "0.json", "--out", "all.json")


def test_lives_whose_first_bins_are_alike_are_not_merged(agent):
    rows = (f"{h},{1 + h / 200},{1 + max(h / 200, h / 100 - 0.2)},{1 + h / 200}\n" for h in range(220))
    Path("fleet.csv").write_text("hours,A,Knee,Copy\n" + "".join(rows))
    Path("fleet.toml").write_text(indicators(["A", "Knee", "Copy"]))
    assert "A is the same life as Copy" in agent("learn", "fleet.toml", "fleet.csv", "--out", "fleet.json")
    assert [life.name for life in read_experience(Path("fleet.json"))] == ["Knee", "Copy"]


@pytest.mark.parametrize("files", [("sofc.csv", "stale.json"), ("stale.json", "sofc.csv")])
def test_a_life_that_is_learnt_again_after_a_note_replaces_the_stale_one(agent, files):
    write_sofc(10_500, gain_from_h=4_000)
    agent("learn", "agent.toml", "sofc.csv", "--out", "stale.json")
    Path("agent.toml").write_text(SOFC + 'events = [{ kind = "sensor", at_h = 4000 }]')
    agent("learn", "agent.toml", *files, "--out", "fresh.json")
    (stale,), (fresh,) = (read_experience(Path(name)) for name in ("stale.json", "fresh.json"))
    assert [np.interp(0.1, life.loss, life.hours) for life in (stale, fresh)] == pytest.approx([8600, 10_000], rel=0.02)


def test_an_experience_file_of_the_first_release_opens_and_serves(agent):
    (life,) = read_experience(path := FORMATS / "experience-1.json")
    assert len(life.hours) == 66 and np.interp(0.1, life.loss, life.hours) == pytest.approx(10_000, rel=0.01)
    write_sofc(200)
    Path("agent.toml").write_text(f"{SOFC}experience = '{path}'")
    assert medians_h(agent("replay", "agent.toml", "sofc.csv")) == pytest.approx([9800], rel=0.2)


def test_its_lives_without_dates_have_no_mark_and_are_known_again_all_the_same(agent):
    write_fleet()
    said = agent("learn", "fleet.toml", "fleet.csv", FORMATS / "experience-1-undated.json", "--out", "fleet.json")
    assert "5 lives" in said and all(life.mark for life in read_experience(Path("fleet.json")))


@pytest.mark.parametrize(
    ("spoil", "told"),
    [
        (lambda text: None, "No such file|cannot find"),
        (lambda text: text[:200], "damaged"),
        (lambda text: "[" * 100_000, "damaged"),
        (lambda text: "{}", "no experience file"),
        (lambda text: text + " " * LARGEST_FILE, "at most 8 MiB"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "newer release"),
        (lambda text: text.replace('"loss":[0.0', '"loss":[NaN', 1), "damaged"),
        (lambda text: text.replace('"indicator"', '"sofc"'), "its model is sofc"),
        (
            lambda text: re.sub('"new_health": ?[0-9]', '"new_health":7', text),
            "past this stack's limit",
        ),
    ],
    ids=["missing", "cut", "nested", "other", "large", "newer", "nan", "model", "size"],
)
def test_check_names_a_bad_experience_file_and_a_start_goes_on_without_it(agent, spoil, told):
    write_fleet({"A": 200})
    agent("learn", "fleet.toml", "fleet.csv", "--out", "good.json")
    if (text := spoil(Path("good.json").read_text())) is not None:
        Path("bad.json").write_text(text)
    Path("agent.toml").write_text(indicators("A", 'experience = ["good.json", "bad.json"]'))
    assert re.match(rf"agent.toml:6: stacks.A.experience: .*bad.json.*({told})", agent("check", "agent.toml", status=2))
    assert "bad.json" in agent("replay", "agent.toml", "fleet.csv", status=2)
    stack = load_config(Path("agent.toml")).stacks["A"]
    knowledge = resume(StateFolder(Path("state")).store, "A", stack)[1].forecaster.knowledge
    assert (len(knowledge.earlier.lives), len(knowledge.gaps)) == (1, 1)


@pytest.mark.parametrize(("key", "lives"), [("", 1), ("own_experience = false", 0)])
def test_after_a_reset_the_ended_life_is_experience(agent, key, lives):
    write_fleet({"A": 200})
    Path("agent.toml").write_text(indicators("A", key))
    agent("replay", "agent.toml", "fleet.csv", "--save-state")
    agent("reset", "agent.toml", "A")
    stack = load_config(Path("agent.toml")).stacks["A"]
    for _ in range(2):  # the second time from the memo
        assert len(resume(StateFolder(Path("state")).store, "A", stack)[1].forecaster.knowledge.earlier.lives) == lives


def test_a_note_explains_a_step_after_the_fact_and_can_be_withdrawn(agent):
    write_sofc(6_000, gain_from_h=4_000)
    assert "nothing explains a lasting step" in agent("replay", "agent.toml", "sofc.csv", "--save-state")
    before = stored_forecast()
    said = agent("note", "agent.toml", "A", "sensor", "--text", "new transducer")
    assert medians_h(said) == pytest.approx([4_040], rel=0.06)
    assert (before.step_seen, stored_forecast().step_seen) == (True, False)
    assert re.fullmatch(r"sensor at 40\d\d h, 'new transducer'\n", agent("note", "agent.toml", "A"))
    assert "lies ahead" in agent("note", "agent.toml", "A", "repair", "--at", 40_000, status=2)
    assert "--until should be later" in agent("note", "agent.toml", "A", "upset", "--at", 900, "--until", 800, status=2)
    assert "no note fits" in agent("note", "agent.toml", "A", "repair", "--withdraw", status=2)
    agent("note", "agent.toml", "A", "sensor", "--withdraw")
    assert stored_forecast().rul.quantiles_h == pytest.approx(before.rul.quantiles_h, rel=0.02)


def test_plan_answers_a_what_if_and_finds_the_load_that_lasts_to_a_date(agent):
    write_sofc(6_000)
    agent("replay", "agent.toml", "sofc.csv", "--save-state")
    said = agent("plan", "agent.toml", "A", "--current", 50, "--temperature", 720)
    as_so_far, gentler = medians_h(said)
    assert as_so_far == pytest.approx(4_040, rel=0.03)
    assert gentler > 1.5 * as_so_far
    assert "far outside" in said
    assert "100 A, 100 %" in agent("plan", "agent.toml", "A", "--until", "2030-11-01")
    assert "No load" in agent("plan", "agent.toml", "A", "--until", "2035-01-01")
    for words, told in (
        ("--until 1.2.2031", "no date"),
        ("--until 2020-01-01", "has passed"),
        ("--temperature 20", "within 200 K"),
    ):
        assert told in agent("plan", "agent.toml", "A", *words.split(), status=2)


def test_a_stored_life_that_no_stack_claims_is_named_and_rename_gives_it_back(agent):
    write_sofc(3_000)
    agent("replay", "agent.toml", "sofc.csv", "--save-state")
    agent("note", "agent.toml", "A", "repair", "--at", 1_000)
    before = stored_forecast()
    Path("agent.toml").write_text(SOFC.replace("stacks.A", "stacks.North"))
    assert "edge-agent rename CONFIG A NEW" in agent("check", "agent.toml")
    write_sofc(200)
    Path("agent.toml").write_text(SOFC.replace("stacks.A", "stacks.North"))
    agent("replay", "agent.toml", "sofc.csv", "--save-state")  # it has run a little under the new name
    assert "did you mean 'A'" in agent("rename", "agent.toml", "a", "North", status=2)
    assert "earlier life" in agent("rename", "agent.toml", "A", "North")
    with StateFolder(Path("state")).owned() as store:
        assert (store.lives(), len(store.notes("North", 2))) == ([("North", 1), ("North", 2)], 1)
    assert stored_forecast("North") == before
    assert "rename" not in agent("check", "agent.toml")


def test_compare_leaves_one_life_out_at_a_time_beside_the_life_table(agent):
    write_fleet()
    said = agent(
        "compare", "fleet.toml", "fleet.csv", "--methods", "adaptive,experience,life-table", "--out", "out.csv"
    )
    fleet = said[said.index("The fleet") :].splitlines()[2:5]
    assert fleet[-1].split()[0] == "adaptive"
    assert {line.split()[0] for line in fleet[:2]} == {"experience", "life-table"}
    write_fleet({"A": 200, "B": 210})
    assert "needs 3 like stacks" in agent("compare", "fleet.toml", "fleet.csv", "--methods", "experience", status=2)


def test_an_export_teaches_the_same_when_it_is_cut_or_saved_as_a_workbook(agent):
    write_sofc(3_000)
    agent("replay", "agent.toml", "sofc.csv", "--save-state")
    agent("export", "agent.toml", "--out", "north.csv")
    *lines, last = Path("north.csv").read_text().splitlines(keepends=True)

    def learnt(content):
        Path("copy").write_bytes(content)
        said = agent("learn", "agent.toml", "copy", "--out", "copy.json")
        return read_experience(Path("copy.json"))[0].loss, "seems to end within this row" in said

    def as_workbook(text):
        rows = csv.reader(text.splitlines())
        return workbook(Bins=[[float(c) if re.fullmatch(r"[-\d.e]*\.[-\d.e]+", c) else c for c in row] for row in rows])

    loss, _ = learnt("".join(lines).encode())
    assert learnt(as_workbook("".join(lines))) == (loss, False)
    for cells in (2, 20, lines[0].split(",").index("wear") + 1):
        cut = "".join(lines) + ",".join(last.split(",")[:cells])[:-1]
        assert learnt(cut.encode()) == learnt(as_workbook(cut)) == (loss, True)
        assert learnt(f"{cut}\n".encode())[0] == loss


def test_learn_refuses_an_endless_line_and_a_pipe(agent):
    write_sofc(1_000)
    agent("replay", "agent.toml", "sofc.csv", "--out", "north.csv")
    Path("north.csv").write_text(Path("north.csv").read_text() + "7" * 2**21)
    assert "is longer than" in agent("learn", "agent.toml", "north.csv", "--out", "e.json", status=2)
    if hasattr(os, "mkfifo"):
        os.mkfifo("pipe")
        assert "a pipe" in agent("learn", "agent.toml", "pipe", "--out", "e.json", status=2)


def test_notes_travel_in_an_export_and_events_stay_with_the_life_that_was_reset(agent):
    write_sofc(10_500, gain_from_h=4_000)
    agent("replay", "agent.toml", "sofc.csv", "--save-state")
    assert "taken as damage" in agent("learn", "agent.toml", "--out", "fleet.json")
    assert "step_seen_raised" in [event.kind for event in StateFolder(Path("state")).store.latest_events("A", 20)]
    agent("note", "agent.toml", "A", "upset", "--at", 700.5, "--until", 900)
    Path("agent.toml").write_text(SOFC + 'events = [{ kind = "sensor", at_h = 4000 }]')
    agent("export", "agent.toml", "--out", "north.csv")
    assert "Remove that key" in agent("reset", "agent.toml", "A")
    Path("agent.toml").write_text(SOFC)
    for files in ([], ["north.csv"]):
        said = agent("learn", "agent.toml", *files, "--out", "fleet.json")
        assert re.match(r"One life.*\n.*will last about 10,[012]00 h", said)
    Path("north.csv").write_text(Path("north.csv").read_text().replace("sensor at", "censor at"))
    assert "north.csv:2: notes has" in agent("learn", "agent.toml", "north.csv", "--out", "fleet.json", status=2)


def test_an_experience_file_grows_in_place_and_names_each_record(agent):
    for name, until_h in ("east", 4_000), ("west", 5_000):
        write_sofc(until_h)
        Path(f"{name}.csv").write_text(Path("sofc.csv").read_text().replace("2030-", f"{until_h // 1000 + 2000}-"))
        agent("learn", "agent.toml", f"{name}.csv", *Path().glob("*.json"), "--out", "fleet.json")
    assert [life.name for life in read_experience(Path("fleet.json"))] == ["east: A", "west: A"]
    assert "also an input" in agent("learn", "agent.toml", "east.csv", "--out", "east.csv", status=2)


def test_a_life_that_is_seeded_again_is_no_experience_for_itself(agent):
    write_sofc(6_000)
    agent("replay", "agent.toml", "sofc.csv", "--save-state")
    agent("reset", "agent.toml", "A")
    agent("replay", "agent.toml", "sofc.csv", "--save-state")
    assert stored_forecast().prior_share is None
