"""What a person changes in a running agent, and what its journal says of that."""

import asyncio
import os
import signal
import sys
import time
from random import Random
from types import SimpleNamespace

import pytest
from asyncua import ua

from edge_agent.core.status import Input
from edge_agent.io.store.edits import Reset
from edge_agent.io.store.requests import Request, this_user
from tests.agent.test_unattended import HOURS, KILLS, MEDIAN, VALID
from tests.io.store.lives import plant, samples
from tests.support import until

OLS = "forecast = { method = 'ols' }\n"


async def aged(site, until_h=60):
    plc = await site.add_stack(plant("sofc", life_h=1000, load="constant"))
    plc.until_h, site.tables = until_h, site.tables + OLS
    await site.start()
    # A poll that times out on a busy machine skips a bin, so they are not counted.
    await until(lambda: any(each.operating_hours >= until_h - 1 for each in site.stored()))
    await site.shows(MEDIAN, site.stored()[-1].median_h)
    return plc


def with_limit(site, percent):
    return site.tables.replace("voltage_loss_percent = 10", f"voltage_loss_percent = {percent}")


async def test_a_reload_changes_limits_and_stacks_under_a_subscription(site):
    plc, heard = await aged(site), []
    listener = SimpleNamespace(datachange_notification=lambda node, value, data: heard.append(value))
    subscription = await site.hmi.create_subscription(20, listener)
    await subscription.subscribe_data_change(site.hmi.get_node(f"ns=2;s={MEDIAN}"))
    [before] = await until(lambda: heard)

    alone = with_limit(site, 20)
    done = await site.reload(f"{alone}[stacks.B]\nlike = 'A'\n")
    assert done.returncode == 0 and "end_of_life.voltage_loss_percent from 10 to 20" in done.stdout
    await until(lambda: heard[-1] > 1.8 * before)
    [change] = site.journal("settings_changed")
    assert (change.user, change.rul_p50_before_h, change.rul_p50_after_h) == (this_user(), before, heard[-1])
    plc.until_h = 90
    await site.shows("Stacks.B.OperatingHours", 90)

    assert "stack B was removed" in (await site.reload(alone)).stdout
    with pytest.raises(ua.uaerrors.BadNodeIdUnknown):
        await site.hmi.get_node("ns=2;s=Stacks.B.OperatingHours").read_value()
    plc.until_h, count = 100, len(heard)
    await site.shows(HOURS, 100)
    await until(lambda: len(heard) > count)
    assert None not in heard


async def test_a_reload_moves_a_stack_to_another_controller(site):
    old, tables = await aged(site), site.tables
    new = await site.add_stack(old.plant, "B")
    new.go_to(60)
    new.until_h = 80
    site.endpoint = site.hmi.server_url.geturl()
    assert (await site.reload(tables.replace(f"port = {old.port}", f"port = {new.port}"))).returncode == 0
    await site.shows(HOURS, 80)
    assert not site.journal("link_lost")


async def test_a_mistaken_file_changes_nothing_and_keys_that_need_a_restart_are_named(site, free_port):
    await aged(site)
    tables, changed, [before] = site.tables, with_limit(site, 20), await site.read(MEDIAN)
    for mistake, named in (
        (f"{changed}cellz = 3\n", "cellz"),
        (f"{changed}experience = 'absent.json'\n", "absent.json"),
        (changed.replace("cells = ", "cells = 1"), "stacks.A.cells"),
    ):
        done = await site.reload(mistake)
        assert (done.returncode, named in done.stderr) == (2, True)
    await site.shows(VALID, True)
    assert await site.read(MEDIAN) == [before] and not site.journal("settings_changed")

    done = await site.reload(f"{tables}[web]\nlisten = '127.0.0.1:{free_port()}'\n")
    assert "only at the next start" in done.stdout and "web.listen" in done.stdout
    await site.stop()
    done = await site.command("reload")
    assert (done.returncode, "no agent is running" in done.stderr) == (1, True)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGHUP")
async def test_a_service_managers_signal_reloads(site):
    await aged(site)
    [before], site.tables = await site.read(MEDIAN), with_limit(site, 20)
    site.configure(same_port=True)
    site.agent.send_signal(signal.SIGHUP)
    await site.shows(MEDIAN, lambda median: median > 1.8 * before)


async def test_an_outage_that_spans_a_power_cut_keeps_its_true_start_and_age(site):
    plc = await aged(site)
    plc.silent, silent_s = True, time.time()
    [lost] = await until(lambda: site.journal("link_lost"))
    assert lost.utc_s <= silent_s + 0.5  # not when the time-out of a second had passed
    await site.stop()
    await site.start()
    asked_s = time.time()
    assert (await site.read("Stacks.A.DataAge"))[0] > asked_s - silent_s - 1.5  # a cycle may be that old
    plc.silent, back_s = False, time.time()
    await site.shows("Stacks.A.Input", Input.RUNNING)
    [up] = await until(lambda: site.journal("link_up"))
    assert up.utc_s >= back_s and site.journal("link_lost") == [lost]
    kinds = "agent_started", "agent_cut_off", "agent_stopped"
    assert [event.kind for event in site.journal(*kinds)] == ["agent_started", "agent_cut_off", "agent_started"]


async def test_a_request_that_was_left_over_ends_no_later_life(site):
    site.folder.path.mkdir()
    (site.folder.path / "left.request").write_text(Request(user="x", edits=[Reset(stack="A")]).model_dump_json())
    (site.folder.path / "left.reset").write_text("A")
    await aged(site)
    (forsaken := site.folder.path / "draft").write_text(Request(user="x", edits=[Reset(stack="A")]).model_dump_json())
    os.utime(forsaken, (0, 0))
    forsaken = forsaken.rename(site.folder.path / "old.request")
    await until(lambda: not forsaken.exists())
    assert (await site.command("reload")).returncode == 0  # requests are served in turn
    assert site.folder.store.lives() == [("A", 1)] and not [*site.folder.path.glob("left.*")]


async def test_one_stack_is_seeded_and_a_reset_undone_while_the_agent_runs(site):
    plc = await site.add_stack(plant(life_h=3000))
    plc.go_to(200)
    plc.until_h, site.tables = 230, f"{site.tables}{OLS}[stacks.B]\nlike = 'A'\n"
    await site.start()
    await site.shows(HOURS, 230)
    lines = [f"{sample.operating_hours},{sample.health}" for sample in samples(plc.plant, 0, 215)]
    (site.path / "past.csv").write_text("\n".join(["operating_hours,health", *lines]))
    assert (await site.command("replay", "past.csv", "--stack=A", "--save-state")).returncode == 0
    assert site.stored()[0].operating_hours == 0 and site.stored(name="B")[0].operating_hours >= 200

    assert (await site.command("reset", "A")).returncode == 0
    plc.until_h = 250
    await site.shows(HOURS, 20)
    assert (await site.command("reset", "A", "--undo")).returncode == 0
    plc.until_h = 260
    await until(lambda: site.stored()[-1].operating_hours == 259)
    assert sorted({each.operating_hours for each in site.stored()}) == list(range(260))
    assert site.folder.store.lives() == [("A", 1), ("B", 1)]


@pytest.mark.timeout(60 * KILLS)
@pytest.mark.parametrize("change", ["reload", "undo"])
async def test_a_change_is_whole_or_absent_whenever_the_agent_is_killed(site, change):
    plc, rng, tables = await aged(site), Random(5), site.tables
    for kill in range(1, KILLS // 3 + 1):
        if change == "reload":
            site.tables = tables.replace("voltage_loss_percent = 10", f"voltage_loss_percent = {10 + kill}")
            site.configure(same_port=True)
        elif site.folder.store.present_life("A") == 1:
            assert (await site.command("reset", "A")).returncode == 0
        plc.until_h += 10
        await until(lambda: plc.hours == plc.until_h)
        asking = asyncio.create_task(site.command(*(["reload"] if change == "reload" else ["reset", "A", "--undo"])))
        await until(lambda asking=asking: asking.done() or [*site.folder.path.glob("*.taken")])
        await asyncio.sleep(rng.uniform(0, 0.05))
        had = {each.utc_s for key in site.folder.store.lives() for each in site.stored(key[1])}
        await site.stop()
        done = await asking
        assert done.returncode == 0 or "ended before it answered" in done.stderr

        await site.start()
        await site.shows("Stacks.A.Input", Input.RUNNING)
        lives = site.folder.store.lives()
        assert had <= {each.utc_s for key in lives for each in site.stored(key[1])} and not site.events("store_")
        if change == "reload":
            await until(
                lambda kill=kill: sum("end_of_life" in e.text for e in site.journal("settings_changed")) == kill
            )
        else:
            assert len(lives) == 1 + len(site.journal("stack_reset")) - len(site.journal("reset_undone"))
            assert done.returncode or len(lives) == 1
