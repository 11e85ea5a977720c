"""In real Chromium. Set KITH_SCREENSHOTS to a folder to keep a picture of each page."""

import asyncio
import os
import shutil
import signal
import subprocess
from contextlib import asynccontextmanager

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer
from playwright.async_api import async_playwright, expect

import kith
from kith.locate import find_control
from tests.support import KITH, cli, noise

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
SCREENSHOTS = os.environ.get("KITH_SCREENSHOTS")
HOSTILE = "<img src=x onerror=alert(1)>"
LOOPBACK_ONLY = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
expect.set_options(timeout=30_000)


@asynccontextmanager
async def browser(**options):
    async with async_playwright() as playwright:
        chromium = await playwright.chromium.launch(executable_path=CHROMIUM, args=LOOPBACK_ONLY)
        page = await chromium.new_page(viewport={"width": 1200, "height": 800}, **options)
        page.errors = []
        page.on("console", lambda message: message.type == "error" and page.errors.append(message.text))
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        yield page
        await chromium.close()


async def look(page, name):
    """The page fits a phone."""
    for suffix, width, scheme in (("-narrow", 380, "dark"), ("", 1200, "light")):
        await page.set_viewport_size({"width": width, "height": 800})
        await page.emulate_media(color_scheme=scheme)
        assert await page.evaluate("() => document.documentElement.scrollWidth") <= width
        if SCREENSHOTS:
            await page.screenshot(path=f"{SCREENSHOTS}/{name}{suffix}.png", full_page=True)


async def test_search_download_rate_and_read_the_evidence(cluster):
    net = await cluster(agents=1, peers=2)
    me, other = net.founder, await net.add(HOSTILE)
    await other.publish({f"Café {HOSTILE}.txt": b"junk", "Café menu.pdf": noise(300_000)})
    async with browser() as page:
        await page.goto((await cli(me.home, "ui")).out.strip())
        assert "token" not in page.url
        await page.get_by_role("link", name="Transfers").click()
        await expect(page.get_by_text("No downloads yet")).to_be_visible()

        await page.get_by_role("link", name="Search").press("Enter")
        await expect(page.get_by_role("searchbox")).to_be_focused()
        await page.keyboard.type("cafe\n")
        await expect(page.get_by_text("2 results")).to_be_visible()
        await look(page, "search")
        await page.get_by_role("button", name=f"Download: Café {HOSTILE}").press("Enter")
        await page.get_by_role("button", name="Bad: Café").press("Enter")
        await expect(page.get_by_text("In quarantine")).to_be_visible()
        await expect(page.get_by_role("button", name="Bad: Café")).to_be_focused()
        await look(page, "transfers")

        await page.get_by_role("link", name="Peers").click()
        await expect(page.get_by_text("avoided")).to_be_visible()
        await look(page, "peers")
        await page.get_by_role("link", name=HOSTILE).click()
        await expect(page.get_by_role("row").filter(has_text="a person")).to_contain_text("bad")
        await expect(page.get_by_role("img", name="Score, now")).to_be_visible()
        await look(page, "evidence")

        await page.get_by_role("link", name="Shared folders").click()
        (me.shared / "notes.txt").write_text("notes")
        (me.shared / "link").symlink_to("../notes.txt")
        await page.get_by_label("Folder, as a full path").fill(str(me.shared))
        await page.keyboard.press("Enter")
        await expect(page.get_by_text("it is a symbolic link")).to_be_visible()
        await look(page, "shares")

        await page.get_by_role("link", name="Agents").click()
        await expect(page.get_by_role("cell", name="trusted")).to_be_visible()
        await look(page, "agents")

        await page.get_by_role("link", name="Admin").click()
        await page.get_by_label("Role").select_option("newbie")
        await page.get_by_role("button", name="Make invite").click()
        newbie = await net.add("newbie", invite=await page.get_by_label("The invite").input_value())
        await newbie.apply()
        await expect(page.get_by_role("button", name="Yes: Admit newbie")).to_be_visible()
        await look(page, "admin")
        await page.get_by_role("button", name="Yes: Admit newbie").click()
        await expect(page.get_by_text("Nothing is pending")).to_be_visible()
        assert page.errors == []
        assert await page.locator("main img").count() == 0

        await me.stop()
        await expect(page.get_by_role("alert")).to_contain_text("Start it again")
        await look(page, "stopped")


async def test_a_page_of_another_origin_can_neither_read_nor_drive_the_api_even_with_the_token(cluster):
    net = await cluster()
    control = find_control(net.founder.home)

    async def blank(request):
        return web.Response(text="<p>elsewhere", content_type="text/html")

    app = web.Application()
    app.router.add_get("/", blank)
    attempt = """async ([url, token]) => {
        const tries = [
            fetch(url + "status", {headers: {Authorization: "Bearer " + token}}),
            fetch(url + "stop", {method: "POST", headers: {Authorization: "Bearer " + token}}),
            fetch(url + "stop", {method: "POST", mode: "no-cors"}),
        ];
        return (await Promise.allSettled(tries)).map((each) => Boolean(each.value?.ok));
    }"""
    async with TestServer(app, host="127.0.0.1") as elsewhere, browser() as page:
        await page.goto(str(elsewhere.make_url("/")))
        assert await page.evaluate(attempt, [f"http://{control.address}/v1/", control.token]) == [False] * 3
    assert (await net.founder.status()).ready


async def test_the_testbed_view_shows_an_onion_and_a_node_turn_bad_and_go_offline(tmp_path):
    (plan := tmp_path / "plan.toml").write_text(
        "rate = 10\n[nodes.honest]\ncount = 3\n[nodes.agent]\nsettings.agent = true\n"
    )
    process = await asyncio.create_subprocess_exec(
        *KITH, "testbed", "up", plan, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    )
    try:
        address = (await process.stdout.readline()).decode().split()[-1]
        async with browser() as page:
            await page.goto(address)
            await expect(page.get_by_text("5 of 5")).to_be_visible()
            await page.get_by_role("button", name="Turn bad: honest-1").click()
            await expect(page.get_by_role("row").filter(has_text="publisher → searcher")).to_contain_text(
                "honest-1", timeout=90_000
            )
            await expect(page.get_by_role("row").filter(has_text="Turn honest")).to_contain_text("low score")

            async def follows_an_onion():
                async with page.expect_response("**/testbed/story?*"):
                    await page.get_by_role("button", name="Follow").first.click()
                await expect(page.locator(".story")).to_contain_text("verdict")
                return (
                    await page.get_by_role("list", name="The answer").get_by_text("reads the letter").count()
                )

            await kith.Cluster().until(follows_an_onion, timeout=60)
            question = page.get_by_role("list", name="The question").first.get_by_role("listitem")
            await expect(question.nth(1)).to_contain_text("relay")
            await expect(question.last).to_contain_text("agent-1 agent")
            await page.get_by_role("button", name="Take offline: honest-2").click()
            await expect(page.get_by_text("4 of 5")).to_be_visible()
            await look(page, "testbed")
            assert page.errors == []
    finally:
        process.send_signal(signal.SIGINT)
        _, complaints = await process.communicate()
    assert (process.returncode, complaints) == (0, b"")
