"""The reports in Chromium, on a screen and on paper."""

import re
from contextlib import chdir
from datetime import UTC, datetime
from io import BytesIO

import numpy as np
import pytest
import structlog
from playwright.async_api import expect
from pypdf import PdfReader

from edge_agent.cli import main
from tests.io.store.lives import NEW_YEAR_S

LIVES_H = {"North": 700, "<i>South": 900, "East": 1000, "West": 1300}
STACK = """
[stacks."{0}"]
model = "indicator"
end_of_life = {{ health_above = 2 }}
forecast = {{ bin_h = 5 }}
lead_times = {{ warning_h = 300 }}
signals.health = {{ column = "{0}" }}
events = [{{ at_h = 240, kind = "upset", until_h = 250, text = "foul gas" }}]
"""
FUEL_CELL = """
[stacks.Cell]
model = "sofc"
cells = 80
cell_area_cm2 = 400
rated = { current_a = 140, temperature_c = 750 }
end_of_life = { voltage_v = 58 }
signals = { current.column = "I", voltage.column = "U", temperature.column = "T" }
"""


def write_record(folder, last_h, more=""):
    """The log of four indicators, and of a fuel cell with a step at 300 h."""
    noise, lines = np.random.default_rng(0), [",".join(["date", *LIVES_H, "I", "U", "T"])]
    for hours in range(last_h):
        values = [1 + hours / life_h + noise.normal(0, 0.005) for life_h in LIVES_H.values()]
        values += [140, 64 - 0.002 * hours - 1.5 * (hours >= 300) + noise.normal(0, 0.05), 750]
        lines.append(",".join([datetime.fromtimestamp(NEW_YEAR_S + 3600 * hours, UTC).isoformat(), *map(str, values)]))
    (folder / "log.csv").write_text("\n".join(lines))
    (folder / "agent.toml").write_text("history.time.column = 'date'\n" + "".join(map(STACK.format, LIVES_H)) + more)


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    """A folder with the report of `replay`, and the store that it has filled."""
    write_record(folder := tmp_path_factory.mktemp("replayed"), 600, FUEL_CELL)
    with chdir(folder):
        assert main(["replay", "agent.toml", "log.csv", "--report=replay.html", "--save-state"]) == 0
    structlog.reset_defaults()
    return folder


async def test_replay_has_dates_a_summary_and_names_on_paper(replayed, page, fits, tmp_path):
    await page.goto((replayed / "replay.html").as_uri())
    summary = page.locator("section").first
    await expect(summary.locator("td:first-child")).to_have_text(names := [*LIVES_H, "Cell"])
    await expect(summary.locator("tbody tr").first).to_contain_text(re.compile(r"Warning\s*2025-01-25\s*2025-0[12]"))
    west = page.locator("section", has=page.get_by_role("heading", name="Stack West"))
    await expect(west).to_contain_text("2025-01-01 to 2025-01-25")
    await expect(west.locator("tr", has_text="foul gas")).to_contain_text("2025-01-11")
    await expect(page.locator("body")).to_contain_text("under the stack's “events” in the configuration")
    await expect(page.locator("body")).not_to_contain_text("edge-agent note")
    await fits()

    paper = await page.pdf(format="A4", path=tmp_path / "report.pdf")
    sheets = [sheet.extract_text() for sheet in PdfReader(BytesIO(paper)).pages]
    with_charts = [text for text in sheets if "Operating hours" in text]
    assert len(with_charts) > len(names)
    assert all(any(f"Stack {name}" in text for name in names) for text in with_charts)


async def test_the_store_gives_the_same_report_with_its_journal(replayed, page, fits, tmp_path):
    assert main(["report", f"{replayed}/agent.toml", f"--out={tmp_path}/store.html"]) == 0
    await page.goto((replayed / "replay.html").as_uri())
    summary = await page.locator("section").first.inner_text()
    await page.goto((tmp_path / "store.html").as_uri())
    assert await page.locator("section").first.inner_text() == summary
    await expect(page.locator("table", has_text="operating hours from log.csv")).to_have_count(5)
    await expect(page.locator("body")).to_contain_text("with “edge-agent note”")
    await fits()


async def test_learn_draws_the_limit_and_names_the_curves(page, fits, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_record(tmp_path, 1000)
    assert main(["learn", "agent.toml", "log.csv", "--out=lives.json", "--report=report.html"]) == 0
    await page.goto((tmp_path / "report.html").as_uri())
    for chart in await page.locator("figure").all():
        assert sorted(await chart.locator("text.name").all_text_contents()) == sorted(LIVES_H)
        limit = await chart.locator(".plot path.level").bounding_box()
        tick = await chart.locator("text.y", has_text="100").bounding_box()
        assert limit["width"] > 500 and tick["y"] < limit["y"] < tick["y"] + tick["height"]
    await expect(page.locator("figure")).to_have_count(2)
    await fits()
