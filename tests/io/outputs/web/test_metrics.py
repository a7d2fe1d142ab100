import json
import re
from dataclasses import replace
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from edge_agent.io.outputs.web.document import Snapshot, status_json
from edge_agent.io.outputs.web.metrics import metrics_text
from tests.io.outputs.opcua.rig import forecast, running
from tests.io.outputs.web import fleet

ROOT = Path(__file__).parents[4]
RULES = ROOT / "deploy" / "prometheus-alerts.yml"


def samples(snapshot):
    families = text_string_to_metric_families(metrics_text(snapshot).decode())
    return [sample for family in families for sample in family.samples]


@pytest.mark.asyncio(loop_scope="module")
async def test_promtool_accepts_the_metrics(serve, promtool):
    promtool("check", "metrics", given=await (await serve()).text("metrics"))


def test_values_are_in_base_units_and_names_stay_whole():
    values = {(s.name, *s.labels.values()): s.value for s in samples(Snapshot(fleet.status()))}
    assert values["edge_agent_stack_rul_seconds", "0.5", fleet.ODD_NAME] == pytest.approx(600 * 3600, rel=0.05)
    assert values["edge_agent_stack_state_of_health_ratio", "fuel cell"] == pytest.approx(0.6, abs=0.01)
    assert values["edge_agent_stack_state", "new", "learning"] == 1
    assert ("edge_agent_stack_rul_seconds", "0.5", "new") not in values


def test_plans_and_flags_reach_the_metrics_and_the_json():
    snapshot = Snapshot(replace(fleet.status(), stacks={"A": running(forecast=forecast(upset=True))}))
    values = {(s.name, *s.labels.values()): s.value for s in samples(snapshot)}
    assert values["edge_agent_stack_plan_rul_seconds", "0.5", "gentle", "A"] == 3600 * 10_000
    assert (values["edge_agent_stack_upset", "A"], values["edge_agent_stack_step_seen", "A"]) == (1, 0)
    shown = json.loads(status_json(snapshot))["stacks"]["A"]["forecast"]
    assert (shown["plans"]["gentle"]["rul_p50_h"], shown["upset"], shown["step_seen"]) == (10_000, True, False)


def test_the_manual_names_every_key_and_alert():
    manual = "".join((ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("web.md", "tags.md"))
    document = json.loads(status_json(Snapshot(fleet.status())))
    stack = document["stacks"]["fuel cell"]
    keys = [*document, *stack, *stack["forecast"], *stack["events"][0], *document["spares"]]
    alerts = re.findall(r"alert: (\w+)", RULES.read_text())
    assert [name for name in (*keys, *alerts) if f"`{name}`" not in manual] == []


def test_the_rules_use_only_metrics_that_exist(promtool):
    known = {sample.name.removeprefix("edge_agent_") for sample in samples(Snapshot(fleet.status()))}
    for rules in RULES, RULES.with_name("prometheus-fleet.yml"):
        promtool("check", "rules", rules)
        assert set(re.findall(r"edge_agent_(\w+)", rules.read_text())) <= known


def test_the_rules_fire_for_the_right_stacks(promtool, tmp_path):
    status = fleet.status(["fuel cell", "new", "ageing", "due"], store_ok=False)
    series = [
        {"series": s.name + selector(s.labels), "values": f"{s.value:f}+0x90"} for s in samples(Snapshot(status, 1000))
    ]
    expected = [
        {"alertname": "EdgeAgentStalled"},
        {"alertname": "EdgeAgentCannotSave"},
        {"alertname": "StackReplacementWarning", "stack": "ageing"},
        {"alertname": "StackReplacementAlarm", "stack": "due"},
        *({"alertname": "StackDataStale", "stack": name} for name in status.stacks),
    ]
    firing = {
        "expr": 'sum by (alertname, stack) (ALERTS{alertstate="firing"})',
        "eval_time": "80m",
        "exp_samples": [{"labels": selector(labels), "value": 1} for labels in expected],
    }
    case = {"interval": "1m", "input_series": series, "promql_expr_test": [firing]}
    (tmp_path / "test.yml").write_text(json.dumps({"rule_files": [str(RULES)], "tests": [case]}))
    promtool("test", "rules", tmp_path / "test.yml")


def selector(labels):
    return "{" + ",".join(f'{key}="{value}"' for key, value in labels.items()) + "}"
