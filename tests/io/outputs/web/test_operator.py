"""What an operator looks for on the page, in Chromium."""

import re
from dataclasses import replace

import pytest
from playwright.async_api import expect

from edge_agent.config.knowledge import Note
from edge_agent.core.status import QUARTER_H, Count, Input, Rul, Spares
from edge_agent.io.outputs.web.view import day
from tests.io.outputs.web import eventful, fleet

pytestmark = pytest.mark.asyncio(loop_scope="module")
NOW_S = fleet.status(["new"]).utc_s


def lasting(early_h, median_h, running_share=1.0):
    """A stack whose last bin has just closed."""
    status = fleet.lived("fuel cell")[1]
    rul = Rul(median_h, {0.05: early_h, 0.5: median_h, 0.95: 2 * median_h}, 1.0)
    end_s = NOW_S + 3600 * median_h / running_share
    last = replace(status.forecast, rul=rul, utc_s=NOW_S, replacement_utc_s=end_s)
    return replace(status, forecast=last, operating_hours=last.operating_hours)


def site_of(**stacks):
    stacks = {f"fuel cell@{name}": status for name, status in stacks.items()}
    return replace(fleet.status(stacks), stacks=stacks)


async def test_the_overview_is_ordered_by_the_calendar(serve, page):
    status = site_of(young=lasting(50, 9000), standby=lasting(150, 200, running_share=0.05), near=lasting(280, 313))
    await page.goto((await serve(status)).url)
    await expect(page.locator("a.row .name strong")).to_have_text(
        [f"fuel cell@{name}" for name in ("near", "standby", "young")]
    )


async def test_the_spares_say_what_to_order_and_by_when(serve, page, quick_refresh, fits):
    totals = [Count(0.8 * total, total) for total in (1, 1, 3, 3, 3, 4, 4, 4)]
    site = await serve(status := replace(fleet.status(unplugged=["steady"]), spares=Spares(by_close=totals, counted=5)))
    await page.goto(site.url)
    dates = [day(NOW_S + 3600 * (quarters * QUARTER_H - 300)) for quarters in (2, 5)]  # the lead time is 300 h
    await expect(page.locator(".orders strong")).to_have_text(
        ["1 now", f"2 more by {dates[0]}", f"1 more by {dates[1]}"]
    )
    await fits()
    await page.get_by_text("How many stacks will end").click()
    await site.web.publish(replace(status, spares=Spares(counted=5)))
    await expect(page.locator(".orders strong")).to_have_text(["None"])
    await expect(page.locator("#spares table")).to_be_visible()  # a refresh leaves it open
    await fits("-open")


async def test_young_stacks_without_a_data_sheet_ask_for_no_spares(serve, page, fits):
    await page.goto((await serve(fleet.status(["new", "new@2"]))).url)
    await expect(page.locator("#spares")).to_contain_text("Nothing is known yet")
    await expect(page.locator(".orders")).to_have_count(0)
    await fits()


async def test_a_warning_says_why_and_what_to_do(serve, page, fits):
    await page.goto((await serve(fleet.status(["ageing"]))).url)
    why = r"Warning\. .* one in twenty .* within \d+ h \(P05\), which is inside the lead time of 300 h\. Order a"
    await expect(page.locator("#advice")).to_contain_text(re.compile(why))
    assert not re.search("tracking|no_trend|end_of_life", await page.locator("main").inner_text())
    await fits()


async def test_an_alarm_stays_when_a_forecast_fails(serve, page, fits):
    due = fleet.lived("due")[1]
    failed = replace(
        due, forecast=type(due.forecast)(**due.forecast.measurements(), warning=True, alarm=True), life=None
    )
    site = await serve(replace(fleet.status(["due"]), stacks={"due": failed}))
    await page.goto(site.url)
    await expect(page.locator(".headline")).to_have_text("No forecast Alarm")
    await expect(page.locator("#advice")).to_contain_text("Schedule the swap now")
    assert 'edge_agent_stack_alarm{stack="due"} 1.0' in await site.text("metrics")
    assert '"alarm": true' in await site.text("status.json")
    await fits()


async def test_a_replacement_date_moves_on_while_a_stack_rests(serve, page):
    stack, later_s = lasting(200, 240), NOW_S + 100 * 86400
    status = site_of(idle=replace(stack, input=Input.IDLE), unseen=replace(stack, input=Input.NO_LINK))
    await page.goto((await serve(replace(status, utc_s=later_s))).url)
    await expect(page.locator("[data-label=Replacement]")).to_have_text(["–", day(later_s + 240 * 3600)])


@pytest.mark.parametrize("name", ["new", "fuel cell"], ids=["learning", "ols"])
async def test_notes_are_always_shown_with_dates(serve, page, fits, name):
    at_h = 4 if name == "new" else 484
    noted = replace(fleet.lived(name)[1], notes=[Note(kind="sensor", at_h=at_h, text=fleet.ODD_NAME)])
    await page.goto((await serve(replace(fleet.status([name]), stacks={name: noted}))).url)
    cells = [f"Sensor changed: {fleet.ODD_NAME}", f"{at_h} h", day(fleet.START_UTC_S + 3600 * (at_h + 4))]
    await expect(page.locator("#reasons td")).to_have_text(cells)
    await fits(name)


async def test_the_address_of_a_renamed_stack_leads_to_the_list(serve, page, quick_refresh, fits):
    site = await serve(fleet.status(["due", "new"]))
    await page.goto(f"{site.url}stack?name=due")
    renamed = fleet.status(["due@2", "new"])
    site.web.reconfigure(fleet.config(renamed.stacks))
    await site.web.publish(renamed)
    await expect(page.locator("h1")).to_have_text("No such stack")
    async with page.expect_response(page.url) as refresh:
        pass
    assert (await refresh.value).status == 404
    await fits()
    await expect(page.get_by_text("The agent does not answer")).to_be_hidden()
    await page.get_by_text("See the list of stacks").click()
    await expect(page.locator("a.row")).to_have_count(2)


async def test_causes_add_up_and_dashed_lines_differ(serve, page, fits):
    history, status = eventful.lived(1400, noted="repair")
    (archive := fleet.Archive()).overview = lambda *_: history
    site_status = replace(fleet.status(["fuel cell"]), stacks={"fuel cell": status})
    await page.goto((await serve(site_status, archive, stacks={"fuel cell": eventful.STACK})).url)
    causes = page.locator("section", has_text="Loss so far")
    await expect(causes).to_contain_text("Sudden steps")
    shares = [int(text.split()[0]) for text in await causes.locator("td:nth-child(2)").all_inner_texts()]
    assert sum(shares) == 100 and min(shares) >= 0
    lines = page.locator("figure").first.locator(".plot path.line.dashed")
    patterns = await lines.evaluate_all("lines => lines.map(line => getComputedStyle(line).strokeDasharray)")
    assert len(set(patterns)) == len(patterns) == 3
    await fits()
