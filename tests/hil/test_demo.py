import asyncio
import re
import signal
import sys
from contextlib import suppress
from urllib.request import ProxyHandler, build_opener

import psutil
import pytest
from asyncua import Client

from edge_agent.tools.demo.show import show
from tests.support import AGENT, until

pytestmark = pytest.mark.timeout(600)


@pytest.fixture
def demo(rig, monkeypatch):
    """Starts the demo, and gives it with its four children."""
    (rig.folder / "temp").mkdir()
    monkeypatch.setenv("TMPDIR", str(rig.folder / "temp"))

    async def start(*options):
        process = rig.start("demo", [*AGENT, "demo", *options])
        await until(lambda: process.poll() is not None or "Status page" in rig.log("demo"), 300)
        assert process.poll() is None, rig.log("demo")
        children = psutil.Process(process.pid).children()
        assert len(children) == 4
        return process, children

    return start


def assert_left_nothing(rig, children):
    assert not [child for child in children if child.is_running()]
    assert not list((rig.folder / "temp").iterdir())


async def test_the_demo_ends_by_itself_with_forecasts_near_the_truth(rig, demo):
    process, children = await demo()
    endpoint, page = re.findall(r"(?:opc\.tcp|http)://\S+", rig.log("demo"))
    async with Client(endpoint, timeout=30) as hmi:
        assert await hmi.get_node("ns=2;s=Stacks.PEM.State").read_value() in range(4)
    with build_opener(ProxyHandler({})).open(page) as reply:
        assert b"SOFC" in reply.read()

    await until(lambda: process.poll() is not None, 300)
    assert process.returncode == 0, rig.log("demo")
    verdicts = re.findall(r"(\w+) has (\d+) h left .* says (\d+) h", rig.log("demo"))
    assert [name for name, _, _ in verdicts] == ["SOFC", "Taught", "PEM", "Wind"]
    ratios = [int(forecast) / int(truth) for _, truth, forecast in verdicts]
    assert 0.5 < ratios[0] < 2.5  # the plant runs by the clock, so a busy machine has fewer samples to see the knee by
    assert ratios[1:] == pytest.approx([1, 1, 1], abs=0.35)
    truth, alone, taught = map(int, re.findall(r"(?:had|said) (\d+) h", rig.log("demo")))
    assert abs(taught - truth) < abs(alone - truth)  # alone, it cannot foresee the knee
    assert_left_nothing(rig, children)


async def test_the_demo_says_which_child_died_and_stops_the_others(rig, demo):
    process, children = await demo("--serve")
    next(child for child in children if "sofc-methane" in child.cmdline()).kill()
    await until(lambda: process.poll() is not None)
    assert process.returncode == 1
    assert "the SOFC simulator stopped" in rig.log("demo")
    assert_left_nothing(rig, children)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot ask a process to stop")
async def test_a_serving_demo_stops_cleanly_on_a_signal(rig, demo):
    process, children = await demo("--serve")
    process.terminate()
    await until(lambda: process.poll() is not None)
    assert process.returncode == 0
    assert_left_nothing(rig, children)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot ask a process to stop")
async def test_a_signal_stops_the_demo_also_if_a_library_swallows_the_cancellation(monkeypatch):
    async def swallowing(keep_serving):
        signal.raise_signal(signal.SIGTERM)
        with suppress(asyncio.CancelledError):
            await asyncio.Event().wait()
        await asyncio.Event().wait()

    monkeypatch.setattr("edge_agent.tools.demo.show._show", swallowing)
    showing = asyncio.create_task(show(keep_serving=True))
    await until(showing.done, 30)
    assert showing.cancelled()
