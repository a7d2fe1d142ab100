import json
import re
import shutil
from contextlib import chdir
from pathlib import Path

import pytest

from edge_agent.cli import main
from simulators import Plant
from simulators.records import simulated, write_csv
from tests.cli.test_experience import SOFC, write_sofc

SERIAL = "<b>SO-0417</b>"
KEYS = f'serial = "{SERIAL}"\nguarantee_percent_per_1000h = 0.8\n'


@pytest.fixture
def agent(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(words, status=0):
        assert main(words.split()) == status, capsys.readouterr()
        return "".join(capsys.readouterr())

    return run


@pytest.fixture(scope="module")
def seeded(tmp_path_factory):
    with chdir(folder := tmp_path_factory.mktemp("seeded")):
        write_sofc(6000)
        Path("agent.toml").write_text(SOFC + KEYS)
        assert main(["replay", "agent.toml", "sofc.csv", "--save-state"]) == 0
    return folder


@pytest.fixture
def warranty(agent, seeded, tmp_path):
    """Of a stack that loses 1 % in 1000 h, from the first day of 2030 on."""
    shutil.copytree(seeded, tmp_path, dirs_exist_ok=True)
    return lambda words="", status=0: agent(f"warranty agent.toml A {words}", status)


def told():
    return json.loads(Path("w.json").read_text())


def test_it_judges_the_guarantee_between_hours_or_dates(warranty):
    said = warranty("--from 744 --to 5088 --out w.json")
    by_hours, (low, median, high) = told(), told()["percent_per_1000h"].values()
    assert 0.85 < low < 1 < high < 1.15 and median == pytest.approx(1, abs=0.03)
    assert by_hours["chance_over_guarantee"] > 0.95 and "The guarantee of 0.8 % per 1000 h was not met" in said
    assert SERIAL in said and "(2030-02-01 to 2030-08-01)" in said
    assert float(re.search(r"([\d.]+) µV/h", said)[1]) == pytest.approx(8, rel=0.03)
    warranty("--from 2030-02-01 --to 2030-08-01 --out w.json")
    assert told()["percent_per_1000h"] == pytest.approx(by_hours["percent_per_1000h"])
    for key, verdict in {"1.3": " was met", "1": "may or may not", "": "No guarantee is set"}.items():
        Path("agent.toml").write_text(SOFC + (key and f"guarantee_percent_per_1000h = {key}"))
        assert verdict in warranty("--out w.json")
    assert told()["chance_over_guarantee"] is None


def test_an_electrolysers_voltage_rises(agent):
    plant = Plant("pem-electrolyser", life_h=4000, step_h=2, load="constant")
    with Path("in.csv").open("w") as file:
        write_csv(record := simulated(plant), file)
    columns = "".join(f'signals.{tag.name}.column = "{tag.column}"\n' for tag in record.signals)
    Path("agent.toml").write_text(f"[stacks.A]\n{plant.nameplate()}forecast.bin_h = 20\n{columns}")
    agent("replay agent.toml in.csv --save-state")
    assert "rise in voltage" in agent("warranty agent.toml A --from 500 --to 3500 --out w.json --report w.html")
    low, _, high = told()["percent_per_1000h"].values()
    assert 2 < low < plant.true_lasting_percent([*plant.readings(1)][-1]) / 4 < high < 3
    assert "loss" not in Path("w.html").read_text(encoding="utf-8").lower()


def test_a_life_that_has_ended_keeps_its_serial_number(agent, warranty):
    before = warranty()
    agent("reset agent.toml A")
    swapped = KEYS.replace(SERIAL, "SO-0999") + 'events = [{ kind = "upset", at_h = 100, until_h = 900 }]'
    Path("agent.toml").write_text(SOFC + swapped)
    assert "give --life 1" in warranty(status=2)
    assert warranty("--life 1") == before


def test_what_cannot_be_answered_is_refused_with_the_remedy(warranty):
    for words, remedy in {
        "--to 9000": "--to lies outside the stored history, which runs from 18 to 5,9",
        "--to 9999-12-31": "leave --to out",
        "--from 3000 --to 2000": "--from should come before --to",
        "--from 3000 --to 3100": "choose a longer period",
        f"--life {10**30}": "give --life 1",
        "--out sofc.csv": "is not a result of `warranty`",
        "--report agent.toml --force": "also an input",
        "--out state/backup.sqlite --force": "is a database",
    }.items():
        assert remedy in warranty(words, status=2)
    with pytest.raises(SystemExit):
        warranty("--from 20.05.2030")
    for config, remedy in {
        SOFC + 'events = [{ kind = "upset", at_h = 0, until_h = 9000 }]': "check its notes",
        SOFC + 'events = [{ kind = "upset", at_h = 900, until_h = 9000 }]': "check its notes",
        SOFC.replace("cells = 50", "cells = 51"): "was recorded with 50",
        '[stacks.A]\nmodel = "indicator"\nend_of_life.health_above = 1\nsignals.health.column = "U"': "is an indicator",
    }.items():
        Path("agent.toml").write_text(config)
        assert remedy in warranty("--from 1000", status=2)


async def test_the_report_of_an_eventful_life_prints_on_one_page(agent, page, tmp_path):
    write_sofc(6000, gain_from_h=5000)
    events = [f'{{ kind = "upset", at_h = {h}, until_h = {h + 50} }}' for h in range(300, 1800, 300)]
    events += [f'{{ kind = "{("sensor", "repair")[n % 2]}", at_h = {2000 + 300 * n} }}' for n in range(8)]
    (tmp_path / "agent.toml").write_text(f"{SOFC}{KEYS}events = [{', '.join(events)}]")
    agent("replay agent.toml sofc.csv --save-state")
    agent("warranty agent.toml A --report w.html")
    await page.goto((tmp_path / "w.html").as_uri())
    text = await page.inner_text("body")
    for part in (
        SERIAL,
        "from 300 to 350 h",
        "and 2 more; 250 h in all",
        "no note explains",
        "Current over 105 A",
    ):
        assert part in text
    for paper in "A4", "Letter":
        assert len(re.findall(rb"/Type\s*/Page\b", await page.pdf(format=paper))) == 1
