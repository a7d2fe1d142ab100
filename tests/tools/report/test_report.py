import html
import re

import numpy as np
import pytest

from edge_agent.cli import main
from edge_agent.core.errors import Refusal
from edge_agent.tools.report.document import (
    Section,
    Table,
    alpha_lambda,
    row_counts,
    settings_section,
    settings_used,
    write_report,
)
from edge_agent.views.marks import Band

CONFIG = """
[sources.plc]
protocol = "modbus-tcp"
host = "private-host.example"

[stacks."<b>A"]
model = "indicator"
source = "plc"
end_of_life = {{ {limit} }}
forecast = {{ method = "ols" }}
signals.health = {{ column = "h", holding = 4321, type = "int16" }}
signals.operating_hours = {{ column = "t", holding = 0, type = "int16" }}
"""


def text_of(path):
    body = path.read_text(encoding="utf-8").partition("<body>")[2]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split())


def replayed(folder, limit, health, config=CONFIG):
    (folder / "agent.toml").write_text(config.format(limit=limit))
    (folder / "log.csv").write_text("t,h\n" + "".join(f"{hours},{value}\n" for hours, value in enumerate(health)))
    assert main(["replay", f"{folder}/agent.toml", f"{folder}/log.csv", f"--report={folder}/report.html"]) == 0
    return text_of(folder / "report.html")


def test_a_report_stands_alone_and_keeps_text_as_text(tmp_path):
    odd, path = "<script>&amp;", tmp_path / "report.html"
    table = Table([odd, "n"], [[odd, 0.123456], ["b", None], ["c", np.int64(12345)], ["d", np.nan]], caption=odd)
    rows = row_counts(odd, {"idle": 1, "used": 3})
    write_report(path, odd, [Section(odd, [odd, table, rows]), settings_section({odd: odd})], inputs=[])
    assert not re.search(r"<script|src=|href=|url\(|@import", path.read_text(encoding="utf-8"))
    assert text_of(path).count(odd) == 9
    assert "0.1235 b – c 12,345 d –" in text_of(path)
    assert "used 3 75.0 % idle 1 25.0 % in all 4" in text_of(path)


def test_alpha_lambda_has_the_truth_and_its_cone():
    _, cone, truth, _ = alpha_lambda("t", (200, 1000), Band([], [], []), [], "Median").marks
    assert (truth.x, truth.y) == ((200, 1000), [800, 0])
    assert (cone.low[0], cone.high[0]) == pytest.approx((640, 960))


def test_a_report_never_replaces_its_input(tmp_path):
    (path := tmp_path / "log.csv").write_text("measured")
    with pytest.raises(Refusal, match="also an input"):
        write_report(path, "t", [], inputs=[path])
    assert path.read_text() == "measured"


def test_settings_show_defaults_and_nothing_of_the_plant_network(configure):
    shown = str(settings_used(configure(CONFIG.format(limit="health_above = 2")), ["<b>A"]))
    assert "horizon_h = 200000" in shown and 'column = "h"' in shown
    assert not re.search("private-host|4321|plc", shown)


@pytest.mark.parametrize(("sign", "limit"), [(1, "health_above = 200.5"), (-1, "health_below = -200.5")])
def test_replay_finds_the_true_end_whatever_a_spike_says(tmp_path, sign, limit):
    health = [sign * hours for hours in range(260)]
    health[50], health[60] = sign * 500, ""
    text = replayed(tmp_path, limit, health)
    assert re.search("passes its limit at 20[01] operating hours", text)
    assert "Stack <b>A" in text and "True remaining life" in text
    assert "in all 260" in text and "used 259" in text


def test_replay_explains_the_forecast_and_finds_the_end_past_a_noted_sensor_step(tmp_path):
    known = 'expected_life_h = 200\nevents = [{{ at_h = 100, kind = "sensor", text = "<i>new probe" }}]'
    health = np.arange(260) + 40 * (np.arange(260) >= 100) + np.random.default_rng(0).normal(0, 0.3, 260)
    text = replayed(tmp_path, "health_above = 200.5", health, CONFIG.replace('forecast = {{ method = "ols" }}', known))
    assert re.search("passes its limit at (199|20[0-2]) operating hours", text)
    assert "Sensor changed: <i>new probe 100 h" in text


def test_replay_says_why_there_is_no_alpha_lambda_plot(tmp_path):
    text = replayed(tmp_path, "health_above = 400", np.arange(101) + np.random.default_rng(0).normal(size=101))
    assert "does not clearly pass the limit" in text and "True remaining life" not in text
    assert re.search(r"Remaining life (29\d|30\d) h", text) and "Distribution of remaining life" in text


def test_replay_reports_a_record_too_short_for_a_bin(tmp_path):
    assert "No bin closed" in replayed(tmp_path, "health_above = 400", [1.0])
