"""What happens to a PC that nobody watches."""

import asyncio
import os
import shutil
import signal
import socket
import sqlite3
import sys
import time
from contextlib import closing
from random import Random

import psutil
import pytest

from edge_agent.core.status import Input
from tests.io.store.lives import plant, samples
from tests.support import edge_agent, until

KILLS = int(os.environ.get("EDGE_AGENT_KILLS", "10"))
HOURS, MEDIAN, VALID = (f"Stacks.A.{tag}" for tag in ("OperatingHours", "RUL.P50", "RUL.Valid"))
STORE_OK = "Agent.StoreOk"

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it uses what only Linux has")


def hours_of(forecasts):
    return [forecast.operating_hours for forecast in forecasts]


@pytest.mark.timeout(60 * KILLS)
async def test_no_published_bin_is_lost_whenever_the_agent_is_killed(site):
    plc, rng, published = await site.add_stack(plant("sofc", life_h=200 + 50 * KILLS)), Random(7), set()
    await site.start()
    await site.shows(VALID, True)
    at_start = None
    for kill in range(KILLS):
        with closing(sqlite3.connect(site.folder.store.path, timeout=60)) as reader:
            if kill % 2:  # a reader holds up the commit, as a slow disk would
                reader.executescript("BEGIN; SELECT * FROM lives")
            deadline = time.monotonic() + rng.uniform(0, 0.3)
            while time.monotonic() < deadline:
                published |= {*await site.read(MEDIAN)} - {at_start}
            await site.stop()

        plc.silent = True
        await site.start()
        medians = [forecast.rul.quantiles_h[0.5] for forecast in site.stored() if forecast.rul]
        assert published <= set(medians)
        at_start, valid = await site.read(MEDIAN, VALID)
        assert (at_start, valid) == (pytest.approx(medians[-1], rel=0.05), False)
        assert not site.events("store_")
        plc.silent = False
        published.add(await site.shows(MEDIAN, lambda median, old=at_start: median != old))
    assert len(published) >= KILLS


@on_linux
async def test_forecasting_goes_on_while_the_disk_is_full_and_no_bin_is_missing_after(site):
    plc = await site.add_stack(plant(life_h=3000))
    plc.until_h = 40
    await site.start()
    await site.shows(HOURS, 40)
    before = await site.shows(MEDIAN, bool)

    limits = psutil.Process(site.agent.pid).rlimit
    limits(psutil.RLIMIT_FSIZE, (0, psutil.RLIM_INFINITY))
    plc.until_h = 80
    await site.shows(STORE_OK, False)
    await site.shows(HOURS, 80)
    await site.shows(MEDIAN, lambda median: median != before)
    assert await site.read(VALID, STORE_OK) == [True, False]

    limits(psutil.RLIMIT_FSIZE, (psutil.RLIM_INFINITY, psutil.RLIM_INFINITY))
    await site.shows(STORE_OK, True)
    assert hours_of(site.stored()) == list(range(80))
    await until(lambda: site.events("store_resumed"))
    assert site.events("store_") == ["store_failed", "store_resumed"]


@on_linux
async def test_the_agent_starts_on_a_read_only_folder_and_saves_once_it_can(site):
    if os.geteuid() == 0 and not shutil.which("setpriv"):
        pytest.skip("root writes anywhere, and there is no setpriv to give that up")
    unprivileged = ["setpriv", "--inh-caps=-dac_override", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    plc = await site.add_stack(plant(life_h=3000))
    plc.until_h = 40
    await site.start()
    await until(lambda: len(site.stored()) == 40)
    await site.stop()

    paths = [site.folder.path, *site.folder.path.iterdir()]
    for path in paths:
        path.chmod(0o500)
    await site.start(through=unprivileged)
    assert await site.shows(MEDIAN, bool) == pytest.approx(site.stored()[-1].rul.quantiles_h[0.5])
    await site.shows(STORE_OK, False)
    plc.until_h = 60
    await site.shows(HOURS, 60)
    assert len(site.stored()) == 40

    for path in paths:
        path.chmod(0o700)
    await site.shows(STORE_OK, True)
    assert hours_of(site.stored()) == list(range(60))
    await until(lambda: site.events("store_resumed"))
    assert site.events("store_") == ["store_failed", "store_resumed"]


async def test_a_seeded_agent_forecasts_at_once_and_is_backed_up_and_reset_as_it_runs(site):
    plc = await site.add_stack(plant(life_h=3000))
    lines = [f"{sample.operating_hours},{sample.health}" for sample in samples(plc.plant, 0, 1000)]
    (site.path / "historian.csv").write_text("\n".join(["operating_hours,health", *lines]))
    assert (await site.command("replay", "historian.csv", "--save-state")).returncode == 0
    seeded = site.stored()[-1]
    assert seeded.rul.quantiles_h[0.05] < 2000 < seeded.rul.quantiles_h[0.95] < 4000
    plc.go_to(1200)  # the stack ran on until the agent was installed
    plc.silent, plc.until_h = True, 1210
    await site.start()
    assert await site.read(MEDIAN, VALID) == [seeded.median_h, False]
    plc.silent = False
    await site.shows(HOURS, 1210)
    await until(lambda: site.stored()[-1].operating_hours >= 1209)
    await site.shows(MEDIAN, site.stored()[-1].median_h)
    assert site.stored()[-1].median_h == pytest.approx(3000 - 1210, rel=0.25)

    site.configure()  # another port, so that only the folder is shared
    second = await asyncio.to_thread(edge_agent, "run", "agent.toml")
    assert (second.returncode, "in use by a running agent" in second.stderr) == (2, True)

    assert (await site.command("backup", "--out=copy.sqlite")).returncode == 0
    old_life = site.stored()
    assert (await site.command("reset", "A")).returncode == 0
    assert site.folder.store.lives() == [("A", 1), ("A", 2)]
    plc.until_h = 1215
    await site.shows(HOURS, 5)
    # From the life that has just ended. The plant was not renewed, so it has only the rest of that life to go.
    await site.shows(MEDIAN, pytest.approx(3000 - 1215, rel=0.3))
    assert site.stored() == old_life
    assert (await site.command("export", "--out=lives.csv")).stdout.startswith(f"{len(old_life) + 5} bins")


@on_linux
@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT"])
async def test_systemd_hears_of_each_cycle_and_a_signal_saves_the_open_bin(site, monkeypatch, name):
    plc = await site.add_stack(plant())
    site.tables += "forecast = { bin_h = 100 }\n"
    plc.until_h = 20
    address = f"edge-agent-test-{os.getpid()}" if name == "SIGINT" else "notify"
    monkeypatch.setenv("NOTIFY_SOCKET", f"@{address}" if name == "SIGINT" else address)
    heard = []
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(f"\0{address}" if name == "SIGINT" else address)
        asyncio.get_running_loop().add_reader(manager, lambda: heard.append(manager.recv(100)))
        await site.start()
        await site.shows(HOURS, 20)
        assert await site.stop(getattr(signal, name)) == 0
        await until(lambda: b"STOPPING=1" in heard)
        asyncio.get_running_loop().remove_reader(manager)
    assert (heard[0], set(heard[1:-1])) == (b"READY=1", {b"WATCHDOG=1"})
    assert site.events("agent_") == ["agent_started", "agent_stopped"]
    for store in (site.folder.store, site.folder.backup):
        assert store.checkpoint("A", 1)["monitor"]["bin"]["samples"] == 21


async def test_a_dead_source_and_a_dead_sensor_leave_the_other_stack_running(site):
    sound, dead, blind = [await site.add_stack(plant(life_h=3000), name) for name in "ABC"]
    await site.start()
    await site.shows("Stacks.B.Input", Input.RUNNING)
    dead.silent, blind.until_h = True, 0
    blind.put(4, [0xFFFF] * 4)  # NaN
    await site.shows("Stacks.B.Input", Input.NO_LINK)
    await site.shows("Stacks.C.Input", Input.BAD_SIGNAL)
    await site.shows(HOURS, lambda hours, since=sound.hours: hours > since + 50)
    await site.shows(VALID, True)
    assert site.log.count("event=link_lost source=B") <= 2  # the first time-out may be worded on its own
    assert site.log.count("event=signal_bad stack=C") == 1
