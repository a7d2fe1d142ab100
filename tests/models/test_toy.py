"""A model, a signal and a kind of limit are each declared once."""

import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

CONFIG = """
[stacks.T]
model = "toy"
cells = 10
cell_area_cm2 = 100
rated = { current_a = 100, temperature_c = 50, salt_g_l = 5 }
end_of_life = { heat_w = 30, voltage_loss_percent = 40 }
signals.operating_hours = { column = "h" }
signals.current = { column = "A" }
signals.voltage = { column = "V" }
signals.temperature = { column = "C" }
signals.salt = { column = "salt", unit = "mg/l" }
"""


def test_one_file_gives_a_forecast_a_tag_and_a_column(tmp_path):
    def command(*words):
        toy = Path(__file__).with_name("toy.py")
        done = subprocess.run([sys.executable, toy, *words], cwd=tmp_path, capture_output=True, encoding="utf-8")
        assert done.returncode == 0, done.stderr
        return done.stdout

    # A cell's heat goes from 20 W to its limit in 1000 h. Salt moves the voltage by two fifths of that way.
    rng, hours = np.random.default_rng(1), np.arange(0, 700, 0.25)
    grams = rng.uniform(2, 10, 70).repeat(40)
    volts = 10 * (0.8 - hours / 1e4 - 0.005 * (grams - 5)) + rng.normal(0, 0.003, len(hours))
    rows = np.transpose([hours, rng.normal(100, 0.1, len(hours)), volts, rng.normal(50, 0.1, len(hours)), 1e3 * grams])
    np.savetxt(tmp_path / "life.csv", rows, "%.5f", ",", header="h,A,V,C,salt", comments="")
    (tmp_path / "agent.toml").write_text(CONFIG)

    command("replay", "agent.toml", "life.csv", "--out=rul.csv", "--report=rul.html")
    *_, last = csv.DictReader((tmp_path / "rul.csv").read_text(encoding="utf-8-sig").splitlines())
    assert (last["limit"], float(last["rul_p50_h"])) == ("heat_w", pytest.approx(300, rel=0.1))
    assert float(last["reference_voltage_v"]) == pytest.approx(7.3, abs=0.02)
    assert "heat has risen to 30 W" in (tmp_path / "rul.html").read_text(encoding="utf-8")
    assert "Stacks.T.Signals.Salt" in command("tags", "agent.toml")
