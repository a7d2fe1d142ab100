import csv
import re
from pathlib import Path

from tests.cli import in_process
from tests.io.outputs.opcua.rig import ODD_NAME, STACKS
from tests.support import edge_agent


def listed(tmp_path, run=in_process.run):
    (tmp_path / "agent.toml").write_text(STACKS, encoding="utf-8")
    done = run("tags", tmp_path / "agent.toml")
    assert done.returncode == 0
    return {row["node_id"]: row for row in csv.DictReader(done.stdout.splitlines())}


def test_each_stack_lists_its_own_tags_and_names_stay_text(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    rows = listed(tmp_path, edge_agent)
    median = rows["ns=2;s=Stacks.A.RUL.P50"]
    assert [*median.values()][1:-1] == ["A", "RUL.P50", "Double", "h", "0", "200000", "", "yes"]
    assert rows["ns=2;s=Stacks.A.Input"]["states"] == "0=running 1=idle 2=bad_signal 3=no_link"
    odd = {row["tag"]: row for row in rows.values() if row["stack"] == f"'{ODD_NAME}"}
    assert (odd["Health"]["node_id"], odd["Health"]["unit"]) == (f"ns=2;s=Stacks.{ODD_NAME}.Health", "'+mΩ")
    assert {"RUL.P10", "RUL.P97_5", "Signals.Health"} <= odd.keys()
    assert odd.keys().isdisjoint({"RUL.P50", "ReferenceVoltage", "LossRatePerCell", "Cells.Weakest"})
    assert not (tmp_path / "state").exists()


def test_the_manual_names_every_tag_and_column(tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "tags.md").read_text(encoding="utf-8")
    rows = listed(tmp_path).values()
    names = {name for row in rows for name in (row["tag"], *row)} - {"RUL.P10"}
    names = {
        re.sub(r"Q\d", "Q1", re.sub(r"^Plans\.\w+\.RUL\.", "RUL.", name)).replace("gentle", "NAME") for name in names
    }
    assert names <= set(re.findall(r"`(?:Agent\.)?([\w.]+)`", manual))
