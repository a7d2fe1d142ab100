import csv
import re
from pathlib import Path

import numpy as np
import pytest

from edge_agent.cli import main
from edge_agent.forecast.papers import arma
from edge_agent.io.store.experience import read_experience
from edge_agent.tools.compare import backtest, entrants

STACK = """
[stacks.{name}]
model = "indicator"
end_of_life.health_above = {limit}
signals.health.column = "R"
signals.operating_hours = {{ column = "h", unit = "h" }}
"""
ONE, UNFINISHED = STACK.format(name="A", limit=1), STACK.format(name="B", limit=9)
FC1 = """
[stacks.FC1]
model = "pemfc"
cells = 5
cell_area_cm2 = 100
rated = { current_a = 70, temperature_c = 54 }
end_of_life = { voltage_v = 3.233 }
signals.current = { column = "I (A)", unit = "A" }
signals.voltage = { column = "Utot (V)", unit = "V" }
signals.temperature = { column = "TinWAT (C)", unit = "degC" }
signals.operating_hours = { column = "Time (h)", unit = "h" }
"""
HOURS = np.arange(360)
KNEE = np.random.default_rng(0).normal(np.interp(HOURS, [0, 100, 500], [0, 0.1, 1.9]), 0.003)  # 1 at 300 h


def table(path="out.csv"):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def compare(tmp_path, capsys, monkeypatch):
    """Runs the command, and gives its status and all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*options, config=ONE, rows=None):
        Path("agent.toml").write_text(config, encoding="utf-8")
        np.savetxt("in.csv", np.c_[HOURS, KNEE][:rows], "%.5f", ",", header="h,R", comments="")
        usual = ["--methods", "ols,ols:30", "--out", "out.csv"]
        return main(["compare", "agent.toml", "in.csv", *usual, *options]), "".join(capsys.readouterr())

    return run


def test_a_short_window_ranks_first_after_a_knee(compare):
    status, said = compare()
    short, whole = table()
    assert status == 0
    assert (short["rank"], short["method"], whole["rank"], whole["method"]) == ("1", "ols:30", "2", "ols")
    assert float(short["end_of_life_h"]) == pytest.approx(300, abs=2)
    assert float(whole["late"]) > 0.9
    assert re.search(r"Pinball +Coverage +Late +α-λ +RA +Horizon, h +PHM +Cost, ms\nols:30 .*\nols ", said)


@pytest.mark.usefixtures("fitted_at_each_bin")
def test_it_scores_the_very_forecasts_that_replay_gives(compare):
    compare("--methods", "adaptive", "--end-of-life", "300")
    assert main(["replay", "agent.toml", "in.csv", "--out", "replay.csv"]) == 0
    medians_h = {float(row["operating_hours"]): row["rul_p50_h"] for row in table("replay.csv")}
    errors = np.array([float(medians_h[hours]) / (300 - hours) - 1 for hours in range(30, 286, 15)])
    assert float(table()[0]["relative_accuracy"]) == pytest.approx(np.maximum(1 - np.abs(errors), 0).mean(), abs=0.005)


def test_a_given_end_of_life_scores_a_record_that_stops_short_of_it(compare):
    status, said = compare("--end-of-life", "300", rows=250)
    assert (status, table()[0]["end_of_life_h"]) == (0, "300")
    assert "as given" in said


def test_an_unfinished_stack_is_left_out_and_the_rest_are_ranked(compare):
    status, said = compare(config=ONE + UNFINISHED)
    assert (status, {row["stack"] for row in table()}) == (0, {"A"})
    assert "left out: B: the record ends at 359 h" in said


def test_without_statsmodels_arma_is_left_out_unless_it_was_named(compare, monkeypatch, capsys):
    monkeypatch.setattr(arma, "find_spec", lambda name: None)
    status, said = compare("--methods", "arma")
    assert (status, "pip install" in said) == (2, True)
    monkeypatch.setattr(entrants, "everyone", lambda: entrants.named("ols,arma"))
    assert main(["compare", "agent.toml", "in.csv"]) == 0
    assert "left out: the method arma needs statsmodels" in capsys.readouterr().err


def test_the_report_has_the_ranking_a_plot_per_method_and_its_basis(compare):
    assert compare("--report", "out.html", config=ONE + UNFINISHED)[0] == 0
    page = Path("out.html").read_text(encoding="utf-8")
    for part in ("ols:30: forecasts against", "ols: forecasts against", "The record", "Left out", "Rows read"):
        assert part in page
    assert f">{float(table()[0]['pinball_loss']):.3f}<" in page
    assert "stacks.A.end_of_life" in page
    assert not re.search(r"<script|src=|href=", page)


def test_a_stacks_name_stays_text(compare):
    assert compare("--report", "out.html", config=STACK.format(name='"=<b>A"', limit=1))[0] == 0
    assert table()[0]["stack"] == "'=<b>A"
    assert "<b>" not in Path("out.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "given", "remedy"),
    [
        ("--methods kalmann", {}, "kalman"),
        ("--methods ,", {}, "choose from adaptive"),
        ("--methods particle:loglinear", {}, "log-linear"),
        ("--methods ols:long", {}, "as in ols:200"),
        ("--methods ols:1", {}, "from 3 to a million bins"),
        ("--methods ukf:3", {}, "write ukf"),
        ("--stack C", {}, "has no stack 'C'; choose from A"),
        ("--end-of-life nan", {}, "should be the operating hours"),
        ("--end-of-life 20", {}, "too few forecasts"),
        ("--end-of-life 300", {"config": ONE + UNFINISHED}, "add --stack"),
        ("--report out.csv", {}, "its own file"),
        ("--out in.csv", {}, "also an input"),
        ("--report in.csv", {}, "also an input"),
        ("--report nowhere/out.html", {}, "a folder that exists"),
        ("", {"config": UNFINISHED}, "give --end-of-life"),
        ("", {"config": STACK.format(name="A", limit=-1)}, "check the limit"),
        ("", {"rows": 5}, "fills only 5 bins"),
    ],
)
def test_a_mistake_is_refused_with_its_remedy_and_nothing_is_lost(compare, options, given, remedy):
    Path("out.csv").write_text("stack,rank,method,earlier")
    status, said = compare(*options.split(), **given)
    assert status == 2
    assert remedy in said
    assert Path("out.csv").read_text() == "stack,rank,method,earlier"
    assert Path("in.csv").read_text().startswith("h,R\n")


@pytest.fixture
def inspected(tmp_path, monkeypatch):
    """Six lives of 1000 to 1500 h, each inspected 15 times and stopped at the first reading past its limit."""
    monkeypatch.chdir(tmp_path)
    lives, rng = {f"U{n}": 1000 + 100 * n for n in range(6)}, np.random.default_rng(0)
    rows = [
        f"{name},{share * life_h:.0f},{rng.normal(share, 0.005):.4f}\n"
        for name, life_h in lives.items()
        for share in np.linspace(0, 1.04, 15)
    ]
    Path("in.csv").write_text("unit,h,R\n" + "".join(rows))
    stacks = "".join(STACK.format(name=name, limit=1) for name in lives)
    Path("agent.toml").write_text('history.stack.column = "unit"\n' + stacks)
    return lives


def test_lives_of_15_inspections_are_all_scored(inspected, capsys):
    assert main(["compare", "agent.toml", "in.csv", "--out", "out.csv"]) == 0
    for method in "adaptive", "experience", "life-table":
        rows = [row for row in table() if row["method"] == method]
        assert {row["stack"]: float(row["end_of_life_h"]) for row in rows} == pytest.approx(inspected, rel=0.02)
        assert all(int(row["forecasts"]) >= 9 for row in rows)
    assert max(float(row["pinball_loss"]) for row in table() if row["method"] == "experience") < 0.1
    assert "kalman" not in {row["method"] for row in table()}
    assert capsys.readouterr().err.count("kalman needs more bins") == 1


@pytest.mark.parametrize("missed", [range(9), range(2, 11)], ids=["first seen late", "with a gap"])
def test_so_are_lives_that_have_only_a_few_of_them(inspected, missed):
    header, *rows = Path("in.csv").read_text().splitlines(keepends=True)
    Path("in.csv").write_text("".join([header, *(row for n, row in enumerate(rows) if n % 15 not in missed)]))
    assert main(["compare", "agent.toml", "in.csv", "--methods", "experience", "--out", "out.csv"]) == 0
    ends_h = {row["stack"]: float(row["end_of_life_h"]) for row in table() if row["end_of_life_h"]}
    assert ends_h == pytest.approx(inspected, rel=0.02)


def test_lives_of_15_inspections_are_all_learnt(inspected):
    assert main(["learn", "agent.toml", "in.csv", "--out", "fleet.json"]) == 0
    ends_h = {
        life.name: np.interp(life.loss_at_limit(1), life.loss, life.hours)
        for life in read_experience(Path("fleet.json"))
    }
    assert ends_h == pytest.approx(inspected, rel=0.03)


def test_ranks_every_method_on_fc1(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(backtest, "SHARES_OF_LIFE", backtest.SHARES_OF_LIFE[::4])  # two methods train for each forecast
    Path("agent.toml").write_text(FC1)
    assert main(["compare", "agent.toml", str(data / "phm2014" / "FC1_30min.csv"), "--out", "out.csv"]) == 0
    rows = table()
    losses = [float(row["pinball_loss"]) for row in rows]
    assert {row["method"] for row in rows} == {entrant.label for entrant in entrants.everyone()}
    assert losses == sorted(losses)
    assert losses[-1] < 0.5  # what saying "no life left" all along would score
    assert 780 < float(rows[0]["end_of_life_h"]) < 900  # the measured voltage lingers at the limit meanwhile
