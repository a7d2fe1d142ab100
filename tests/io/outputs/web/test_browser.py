"""The page in Chromium."""

import asyncio
import subprocess
from contextlib import ExitStack, suppress

import pytest
from playwright.async_api import expect

from edge_agent.io.outputs.web import server
from simulators.cli import main as simulate
from tests.io.outputs.web import fleet
from tests.support import AGENT, SIMULATOR, until

pytestmark = pytest.mark.asyncio(loop_scope="module")


async def test_every_page_fits_and_keeps_a_name_as_text(serve, page):
    site, complaints = await serve(fleet.status(unplugged=["due"])), []
    page.on("console", lambda message: complaints.append(message.text))  # as for anything that the policy blocks
    page.on("pageerror", complaints.append)
    page.on("dialog", complaints.append)
    await page.goto(site.url)
    links = await page.locator("a.row").evaluate_all("rows => rows.map(row => row.href)")
    await page.locator("a.row", has_text=fleet.ODD_NAME).click()
    await expect(page.locator("h1")).to_contain_text(fleet.ODD_NAME)
    for url in [site.url, *links]:
        assert (await page.goto(url)).ok
        for width in (1024, 360):
            await page.set_viewport_size({"width": width, "height": 768})
            assert await page.evaluate("() => document.documentElement.scrollWidth") <= width, url
    assert complaints == []


async def test_a_stalled_or_silent_agent_is_unmistakable(serve, page, quick_refresh, free_port, monkeypatch):
    port, body = free_port(), page.locator("body")
    site = await serve(port=port)
    await page.goto(site.url)
    await expect(body).not_to_have_class("frozen")

    monkeypatch.setattr(server, "STALLED_AFTER_S", 0.0)
    await expect(page.get_by_text("The agent stopped polling")).to_be_visible()
    await expect(body).to_have_class("frozen")

    await site.web.stop()
    await expect(page.get_by_text("The agent does not answer")).to_be_visible()

    monkeypatch.setattr(server, "STALLED_AFTER_S", 1e6)
    await serve(fleet.status(["fuel cell"]), port=port)  # with other stacks, and so another page
    await expect(page.locator(".headline")).to_have_text("1,800 h")
    await expect(page.get_by_text("The agent does not answer")).to_be_hidden()
    await expect(body).not_to_have_class("frozen")


async def test_the_live_page_follows_a_lost_link_and_its_return(page, free_port, tmp_path, capsys):
    plant = ["serve", "sofc", "--port", str(free_port()), "--life-h", "3000", "--speed", "50"]
    web_port = free_port()
    assert simulate([*plant, "--print-config"]) == 0
    printed = capsys.readouterr().out
    servers = f'[web]\nlisten = "127.0.0.1:{web_port}"\n[opcua_server]\nendpoint = "opc.tcp://127.0.0.1:{free_port()}"'
    (tmp_path / "agent.toml").write_text(f"{printed}\n{servers}\n", encoding="utf-8")

    async def listening():
        with suppress(OSError):
            _, writer = await asyncio.open_connection("127.0.0.1", web_port)
            writer.close()
            return True

    with ExitStack() as running:

        def start(*command):
            process = running.enter_context(subprocess.Popen(command))
            running.callback(process.kill)
            return process

        start(*AGENT, "run", tmp_path / "agent.toml")
        await until(listening)
        await page.goto(f"http://127.0.0.1:{web_port}/")
        await page.evaluate("() => window.neverReloaded = true")
        banner, life = page.locator("#input"), page.locator("#life")
        await expect(banner).to_contain_text("No link")

        controller = start(*SIMULATOR, *plant)
        await expect(life).to_contain_text("% chance")
        await expect(page.locator("figure")).to_have_count(3)
        await expect(banner).to_be_hidden()

        controller.kill()
        await expect(banner).to_contain_text("No link")
        await expect(life).to_contain_text("last known")
        await expect(page.locator("#life .outdated")).to_be_visible()

        start(*SIMULATOR, *plant)
        await expect(banner).to_be_hidden()
        await expect(life).not_to_contain_text("last known")
        await expect(page.locator(".outdated")).to_have_count(0)
        assert await page.evaluate("() => window.neverReloaded")


async def test_a_large_site_is_paged_with_the_most_urgent_first_under_its_spares(serve, page):
    names = [f"{kind}@{number}" for number in range(30) for kind in ("steady", "fuel cell", "new", "due")]
    await page.goto((await serve(fleet.status(names))).url)
    await expect(page.locator("#paging")).to_contain_text("120 stacks · 30 in alarm")
    await expect(page.locator("#spares li strong").first).to_have_text("60 now")
    await expect(page.locator("#spares")).to_contain_text("Nothing is known yet of 60 of the 120 stacks")
    seen = []
    for number in 1, 2, 3:
        await expect(page.locator("nav")).to_contain_text(f"Page {number} of 3")
        seen += await page.locator("a.row .name strong").all_inner_texts()
        if number < 3:
            await page.get_by_text("Less urgent").click()
    assert sorted(seen) == sorted(names)
    assert [*map(fleet.kind, seen[:60])] == ["due"] * 30 + ["fuel cell"] * 30
