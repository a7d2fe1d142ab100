"""The journal on the page of a running agent, in Chromium."""

import re

from playwright.async_api import expect

from edge_agent.core.status import Event
from edge_agent.io.outputs.web.view import local_time
from edge_agent.io.store.requests import this_user
from edge_agent.io.store.schema import Update
from tests.agent.test_changes import HOURS
from tests.io.store.lives import plant
from tests.support import until


async def test_the_page_has_the_journal_and_the_datas_true_age(site, page, fits, free_port):
    site.tables, url = f"[web]\nlisten = '127.0.0.1:{(port := free_port())}'\n", f"http://127.0.0.1:{port}/"
    plc = await site.add_stack(plant(life_h=300))
    plc.until_h = 80
    await site.start()
    await site.shows(HOURS, 80)
    assert (await site.command("note", "A", "upset", "--at=60", "--text=<b>foul gas")).returncode == 0
    plc.silent = True
    [lost] = await until(lambda: site.journal("link_lost"))
    await site.stop()

    # As if all that had been three days ago.
    seen = site.folder.store.recall("seen A")
    older = [Event(1e9 + number, "state_changed", f"older {number}") for number in range(60)]
    site.folder.store.write(
        Update("B", 1, events=older, memos={"seen A": seen | {"read_utc_s": lost.utc_s - 3 * 86400}})
    )
    await site.start()
    await page.goto(url)
    await expect(page.locator("#input")).to_contain_text("no good reading for 3 days")
    events = page.locator("#events li")
    await expect(events.filter(has_text=local_time(lost.utc_s)).filter(has_text=lost.text[1:])).to_have_count(1)
    await expect(events.filter(has_text="<b>foul gas")).to_contain_text(f"by {this_user()}; remaining life from")
    await expect(events.filter(has_text="without notice")).to_have_count(1)
    await expect(events.filter(has_text="fallen far faster")).to_have_count(0)
    await fits()

    await page.get_by_text("The whole journal").click()
    await expect(page.locator("#journal li")).to_have_count(50)
    await page.get_by_text("Older events").click()
    await expect(page.locator("#journal li").last).to_contain_text(re.compile("The agent has started"))
    await fits("-journal")
