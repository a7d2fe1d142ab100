"""FUXA, an open-source SCADA, with the project that is shipped for it, in Chromium."""

import json
import os
import re
from pathlib import Path

import aiohttp
import pytest
from asyncua import Client
from playwright.async_api import expect

from tests.support import until

pytestmark = pytest.mark.interop

FUXA = Path(__file__).with_name("node_modules") / "@frangoteam" / "fuxa"
PROJECT = (Path(__file__).parents[2] / "deploy" / "fuxa-project.json").read_text(encoding="utf-8")


async def test_the_shipped_screen_shows_the_remaining_life_and_says_when_it_is_not_valid(programs, page, tmp_path):
    plant = "--life-h=1000", "--speed=30", "--speed-after=400:0.0001", "--load=constant", "--stops=0"
    controller, *_, endpoint = await programs.site(
        *plant, tables="[stacks.A.lead_times]\nwarning_h = 900\nalarm_h = 50\n"
    )
    port, settings = programs.free_port(), tmp_path / "_appdata" / "settings.js"
    settings.parent.mkdir()
    usual = f"require({json.dumps(str(FUXA / 'settings.default.js'))})"
    settings.write_text(f'module.exports = {{ ...{usual}, uiHost: "127.0.0.1", uiPort: {port} }};')
    own_home = os.environ | {"HOME": str(tmp_path), "XDG_CONFIG_HOME": str(tmp_path)}  # for its certificate
    await programs.serve(port, "node", FUXA / "main.js", "--userDir", tmp_path, env=own_home)

    url, project = f"http://127.0.0.1:{port}/", json.loads(PROJECT.replace("opc.tcp://127.0.0.1:4840", endpoint))
    async with aiohttp.ClientSession() as session, session.post(f"{url}api/project", json=project) as answer:
        assert answer.ok

    async with Client(endpoint, timeout=30, watchdog_intervall=3600) as client:
        nodes = [client.get_node(tag["address"]) for tag in project["devices"]["d_agent"]["tags"].values()]
        hours, median = (client.get_node(f"ns=2;s=Stacks.A.{name}") for name in ("OperatingHours", "RUL.P50"))

        async def read(node):
            return (await node.read_data_value(raise_on_bad_status=False)).Value.Value or 0

        async def aged():
            return await read(hours) >= 400

        async def shows_the_median():
            return await page.locator("#VAL_rul_p50").text_content() == f"{await read(median):.0f} h"

        async def all_tags_are_good():
            return all(data.StatusCode.is_good() for data in await client.read_attributes(nodes))

        await until(aged)
        await page.route(re.compile(r"^(?!http://127\.0\.0\.1:)"), lambda request: request.abort())
        await page.goto(url)
        await until(shows_the_median)
        assert await read(median) == pytest.approx(600, rel=0.3)
        await until(all_tags_are_good)
    await expect(page.locator("#VAL_signals_current")).to_have_text(re.compile(r"1(59|60)\.\d A"))
    await expect(page.locator("#VAL_warning")).to_be_visible()
    await expect(page.locator("#VAL_alarm")).to_be_hidden()
    await expect(page.locator("#VAL_rul_valid")).to_be_hidden()
    if picture := os.environ.get("FUXA_PICTURE"):
        await page.locator("svg", has=page.locator("#VAL_rul_p50")).screenshot(path=picture)

    controller.kill()
    await expect(page.locator("#VAL_rul_valid")).to_be_visible()
