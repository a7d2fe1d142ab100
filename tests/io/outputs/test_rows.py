"""One row makes a value appear everywhere."""

import csv
import io
import json
from dataclasses import dataclass, fields, replace

from edge_agent.core.status import Forecast
from edge_agent.io.outputs import table, tags
from edge_agent.io.outputs.table import ForecastTable
from edge_agent.io.outputs.tags import Tag
from edge_agent.io.outputs.web.document import Snapshot, status_json
from edge_agent.io.outputs.web.metrics import metrics_text
from tests.io.outputs.opcua.rig import STACKS, forecast, running
from tests.io.outputs.web import fleet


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
