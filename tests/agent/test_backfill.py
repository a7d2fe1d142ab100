"""The past from an OPC UA server's own history."""

import asyncio
from datetime import UTC, datetime, timedelta
from random import Random

import pytest
from asyncua import ua

from tests.agent.test_unattended import HOURS, KILLS, MEDIAN, VALID
from tests.io.sources.opcua_device import URI, Controller
from tests.support import until

TABLE = f"""
[stacks.A]
model = "indicator"
source = "plc"
end_of_life = {{ health_above = 10 }}
forecast = {{ method = "ols" }}
signals.operating_hours = {{ node = "nsu={URI};s=hours" }}
signals.health = {{ node = "nsu={URI};s=health" }}
"""


class Historian(Controller):
    """Its stack's health rises by 1 in 1000 h. It keeps four readings an hour, and can hold its answers back."""

    async def begin(self):
        self.nodes, self.kept = [await self.add(name, 0.0) for name in ("hours", "health")], 0
        self.storage, self.pages = self.server.iserver.history_manager.storage, asyncio.Semaphore(10**6)
        self.sizes, read = [], self.storage.read_node_history

        async def counted(*asked):
            await self.pages.acquire()
            values, point = await read(*asked)
            self.sizes.append(len(values))
            return values, point

        self.storage.read_node_history = counted
        for node in self.nodes:
            await self.storage.new_historized_node(node.nodeid, None, 0)

    async def run_unseen(self, until_h, since):
        """The stack runs on to `until_h` in the time from `since` until now."""
        steps, took = range(self.kept, 4 * until_h + 1), datetime.now(UTC) - since
        for count, step in enumerate(steps):
            stamp = since + took * count / len(steps)
            for node, value in zip(self.nodes, (step / 4, step / 4000), strict=True):
                await self.storage.save_node_value(node.nodeid, ua.DataValue(ua.Variant(value), SourceTimestamp=stamp))
        for node, value in zip(self.nodes, (float(until_h), until_h / 1000), strict=True):
            await node.write_value(value)
        self.kept = steps.stop


@pytest.fixture
async def plc(site, free_port, tmp_path):
    await (plc := Historian()).start(free_port(), tmp_path / "plc")
    await plc.begin()
    site.tables = plc.source(extra="history = true\ntimeout_s = 60") + TABLE
    yield plc
    for _ in range(100):
        plc.pages.release()
    await plc.stop()


def ago(**span):
    return datetime.now(UTC) - timedelta(**span)


def whole_hours(site):
    return [int(each.operating_hours) for each in site.stored()]


async def test_the_past_is_read_in_pages_at_first_and_after_an_outage(site, plc):
    await plc.run_unseen(400, ago(hours=400))
    await site.start()
    await site.shows(VALID, True)
    await site.shows(MEDIAN, pytest.approx(9600, rel=0.01))
    assert max(plc.sizes) == 500
    await until(lambda: site.journal("history_read"))
    await site.stop()

    off = datetime.now(UTC)
    await until(lambda: ago(seconds=3) > off)  # a shorter gap is not worth a request
    await plc.run_unseen(450, off)
    await site.start()
    await until(lambda: len(site.journal("history_read")) == 2)
    assert whole_hours(site) == list(range(450))


async def test_no_more_is_read_than_history_days_allows(site, plc):
    await plc.run_unseen(400, ago(hours=400))
    site.tables = site.tables.replace("history = true", "history = true\nhistory_days = 5")
    await site.start()
    await until(lambda: site.journal("history_read"))
    assert whole_hours(site) == list(range(280, 400))


async def test_a_server_that_refuses_its_history_is_polled_all_the_same(site, plc):
    async def refuse(params):
        return [ua.HistoryReadResult(StatusCode=ua.StatusCode(ua.StatusCodes.BadHistoryOperationUnsupported))]

    plc.server.iserver.history_manager.read_history = refuse
    await plc.run_unseen(400, ago(hours=400))
    await site.start()
    await site.shows(HOURS, 400)
    [event] = await until(lambda: site.journal("history_failed"))
    assert "BadHistoryOperationUnsupported" in event.text


@pytest.mark.timeout(60 * KILLS)
async def test_a_backfill_that_is_killed_goes_on_and_doubles_nothing(site, plc):
    kills, rng = KILLS // 3, Random(3)
    await plc.run_unseen(until_h := 400 * (kills + 1), ago(hours=until_h))
    for _ in range(kills):
        plc.pages, had = asyncio.Semaphore(6), len(whole_hours(site))  # three pages of each node are 375 h
        await site.start()
        await until(lambda least=had + rng.randint(1, 300): len(whole_hours(site)) > least)  # noqa: B008
        await site.shows("Stacks.A.Signals.OperatingHours", until_h)  # the polls go on meanwhile
        assert await site.read(VALID) == [False]
        await site.stop()
        plc.pages.release()
    plc.pages = asyncio.Semaphore(10**6)
    await site.start()
    await until(lambda: site.journal("history_read"))
    assert whole_hours(site) == list(range(until_h))
