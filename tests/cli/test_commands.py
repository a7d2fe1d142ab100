import csv

import pytest

from edge_agent.cli import COMMANDS, main
from tests.cli.in_process import run
from tests.support import edge_agent

CONFIG = """
[stacks."=A"]
model = "indicator"
end_of_life = { health_above = 100 }
forecast = { quantiles = [0.1, 0.5] }
signals.health = { column = "wear" }
signals.operating_hours = { column = "hours" }
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "agent.toml").write_text(CONFIG)
    (tmp_path / "life.csv").write_text("hours,wear\n" + "".join(f"{n},{n + n % 2 / 10}\n" for n in range(41)))
    return tmp_path


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_explains_itself(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"usage: edge-agent {command}" in capsys.readouterr().out


def test_what_init_prints_passes_check(folder):
    (folder / "new.toml").write_text(edge_agent("init").stdout)
    assert edge_agent("check", "new.toml").returncode == 0


def test_replay_writes_the_columns_of_the_interface_and_keeps_a_name_from_being_a_formula(folder):
    assert edge_agent("replay", "agent.toml", "life.csv", "--out", "rul.csv").returncode == 0
    text = (folder / "rul.csv").read_text()
    assert text.startswith(
        "stack,operating_hours,health,reference_voltage_v,rul_mean_h,rul_p05_h,rul_p50_h,rul_p95_h,state,"
    )
    first, *_, last = csv.DictReader(text.splitlines())
    assert (first["stack"], first["state"], first["rul_p50_h"]) == ("'=A", "learning", "")
    assert float(last["rul_p10_h"]) < float(last["rul_p50_h"]) == pytest.approx(61, rel=0.25)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("check absent.toml", "absent.toml: No such file"),
        ("run agent.toml", "`run` needs the name of a [sources.NAME] table"),
        ("replay agent.toml absent.csv --out rul.csv", "absent.csv"),
        ("replay agent.toml life.csv --out life.csv", "is also an input"),
        ("replay agent.toml life.csv --out absent/rul.csv", "choose a folder that exists"),
        ("replay agent.toml life.csv --out rul.csv --report rul.csv", "give each its own file"),
        ("replay agent.toml life.csv --out rul.csv --report life.csv", "is also an input"),
        ("replay agent.toml life.csv --out rul.csv --report absent/rul.html", "choose a folder that exists"),
    ],
)
def test_a_refusal_says_why_and_changes_no_file(folder, arguments, message):
    (folder / "rul.csv").write_text("stack,operating_hours,health,of an earlier run")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    done = run(*arguments.split())
    assert (done.returncode, message in done.stderr) == (2, True), done.stderr
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize("method", ["arma", "ssue-lstm"])
def test_run_refuses_a_method_that_is_too_slow(folder, method):
    (folder / "agent.toml").write_text(CONFIG.replace("quantiles = [0.1, 0.5]", f'method = "{method}"'))
    done = run("run", "agent.toml")
    assert (done.returncode, "is for `compare` alone: it" in done.stderr) == (2, True)


def test_replay_and_its_report_say_when_the_stack_was_not_new(folder):
    config = run("init").stdout.replace('time = { column = "Timestamp" }', "")
    (folder / "agent.toml").write_text(
        f"{config}signals.operating_hours = {{ holding = 6, type = 'uint32', column = 'h' }}\n"
    )
    rows = "".join(f"{9000 + n},140,{64 - n / 1000},750\n" for n in range(30))
    (folder / "life.csv").write_text(f"h,Current,Voltage,Temperature\n{rows}")
    done = run("replay", "agent.toml", "life.csv", "--report", "rul.html")
    for text in (done.stderr, (folder / "rul.html").read_text("utf-8")):
        assert "had run 9000 h when first seen" in text


def test_replay_says_how_old_its_last_forecast_is(folder):
    with (folder / "life.csv").open("a") as file:
        file.writelines(f"{n},3.4e38\n" for n in range(41, 101))
    said = run("replay", "agent.toml", "life.csv").stderr
    assert "after 40 operating hours" in said
    assert "the forecast is 60 operating hours old" in said


def test_replay_says_how_much_time_it_left_out(folder):
    (folder / "agent.toml").write_text(f'[history]\ntime = {{ column = "time" }}\n{CONFIG.rpartition("signals.")[0]}')
    rows = "".join(f"{1.7e9 + 3600 * n:.0f},{n}\n" for n in [*range(0, 40, 2), *range(40, 100)])
    (folder / "life.csv").write_text(f"time,wear\n{rows}")
    assert "40 h lie in gaps" in run("replay", "agent.toml", "life.csv").stderr


def test_a_wrong_time_column_in_a_log_of_tags_lists_the_header_and_not_a_row(folder):
    (folder / "agent.toml").write_text(f'[history]\ntime = {{ column = "time" }}\n{CONFIG}')
    (folder / "life.csv").write_text("VarName;TimeString;VarValue;Validity\n" + "wear;01.01.2025 00:00:00;1,5;1\n" * 3)
    assert "'TimeString'" in run("replay", "agent.toml", "life.csv").stderr
