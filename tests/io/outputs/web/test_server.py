import asyncio
import html
import json
import re
import ssl
import threading
from base64 import b64encode
from dataclasses import replace

import aiohttp
import pytest
from structlog.testing import capture_logs

from edge_agent.core.errors import Failure, Refusal
from edge_agent.core.status import Input, StackStatus
from edge_agent.io.outputs.web import server
from tests.io.authority import Issued
from tests.io.outputs.web import eventful, fleet
from tests.support import until

pytestmark = pytest.mark.asyncio(loop_scope="module")


async def test_the_overview_puts_the_most_urgent_first(serve):
    site = await serve(fleet.status(unplugged=["steady"]))
    names = re.findall(r'class="name"><strong>(.*?)</strong>', await site.text(""))
    assert [*map(html.unescape, names)] == ["spent", "due", "ageing", "steady", fleet.ODD_NAME, "fuel cell", "new"]


@pytest.mark.parametrize(
    ("name", "headline", "charts"),
    [("new", "Learning", 1), ("steady", "No trend", 1), ("fuel cell", "1,800 h", 3), ("spent", "End of life", 2)],
)
async def test_a_lone_stack_is_shown_at_the_root_in_each_state(serve, name, headline, charts):
    page = await (await serve(fleet.status([name]))).text("")
    assert f">{headline}</strong>" in page
    assert page.count("<figure") == charts


async def test_a_note_renews_the_advice_and_the_charts_without_a_new_bin(serve):
    site = await serve(eventful.site_status(1400))
    page = await site.text("")
    assert "Nothing explains a lasting step at 90" in page and "Unexplained step" in page
    await site.web.publish(eventful.site_status(1400, noted=True))

    async def renewed():
        return "Unexplained step" not in await site.text("")

    await until(renewed)
    page = await site.text("")
    assert "Nothing explains" not in page and "<script>alert" not in page
    assert f"Sensor changed: {fleet.ODD_NAME}" in html.unescape(page)
    document = json.loads(await site.text("status.json"))["stacks"]["fuel cell"]
    assert document["explanation"]["notes"][0]["at_h"] == eventful.STEP_H
    assert document["explanation"]["causes"]["time"]["percent"] == pytest.approx(100, abs=5)
    assert 'edge_agent_stack_plan_extrapolated{plan="cold",stack="fuel cell"} 1' in await site.text("metrics")


async def test_an_upset_is_explained_with_its_beginning(serve):
    assert "far faster than wear does since 40" in await (await serve(eventful.site_status(450))).text("")


async def test_a_stack_that_was_never_read_is_shown_everywhere(serve):
    blank = StackStatus(input=Input.NO_LINK, signals={})
    site = await serve(replace(fleet.status(), stacks={"new": blank, "fuel cell": blank}))
    assert "No link" in await site.text("")
    assert "none yet" in await site.text("stack?name=new")
    assert json.loads(await site.text("status.json"))["stacks"]["new"]["forecast"] is None


async def test_json_gives_the_truth_of_a_known_life(serve):
    site = await serve(fleet.status(unplugged=[fleet.ODD_NAME]))
    stacks = json.loads(await site.text("status.json"))["stacks"]
    stack, unplugged = stacks["fuel cell"], stacks[fleet.ODD_NAME]
    assert (stack["valid"], stack["state"], stack["input"]) == (True, "tracking", "running")
    assert stack["forecast"]["rul_p05_h"] < 1802 < stack["forecast"]["rul_p95_h"]
    assert stack["forecast"]["time"] == "2026-02-19T22:00:00Z"
    assert stack["signals"]["current"] == 140
    assert (unplugged["valid"], unplugged["input"], unplugged["data_age_s"]) == (False, "no_link", 400)
    assert unplugged["forecast"]["rul_p50_h"] == pytest.approx(600, rel=0.05)


async def test_a_heartbeat_that_stands_still_shows_on_every_route(serve, monkeypatch):
    site = await serve(fleet.status(["ageing"]))
    assert (await site.get("health")).status == 200
    monkeypatch.setattr(server, "STALLED_AFTER_S", 0.5)

    async def stalled():
        await site.web.publish(fleet.status(["ageing"]))  # publishing alone is no sign of life
        return (await site.get("health")).status == 503

    await until(stalled)
    document = json.loads(await site.text("status.json"))
    assert document["stalled"] and not document["stacks"]["ageing"]["valid"]
    assert document["stacks"]["ageing"]["data_age_s"] > 0.5
    assert 'edge_agent_stack_valid{stack="ageing"} 0.0' in await site.text("metrics")
    assert "stopped polling" in await site.text("")
    await site.web.publish(fleet.status(["ageing"], heartbeat=8))
    assert (await site.get("health")).status == 200


async def test_a_lost_link_or_full_disk_is_no_reason_to_restart(serve):
    site = await serve(fleet.status(["due"], unplugged=["due"], store_ok=False))
    assert json.loads(await site.text("health")) == {"status": "ok"}
    assert "cannot save" in await site.text("")


async def test_a_hung_disk_holds_up_only_the_charts(serve, monkeypatch):
    monkeypatch.setattr(server, "WAIT_FOR_CHARTS_S", 0.05)
    released = threading.Event()

    class Hung(fleet.Archive):
        def overview(self, stack, most, also_at_h):
            assert threading.current_thread() is not threading.main_thread()
            released.wait(60)
            return super().overview(stack, most)

    archive = Hung()
    site = await serve(fleet.status(["fuel cell"]), archive)
    pages = await asyncio.gather(*(site.text("") for _ in range(20)))
    assert all("1,800 h" in page and "not ready" in page for page in pages)
    assert "edge_agent_stack_rul_seconds" in await site.text("metrics")
    released.set()

    async def drawn():
        return "<figure" in await site.text("")

    await until(drawn)
    assert archive.asked == ["fuel cell"]


async def test_a_fault_in_the_charts_leaves_the_numbers_and_is_logged_once(serve):
    class Broken:
        def overview(self, stack, most, also_at_h):
            raise RuntimeError("broken")

    site = await serve(fleet.status(["fuel cell"]), Broken())
    with capture_logs() as logs:
        assert all(["1,800 h" in await site.text("") for _ in range(3)])
    assert [line["event"] for line in logs] == ["web_page_failed"]


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:8080", 200),
        ("LOCALHOST", 200),
        ("[::1]:9", 200),
        ("plant.example", 421),
        ("127.0.0.1.example:8080", 421),
        ("localhost.example", 421),
    ],
)
async def test_on_loopback_only_its_own_names_are_answered(serve, host, status):
    assert (await (await serve()).get("status.json", headers={"Host": host})).status == status


async def test_it_only_reads_and_only_what_it_names(serve):
    site = await serve()
    for method in ("POST", "PUT", "DELETE"):
        assert (await site.get("", method)).status == 405
    for path in ("stack", "stack?name=nobody", "static/", "static/server.py", "templates/base.html"):
        assert (await site.get(path)).status == 404
    head = await site.get("", "HEAD")
    assert (head.status, head.body) == (200, "")
    assert "default-src 'none'" in head.headers["Content-Security-Policy"]
    assert "unsafe" not in head.headers["Content-Security-Policy"]


async def test_forgotten_connections_make_way(serve, free_port, monkeypatch):
    monkeypatch.setattr(server, "MOST_CONNECTIONS", 3)
    port = free_port()
    site = await serve(port=port)
    idle = []
    for _ in range(3):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(b"GET /health HTTP/1.1\r\nHost: localhost\r\n\r\n")
        await reader.readuntil(b"}")
        idle.append((reader, writer))
    assert (await site.get("health")).status == 200
    await until(idle[0][0].at_eof)
    assert not idle[1][0].at_eof()
    for _, writer in idle:
        writer.close()


async def test_a_taken_port_names_the_key(serve, free_port):
    await serve(port=(port := free_port()))
    with pytest.raises(Failure, match=rf"127.0.0.1:{port}.*web.listen"):
        await serve(port=port)


async def test_with_a_certificate_and_users_every_route_but_health_needs_https_and_a_login(
    serve, tmp_path, monkeypatch
):
    monkeypatch.setenv("SHIFT_PASSWORD", "pässword:1")
    own = Issued("web").saved(tmp_path)
    users = {"shift": {"env": "SHIFT_PASSWORD"}}
    site = await serve(certificate=own.certificate_path, private_key=own.key_path, users=users)
    tls = ssl.create_default_context(cafile=own.certificate_path)
    tls.verify_flags &= ~ssl.VERIFY_X509_STRICT

    async def status(path, login=None, scheme="Basic"):
        headers = {"Authorization": f"{scheme} {b64encode(login.encode()).decode()}"} if login else {}
        return (await site.get(path, ssl=tls, headers=headers)).status

    with capture_logs() as logs:
        for path in "", "stack?name=new", "status.json", "metrics", "static/page.css":
            logins = None, "shift:", "shift:pässword", "pässword:1:shift", "shift:pässword:1"
            assert [await status(path, login) for login in logins] == [401, 401, 401, 401, 200]
    assert len(logs) == 2 and "pässword" not in str(logs)
    assert (await status("health"), await status("", "shift:pässword:1", "Bearer")) == (200, 401)
    garbled = await site.get("", ssl=tls, headers={"Authorization": "Basic é="})
    assert (garbled.status, garbled.headers["WWW-Authenticate"].split()[0]) == (401, "Basic")
    with pytest.raises(aiohttp.ClientError):
        await site.session.get(site.url.replace("https", "http") + "health")


async def test_a_wrong_certificate_or_a_missing_password_stops_the_start(serve, tmp_path):
    one, other = (Issued(name).saved(tmp_path) for name in ("web", "hmi"))
    with pytest.raises(Refusal, match=r"web\.certificate and web\.private_key should be a matching pair"):
        await serve(certificate=one.certificate_path, private_key=other.key_path)
    with pytest.raises(Refusal, match="NO_SUCH_PASSWORD is not set"):
        await serve(users={"shift": {"env": "NO_SUCH_PASSWORD"}})
