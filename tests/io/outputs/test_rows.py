"""One row makes a value appear everywhere. Run this file as a script to renew the manual's tables."""

import csv
import io
import json
import re
from dataclasses import dataclass, fields, replace
from pathlib import Path

from edge_agent.config.forecast import STANDARD_LEVELS
from edge_agent.core.status import Forecast
from edge_agent.io.outputs import table, tags
from edge_agent.io.outputs.table import ForecastTable, column_name
from edge_agent.io.outputs.tags import Tag
from edge_agent.io.outputs.web.document import Snapshot, status_json
from edge_agent.io.outputs.web.metrics import metric_name, metrics_text
from tests.io.outputs.opcua.rig import STACKS, forecast, running
from tests.io.outputs.web import fleet

MANUAL = Path(__file__).parents[3] / "docs" / "tags.md"
OF_A_FORECAST = (*tags.rul_tags(*STANDARD_LEVELS), *tags.FORECAST_TAGS)
TABLES = {
    "stack": (*tags.STACK_TAGS, *tags.SIGNAL_TAGS.values(), *tags.CELL_TAGS),
    "forecast": OF_A_FORECAST,
    "agent": (*tags.AGENT_OWN_TAGS, *tags.spares_tags(1, "within"), *tags.COUNTED_TAGS),
}


def markdown(rows):
    lines = [("Tag", "Type", "Unit", "History", "Key", "Metric", "Meaning"), ("---",) * 7]
    for tag in rows:
        name, key, metric = (text and f"`{text}`" for text in (tag.name, tag.key, metric_name(tag)))
        if tag in OF_A_FORECAST and column_name(tag) != tag.key:
            key += f", column `{tag.column}`" if tag.column else ", no column"
        states = ", ".join(f"{number} `{state}`" for number, state in enumerate(tag.state_names))
        meaning = f"{tag.description}: {states}" if states else tag.description
        lines.append((name, tag.data_type, tag.unit, "yes" * bool(tag.name and tag.history), key, metric, meaning))
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def renewed(text):
    return re.sub(r"(<!-- generated: (\w+) -->\n)(\|.*\n)*", lambda found: found[1] + markdown(TABLES[found[2]]), text)


def test_the_manual_is_current():
    text = MANUAL.read_text(encoding="utf-8")
    assert text == renewed(text), "run python -m tests.io.outputs.test_rows"
    assert re.findall(r"<!-- generated: (\w+)", text) == ["forecast", "stack", "agent"]


def written(config, bin, **options):
    ForecastTable(file := io.StringIO(), config, **options).write("A", bin)
    return next(csv.DictReader(io.StringIO(file.getvalue())))


def test_released_columns_keep_their_places(configure):
    released = """stack operating_hours health reference_voltage_v rul_mean_h rul_p05_h rul_p50_h rul_p95_h state time
        probability_within_horizon state_of_health_percent loss_percent_per_1000h loss_uv_per_h_per_cell
        replacement_date rate_changed warning alarm rul_p10_h rul_p97_5_h life upset step_seen unlike_experience
        prior_share current_a current_sd_a voltage_v temperature_c idling_h high_load_h starts load_changes centre_h
        wear wear_sd model cells rated_current_a rated_temperature_c notes
        rul_gentle_p05_h rul_gentle_p50_h rul_gentle_p95_h""".split()  # noqa: SIM905
    assert list(written(configure(STACKS), forecast(), stored=True))[: len(released)] == released


def test_a_new_row_gives_a_tag_a_key_a_metric_and_a_last_column(configure, monkeypatch):
    @dataclass(frozen=True, kw_only=True)
    class Later(Forecast):
        toy_cause: str = "=heat"
        toy_in_h: float = 2.0

    rows = Tag("Toy.Cause", "toy_cause", "String", "Why"), Tag("Toy.In", "toy_in_h", "Double", "When", "h")
    for module in tags, table:
        monkeypatch.setattr(module, "FORECAST_TAGS", (*module.FORECAST_TAGS, *tags._from_forecast(*rows)))
    config, later = configure(STACKS), Later(**{each.name: getattr(forecast(), each.name) for each in fields(Forecast)})
    snapshot = Snapshot(replace(fleet.status(), stacks={"A": running(forecast=later)}))
    shown = {tag.name: tag.read(snapshot.agent.stacks["A"])[0] for tag in tags.stack_tags(config.stacks["A"])}
    assert (shown["Toy.Cause"], shown["Toy.In"]) == ("=heat", 2)
    assert json.loads(status_json(snapshot))["stacks"]["A"]["forecast"]["toy_cause"] == "=heat"
    metrics = metrics_text(snapshot).decode().splitlines()
    assert 'edge_agent_stack_toy_cause{stack="A",toy_cause="=heat"} 1.0' in metrics
    assert 'edge_agent_stack_toy_in_seconds{stack="A"} 7200.0' in metrics
    assert list(written(config, later).items())[-2:] == [("toy_cause", "'=heat"), ("toy_in_h", "2")]


if __name__ == "__main__":
    MANUAL.write_text(renewed(MANUAL.read_text(encoding="utf-8")), encoding="utf-8")
