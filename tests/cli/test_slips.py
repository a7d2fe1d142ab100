"""A slip of the hand in a command or a configuration costs no file, and ends in no traceback."""

from pathlib import Path

import pytest

from edge_agent import __version__
from edge_agent.cli import main

CONFIG = """
[stacks.A]
model = "indicator"
end_of_life.health_above = 1.500
signals.health.column = "U1"
signals.operating_hours.column = "h"
"""
RESULTS = {
    "replay": "replay a.toml a.csv --out",
    "export": "export a.toml --out",
    "learn": "learn a.toml a.csv --out",
    "compare": "compare a.toml a.csv --methods ols --out",
    "cells": "cells a.csv --time h --columns U? --above 2 --out",
    "report": "replay a.toml a.csv --report",
}


@pytest.fixture
def agent(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("a.toml").write_text(CONFIG)
    rows = (f"{h},{','.join(str(1 + h / 100 + (h * n % 7) / 1e3) for n in (1, 2, 3))}\n" for h in range(60))
    Path("a.csv").write_text("h,U1,U2,U3\n" + "".join(rows))
    return lambda words: (main(words.split()), capsys.readouterr().err)


def test_a_result_replaces_only_its_own_kind_unless_forced(agent):
    agent("replay a.toml a.csv --save-state")
    for name, command in RESULTS.items():
        Path(name).touch()
        assert [agent(f"{command} {name}")[0] for _ in range(2)] == [0, 0]
    Path("notes").write_text("measured by hand")
    before = {name: Path(name).read_bytes() for name in [*RESULTS, "notes"]}
    for name, command in RESULTS.items():
        for other in before.keys() - {name}:
            status, said = agent(f"{command} {other}")
            assert status == 2 and "--force" in said
    assert before == {name: Path(name).read_bytes() for name in before}
    assert agent("replay a.toml a.csv --force --out a.csv")[0] == 2
    assert agent("replay a.toml a.csv --force --out notes")[0] == 0
    assert Path("notes").read_bytes() == before["replay"]


@pytest.mark.parametrize("command", RESULTS.values(), ids=RESULTS)
def test_no_result_replaces_a_store_even_if_forced(agent, command):
    agent("replay a.toml a.csv --save-state")
    agent("backup a.toml --out elsewhere")
    for store in Path("state/store.sqlite"), Path("elsewhere"):
        before = store.read_bytes()
        status, said = agent(f"{command} {store} --force")
        assert status == 2 and "is a database" in said
        assert store.read_bytes() == before


@pytest.mark.parametrize(
    ("line", "told"),
    [
        ("expected_life_h = " + "9" * 5000, "too many digits"),
        ("expected_life_h = " + "9" * 400, "expected_life_h"),
        (r'experience = "a\u0000b"', "NUL"),
        ("expected_life_h = 40,000", "thousands with no separator"),
        ("expected_life_h = 1.000.000", "thousands with no separator"),
    ],
    ids=["endless", "huge", "NUL", "comma", "points"],
)
def test_check_names_the_line_of_what_cannot_be_used(agent, line, told):
    Path("a.toml").write_text(CONFIG + line)
    status, said = agent("check a.toml")
    assert status == 2 and said.startswith("a.toml:7: ") and told in said


def test_a_point_that_may_group_thousands_gets_a_warning(agent):
    assert agent("check a.toml") == (0, "")
    Path("a.toml").write_text(CONFIG + 'expected_life_h = 40.000\nevents = [{ at_h = 8.760, kind = "sensor" }]')
    status, said = agent("check a.toml")
    assert status == 0
    assert "a.toml:7: stacks.A.expected_life_h: warning: 40.000 is read as 40; if you mean 40000" in said
    assert "a.toml:8: stacks.A.events.at_h: warning: 8.760" in said
    assert "--at: warning: 1.000 is read as 1;" in agent("cells a.csv --time h --columns U? --above 2 --at 5,1.000")[1]


def test_the_version_is_shown(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert capsys.readouterr().out.strip() == __version__
