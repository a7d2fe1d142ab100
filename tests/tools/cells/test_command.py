import csv
import re
from datetime import datetime, timedelta

import numpy as np
import pytest

from benchmarks.papers.guida import Stacks
from edge_agent.cli import main

HOURS, VALUES = Stacks(cells=6, points=101, spread=0.3).record(np.random.default_rng(0))
NAMES = [f"U{n}" for n in range(1, 7)]
WIDE = [["t", *NAMES], *([h, *row] for h, row in zip(HOURS.tolist(), VALUES.tolist(), strict=True))]
LONG = [["t", "cell", "U"], *([row[0], name, row[n]] for n, name in enumerate(NAMES, 1) for row in WIDE[1:])]


def retimed(rows, form, name="t"):
    return [[name, *rows[0][1:]], *([form(row[0]), *row[1:]] for row in rows[1:])]


def stamp(hours):
    return (datetime(2025, 1, 1) + timedelta(hours=hours)).isoformat()


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


@pytest.fixture
def cells(tmp_path, capsys, monkeypatch):
    """Runs the command on these rows, and gives its status and all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(rows, *options):
        with (tmp_path / "in.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(rows)
        usual = ["--time", "t", "--columns", "U*", "--below", "0.175", "--at", "0,7000", "--out", "out.csv"]
        return main(["cells", "in.csv", *usual, *options]), "".join(capsys.readouterr())

    return run


FORMS = {
    "wide": [WIDE],
    "newest first": [[WIDE[0], *WIDE[:0:-1]]],
    "timestamps": [retimed(WIDE, stamp)],
    "epoch": [retimed(WIDE, lambda hours: 1.7e9 + 3600 * hours)],
    "seconds": [retimed(WIDE, lambda hours: 3600 * hours, "Time (s)"), "--time", "time (s)"],
    "days": [retimed(WIDE, lambda hours: hours / 24, "Time (day)"), "--time", "time (day)"],
    "an index": [retimed(WIDE, float, "k"), "--time", "k"],
    "test time": [retimed(WIDE, lambda hours: f"{hours:.0f}:00:00")],
    "brackets": [[["t", *(f"{name} [V]" for name in NAMES)], *WIDE[1:]], "--columns", "U? [V]"],
    "with the stack's voltage": [[[*WIDE[0], "Utot"], *([*row, sum(row[1:])] for row in WIDE[1:])]],
    "with an empty column": [[[*WIDE[0], "U7"], *WIDE[1:]], "--exclude", "U7"],
    "long": [LONG, "--cell-column", "cell"],
    "long, exported twice": [LONG + LONG, "--cell-column", "cell"],
    "long, with timestamps": [retimed([LONG[0], *sorted(LONG[1:])], stamp), "--cell-column", "cell"],
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_a_record_gives_its_mean_cubic(cells, form):
    status, printed = cells(*FORMS[form])
    assert (status, printed.splitlines()[0]) == (0, "6 cells, 101 points from 0 to 10000 h.")
    assert "No cell strays" in printed
    assert table("out.csv")["mean"] == pytest.approx(np.polyval(np.polyfit(HOURS, VALUES.mean(axis=1), 3), [0, 7000]))


def test_a_long_record_is_averaged_and_gaps_are_counted(cells):
    hours, values = Stacks(points=9001).record(np.random.default_rng(0))
    rows = [WIDE[0][:6], *np.column_stack([hours, values]).tolist()]
    rows[5][2], rows[6][2] = "Bad", 3.4e38
    _, printed = cells(rows)
    assert "2 times were left out" in printed
    assert "mean of 3 readings" in printed
    expected = np.polyval(np.polyfit(hours, values.mean(axis=1), 3), [0, 7000])
    assert table("out.csv")["mean"] == pytest.approx(expected, abs=1e-5)


def test_stops_are_left_out_but_a_collapse_at_the_end_is_not(cells):
    stop = [[3050, *[volts] * 6] for volts in [0.3, *np.linspace(0.01, 0, 150)]]  # outnumbers the rest
    assert "151 times were left out" in cells([*WIDE[:32], *stop, *WIDE[32:]])[1]
    assert table("out.csv")["mean"] == pytest.approx(np.polyval(np.polyfit(HOURS, VALUES.mean(axis=1), 3), [0, 7000]))
    assert "left out" not in cells([*WIDE, [10100, *[0.1] * 6], [10200, *[0.05] * 6]])[1]


def test_the_report_names_the_abnormal_cell_as_text(cells, tmp_path):
    rows = [[*WIDE[0], "U<b>7"], *([*row, row[1] - max(row[0] - 6500, 0) * 2e-5] for row in WIDE[1:])]
    _, printed = cells(rows, "--report", "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Abnormal: U<b>7 leaves" in printed
    assert "Abnormal: U&lt;b&gt;7 leaves" in page
    assert "<b>7" not in page


@pytest.mark.parametrize("level", [0, 0.7])
def test_cells_that_never_move_give_certainty(cells, level):
    assert cells([WIDE[0], *([h, *[level] * 6] for h in HOURS)], "--report", "report.html")[0] == 0
    assert table("out.csv")["reliability"].tolist() == [level > 0.175] * 2


@pytest.mark.parametrize(
    ("options", "caution"),
    [(["--at", "12000"], "extrapolated"), (["--below", "0.3"], "past the limit from the start")],
)
def test_a_doubtful_question_gets_a_caution(cells, options, caution):
    assert caution not in cells(WIDE)[1]
    assert caution in cells(WIDE, *options)[1]


@pytest.mark.parametrize(
    ("rows", "options", "remedy"),
    [
        (WIDE, ["--time", "hours"], "no column 'hours'"),
        (WIDE, ["--columns", "V*"], "matches none of 't', 'U1'"),
        (WIDE, ["--columns", "U[12]"], "3 cells or more"),
        (WIDE, ["--exclude", "U9"], "no cell 'U9'"),
        (WIDE, ["--at", "1e300"], "out of reach"),
        (WIDE, ["--report", "in.csv"], "also an input"),
        (WIDE[:6], ["--at", "0"], "needs 8 times"),
        (WIDE[:1], [], "no rows"),
        ([[*WIDE[0], "U7"], *WIDE[1:]], [], "U7 is missing at 101"),
        (retimed(WIDE, lambda hours: 45000 + hours / 24), [], "hours or an Excel date"),
        (LONG, [], "--cell-column"),
        (LONG, ["--cell-column", "unit"], "no column 'unit'"),
        ([*LONG, [0, "U1", 5]], ["--cell-column", "cell"], "in.csv:608: cell 'U1' has a second value"),
    ],
)
def test_what_cannot_be_analysed_is_refused_and_nothing_is_written(cells, tmp_path, rows, options, remedy):
    status, printed = cells(rows, *options)
    assert status == 2
    assert remedy in printed
    assert not (tmp_path / "out.csv").exists()


def test_fc1s_five_cells_lie_in_their_prediction_band(data, tmp_path, capsys):
    source, out = data / "phm2014/FC1_30min.csv", tmp_path / "out.csv"
    assert main(["cells", str(source), "--time=Time (h)", "--columns=U*", "--below=0.63", f"--out={out}"]) == 0
    assert re.match("5 cells.*Utot .V. is the sum", capsys.readouterr().out, re.DOTALL)
    assert out.read_text().splitlines()[0] == (
        "hours,mean,mean_low,mean_high,prediction_low,prediction_high,"
        "reliability,reliability_low,reliability_high,variation"
    )
    measured, found = np.loadtxt(source, delimiter=",", skiprows=1, usecols=range(6), encoding="latin-1"), table(out)
    low, high = (np.interp(measured[:, :1], found["hours"], found[f"prediction_{end}"]) for end in ("low", "high"))
    assert 0.85 < np.mean((low < measured[:, 1:]) & (measured[:, 1:] < high)) < 1


def test_the_lasers_reliability_agrees_with_three_failures_in_fifteen(data, tmp_path):
    columns = ["--time", "hours", "--columns", "current*", "--cell-column", "unit"]
    options = ["--above", "10", "--at", "2000,4000", "--out", str(tmp_path / "out.csv")]
    assert main(["cells", str(data / "gaas_laser/gaas_laser.csv"), *columns, *options]) == 0
    early, late = table(tmp_path / "out.csv")
    assert early["reliability_low"] > 0.99
    assert 0.6 < late["reliability_low"] < 12 / 15 < late["reliability_high"] < 0.95
