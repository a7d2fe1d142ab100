import asyncio
import sqlite3
from contextlib import closing

import pytest
from structlog.testing import capture_logs

from edge_agent.agent.host import steady_s
from edge_agent.agent.journal import Journal
from edge_agent.agent.keeper import Keeper
from edge_agent.agent.stack import LiveStack
from edge_agent.core.errors import Failure
from edge_agent.core.status import SITE
from edge_agent.io.store.folder import StateFolder
from edge_agent.io.store.journal import take_up
from edge_agent.io.store.snapshot import revived
from tests.io.store.lives import plant, stack_table

DAY_S = 86400


class Kept:
    """One stack and its keeper, on a clock that the test moves."""

    def __init__(self, folder, settings):
        self.folder, self.store, self.now_s = folder, folder.store, steady_s()
        self.stack = LiveStack(take_up(folder.store, "A", settings))
        self.keeper = Keeper(folder, {"A": self.stack}, Journal(SITE))

    def read(self, *hours):
        for hour in hours:
            self.stack.measure(self.stack.sampler([hour, 1 + hour], 3600 * hour, 3600 * hour))
            self.stack.catch_up()

    async def tend(self, after_s=0):
        self.now_s += after_s
        if saving := self.keeper.tend(self.now_s):
            await saving

    @property
    def published_h(self):
        return self.stack.moment().status(self.now_s).forecast.operating_hours

    def stored_h(self, life=1):
        return [forecast.operating_hours for forecast in self.store.forecasts("A", life)]


@pytest.fixture
async def kept(tmp_path, configure, monkeypatch):
    folder = StateFolder(tmp_path / "state")
    with folder.owned():
        kept = Kept(folder, configure(stack_table(plant())).stacks["A"])
        monkeypatch.setattr("edge_agent.agent.keeper.steady_s", lambda: kept.now_s)
        kept.read(0, 1, 2)
        await kept.tend()
        yield kept


async def test_a_bin_waits_for_the_disk_but_not_for_ever(kept):
    with closing(sqlite3.connect(kept.store.path)) as other:
        other.execute("BEGIN EXCLUSIVE")
        kept.read(3)
        saving = kept.keeper.tend(kept.now_s)
        await asyncio.sleep(0)
        await kept.tend(after_s=5)
        assert (kept.published_h, kept.keeper.ok) == (1, True)
        kept.read(4)
        await kept.tend(after_s=120)
        assert (kept.published_h, kept.keeper.ok) == (3, False)
    await saving
    await kept.tend()
    assert (kept.stored_h(), kept.published_h, kept.keeper.ok) == ([0, 1, 2, 3], 3, True)


async def test_the_open_bin_is_saved_within_a_minute(kept):
    kept.read(2.25, 2.5)
    await kept.tend(after_s=59)
    assert kept.store.checkpoint("A", 1)["monitor"]["bin"]["samples"] == 3


async def test_the_snapshot_follows_at_the_tenth_bin_or_after_ten_minutes_or_at_a_stop(kept):
    def snapshot_h():
        found = revived(kept.store.snapshot("A"), kept.stack.forecaster, 1)
        return found and found.forecast.operating_hours

    seen = []
    for hour in range(3, 22):
        kept.read(hour)
        await kept.tend(after_s=1)
        seen.append(snapshot_h())
    assert seen == [None] * 7 + [9] * 10 + [19] * 2
    await kept.tend(after_s=600)
    assert snapshot_h() == 20
    kept.read(22)
    await kept.keeper.close()
    assert snapshot_h() == 21


async def test_the_backup_is_never_over_a_day_old(kept):
    for quarter in range(40):
        kept.read(3 + quarter)
        await kept.tend(after_s=DAY_S / 4)
        assert kept.published_h - kept.folder.backup.last("A", 1).operating_hours < 4


async def test_damage_in_use_is_found_by_the_next_backup_and_repaired(kept):
    with closing(sqlite3.connect(kept.store.path)) as db, db:
        db.execute("UPDATE bins SET wear = 99 WHERE centre_h = 0")
    with capture_logs() as lines:
        await kept.tend(after_s=DAY_S)
        kept.read(3)
        await kept.tend(after_s=10)
    assert [line["event"] for line in lines] == ["store_failed", "store_damaged", "store_restored", "store_resumed"]
    assert [(each.centre_h, each.wear) for each in kept.store.forecasts("A", 1)] == [(0, 1), (1, 2), (2, 3)]


async def test_a_month_without_a_disk_logs_one_line_and_refuses_a_change_but_keeps_its_bins(kept):
    away = kept.store.path.rename(kept.folder.path / "away")
    kept.store.path.mkdir()
    with capture_logs() as lines:
        for day in range(30):
            kept.read(3 + day)
            if day == 20:
                with pytest.raises(Failure, match="nothing has changed"):
                    async with kept.keeper.lent([kept.stack]):
                        pass
            await kept.tend(after_s=DAY_S)
        assert kept.published_h == 31
        kept.store.path.rmdir()
        away.rename(kept.store.path)
        await kept.tend(after_s=10)
    assert [line["event"] for line in lines if "store" in line["event"]] == ["store_failed", "store_resumed"]
    assert kept.stored_h() == list(range(32))
