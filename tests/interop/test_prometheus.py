"""The shipped fleet rules on a real Prometheus that scrapes two sites, and a third that never answers."""

import json
from pathlib import Path

import aiohttp
import pytest

from edge_agent.core.status import AgentStatus
from edge_agent.forecast.spares import SparesCounter
from edge_agent.io.outputs.web import WebServer
from tests.forecast.test_spares import stack
from tests.io.outputs.web import fleet
from tests.support import until

pytestmark = pytest.mark.interop

RULES = [*map(str, (Path(__file__).parents[2] / "deploy").glob("prometheus-*.yml"))]


@pytest.fixture
async def prometheus(programs, tmp_path):
    """Starts one on some targets, and gives a function that asks it. Values come by span and quarter."""

    async def start(ports):
        targets, port = [f"127.0.0.1:{each}" for each in ports], programs.free_port()
        config = {
            "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
            "rule_files": RULES,
            "scrape_configs": [{"job_name": "edge-agent", "static_configs": [{"targets": targets}]}],
        }
        (tmp_path / "prometheus.yml").write_text(json.dumps(config))
        options = "--config.file=prometheus.yml", "--storage.tsdb.path=data", f"--web.listen-address=127.0.0.1:{port}"
        await programs.serve(port, "prometheus", *options)

        async def ask(query):
            async with session.get(f"http://127.0.0.1:{port}/api/v1/query", params={"query": query}) as answer:
                rows = (await answer.json())["data"]["result"] if answer.ok else []  # not while it starts
            return {
                (row["metric"].get("span"), int(row["metric"].get("quarter", 0))): float(row["value"][1])
                for row in rows
            }

        return ask

    async with aiohttp.ClientSession() as session:
        yield start


async def test_two_running_agents_add_up(programs, prometheus):
    ports = [programs.free_port() for _ in range(3)]
    for port, stacks in zip(ports, ("AB", "ABC"), strict=False):
        plant = "--life-h=300", "--speed=30", "--speed-after=200:0.0001", "--load=constant", "--stops=0"
        await programs.site(*plant, stacks=stacks, tables=f'[web]\nlisten = "127.0.0.1:{port}"\n')
    ask = await prometheus(ports)

    async def all_end_within_two_years():
        return (await ask("fleet:spares_expected > 4.5")).get(("by_close", 8)) and await ask(
            "fleet:spares_at_most == 5"
        )

    await until(all_end_within_two_years, seconds=120)
    await until(lambda: ask("fleet:sites_left_out > 0"))  # each target's first scrape comes at a time of its own
    assert await ask("fleet:spares_stacks_counted") == {(None, 0): 5}
    assert await ask("fleet:sites_left_out") == {(None, 0): 1}


async def test_the_fleets_bound_is_that_of_one_site_with_all_the_stacks(programs, prometheus):
    stacks = {f"ageing@{n}": stack(6000 + 250 * n) for n in range(80)}
    ports, servers = [programs.free_port() for _ in range(2)], []
    for port, names in zip(ports, (list(stacks)[::2], list(stacks)[1::2]), strict=True):
        config, own = fleet.config(names, web={"listen": f"127.0.0.1:{port}"}), {name: stacks[name] for name in names}
        usual = {"utc_s": 0, "heartbeat": 1, "cycle_time_s": 0, "overruns": 0, "read_errors": 0, "store_ok": True}
        servers.append(WebServer(config, None))
        await servers[-1].publish(AgentStatus(stacks=own, changed=own, spares=SparesCounter(own).follow(own), **usual))
        await servers[-1].start()
    try:
        ask = await prometheus(ports)
        # It takes one evaluation for both sites to be counted, and then all the rules have seen both.
        await until(lambda: ask("fleet:spares_stacks_counted offset 2s == 80"))
        expected, at_most = await ask("fleet:spares_expected"), await ask("fleet:spares_at_most")
    finally:
        for server in servers:
            await server.stop()
    pooled = SparesCounter(stacks).follow(stacks)
    for span, counts in ("within", pooled.within), ("by_close", pooled.by_close):
        for quarter, count in enumerate(counts, 1):
            assert expected[span, quarter] == pytest.approx(count.expected, abs=0.01)
            assert at_most[span, quarter] == pytest.approx(count.at_most, abs=1)
