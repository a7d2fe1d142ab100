import csv
import socket
import subprocess

import pytest

from edge_agent import cli as agent
from simulators.cli import main
from simulators.plants.plant import ELECTROLYSERS, KINDS
from tests.support import SIMULATOR


@pytest.mark.parametrize(
    "command",
    [
        *(f"serve {kind}" for kind in KINDS if kind not in ELECTROLYSERS),
        "serve pem --cell-voltages --flow-meters --protocol modbus-rtu-over-tcp --units 3",
        "serve pem --cell-voltages --protocol opcua --secure pki --user engineer",
        "serve sofc --protocol modbus-rtu --device COM3",
    ],
)
def test_the_agent_accepts_the_printed_configuration_with_write_back_on(command, capsys, configure):
    name = 'Hall "Süd" \\ 1'
    assert main([*command.split(), "--print-config", "--name", name]) == 0
    config = configure(capsys.readouterr().out.replace("# write_back", "write_back"))
    assert all(each.startswith(name) and len(stack.write_back) == 4 for each, stack in config.stacks.items())
    assert len(config.stacks) == (3 if "--units" in command else 1)


def test_a_recorded_life_replays_to_near_its_truth(tmp_path, capsys, configure):
    plant = ["record", "sofc-reformate", "--life-h", "600", "--flow-meters", "--cell-voltages"]
    assert main([*plant, "--out", str(tmp_path / "life.csv")]) == main([*plant, "--print-config"]) == 0
    configure(capsys.readouterr().out)
    assert agent.main(["replay", f"{tmp_path}/agent.toml", f"{tmp_path}/life.csv", f"--out={tmp_path}/rul.csv"]) == 0

    def row_at_400_h(name):
        with (tmp_path / name).open(encoding="utf-8-sig") as file:
            return next(row for row in csv.DictReader(file) if float(row["operating_hours"]) >= 400.75)

    true, forecast = row_at_400_h("life.csv"), row_at_400_h("rul.csv")
    assert float(forecast["reference_voltage_v"]) == pytest.approx(float(true["true_rated_voltage_v"]), rel=0.01)
    assert float(forecast["rul_p50_h"]) == pytest.approx(float(true["true_rul_h"]), rel=0.25)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("serve sofc --life-h 0", "life-h should be from 10"),
        ("serve indicator --flow-meters", "an indicator has no"),
        ("serve sofc --load wind", "is for an electrolyser"),
        ("serve soec --load sun --step-h 24", "would miss the sun"),
        ("serve sofc --protocol modbus-rtu", "--device"),
        ("serve sofc --secure pki", "needs --protocol opcua"),
        ("serve sofc --protocol opcua --user me", "needs --secure"),
        ("serve sofc --protocol opcua --secure pki --user me", "EDGE_SIM_PASSWORD"),
        ("serve sofc --scenario missing.toml", "missing.toml"),
        ("play measured.csv --signal health=R", "--step-h"),
        ("record sofc --out measured.csv", "name a new file"),
    ],
)
def test_a_mistake_is_refused_with_its_remedy(command, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("EDGE_SIM_PASSWORD", raising=False)
    (tmp_path / "measured.csv").write_text("R\n1\n")
    assert main(command.split()) == 2
    assert message in capsys.readouterr().err
    assert (tmp_path / "measured.csv").read_text() == "R\n1\n"


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        done = subprocess.run([*SIMULATOR, "serve", "pem", f"--port={port}"], capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr.startswith(f"edge-sim: cannot serve on 127.0.0.1:{port}")
