"""Each task of the dashboard, done by keyboard in real Chromium."""

import asyncio
import re
import signal
import subprocess

import pytest
from aiohttp import ClientSession, web
from aiohttp.test_utils import TestServer
from playwright.async_api import expect

import kith
from kith.locate import find_control
from tests.browser import answer, browser, go, look, needs_axe, needs_chromium, press, shows
from tests.support import KITH, MIB, cli, noise, tree

HOSTILE = "<img src=x onerror=alert(1)>"

pytestmark = needs_chromium


async def open_dashboard(page, node):
    control = find_control(node.home)
    await page.goto(f"http://{control.address}/ui/#token={control.token}")


@needs_axe
async def test_browse_search_fetch_rate_undo_and_read_the_evidence(cluster):
    net = await cluster()
    me, other = net.founder, await net.add(HOSTILE)
    photos = {f"Photos/{year}/{n}.jpg": noise(900, f"{year}{n}") for year in (2025, 2026) for n in range(3)}
    await other.publish(
        {f"Café {HOSTILE}.txt": b"junk", "[a] 'b' *?.txt": b"odd", "a 'b' c.txt": b"x", **photos}
    )
    async with browser() as page:
        await page.goto((await cli(me.home, "ui")).out.strip())
        assert "token" not in page.url
        await press(page, "shared")
        await press(page, "Get: [a] 'b' *?.txt")
        await press(page, "Get: Photos/")
        await net.until(lambda: len(tree(me.downloads)) == 7 and "[a] 'b' *?.txt" in tree(me.downloads))
        await expect(page.get_by_role("button", name="Update: Photos/")).to_be_visible()
        await look(page, "files")

        await page.get_by_role("searchbox").fill("photos")
        await page.keyboard.press("Enter")
        await shows(page, "6 results")
        await other.publish({"Photos/new.jpg": b"new"})
        await press(page, "Update: Photos/")
        await net.until((me.downloads / "Photos/new.jpg").exists)

        await page.get_by_role("searchbox").fill("cafe")
        await page.keyboard.press("Enter")
        await press(page, f"Get: Café {HOSTILE}.txt")
        await go(page, "Transfers")
        await press(page, f"Bad: Café {HOSTILE}.txt")
        await expect(page.get_by_role("dialog")).to_contain_text("1 file will move to quarantine")
        await look(page, "bad")
        await page.keyboard.press("Enter")  # which is on Cancel
        assert not (await me.why(other.id)).avoided
        await press(page, f"Bad: Café {HOSTILE}.txt")
        await answer(page, "Rate it bad")
        await shows(page, "In quarantine")
        await look(page, "transfers")

        await go(page, "Peers")
        await shows(page, "avoided")
        await page.get_by_role("link", name=HOSTILE).press("Enter")
        await expect(page.get_by_role("row").filter(has_text="a person")).to_contain_text(
            f"Café {HOSTILE}.txt"
        )
        await look(page, "evidence")

        await go(page, "Transfers")
        await press(page, f"Undo: your verdict on Café {HOSTILE}.txt")
        await shows(page, "Your verdict is taken back")
        assert tree(me.downloads)[f"Café {HOSTILE}.txt"] == b"junk"
        assert not (await me.why(other.id)).avoided
        assert page.errors == []
        assert await page.locator("main img").count() == 0

        await me.stop()
        await shows(page, "Start it again")


@pytest.mark.slow
@needs_axe
async def test_limit_pause_resume_retry_and_clear_a_download_and_watch_its_upload(cluster):
    net = await cluster(peers=1)
    me, other = net.founder, net.peers[0]
    await other.publish({"film.mkv": noise(40 * MIB)})
    async with browser() as page:
        await open_dashboard(page, me)
        await go(page, "Settings")
        await page.get_by_label("Download limit").fill("1")
        await page.keyboard.press("Enter")
        await shows(page, "Download limit: 1.0")
        await look(page, "settings")
        await go(page, "Files")
        await press(page, "shared")
        await press(page, "Get: film.mkv")
        await go(page, "Transfers")
        await shows(page, re.compile(r"((9|10)\d\d\.\d\sKiB|1\.0\sMiB)/s, \d+ s left"))
        await look(page, "running")

        await open_dashboard(page, other)
        await go(page, "Transfers")
        await expect(page.get_by_role("row").filter(has_text="film.mkv")).to_contain_text(me.name)
        await look(page, "uploads")

        await open_dashboard(page, me)
        await go(page, "Transfers")
        for step in ("Pause", "Resume", "Cancel", "Retry"):
            await press(page, f"{step}: film.mkv")
        await me.change_setting("download_limit", None)
        await shows(page, "Look at it, then rate it")
        await press(page, "Good: film.mkv")
        await shows(page, "vouched for")
        await page.get_by_role("link", name="film.mkv").press("Enter")
        await shows(page, "How it went")
        await look(page, "trace")
        await go(page, "Transfers")
        await press(page, "Clear finished: downloads")
        await shows(page, "No downloads yet")
        assert tree(me.downloads) == {"film.mkv": noise(40 * MIB)}
        assert page.errors == []


@pytest.mark.slow
@needs_axe
async def test_pick_folders_to_share_and_to_save_in(cluster, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "Notes").mkdir()
    (tmp_path / "Notes/a.txt").write_text("notes")
    (tmp_path / "Notes/link").symlink_to("../elsewhere")
    net = await cluster(agents=1, peers=2)
    async with browser() as page:
        await open_dashboard(page, net.founder)
        await go(page, "Shared folders")
        await press(page, "Share a folder: choose one")
        await answer(page, "Notes")
        await shows(page, "No folder lies in it")
        await look(page, "picker")
        await answer(page, "Choose this folder")
        await answer(page, "Share")
        await shows(page, "it is a symbolic link")
        await look(page, "shares")
        assert [each.name for each in await net.peers[0].search("a.txt")] == ["a.txt"]
        await press(page, "Stop sharing: Notes")
        await shows(page, "You share nothing yet")

        await go(page, "Files")
        await press(page, "Change: where downloads go")
        await answer(page, "Home")
        await answer(page, "Notes")
        await shows(page, "No folder lies in it")
        await page.get_by_label("A new folder's name").fill("Saved")
        await page.keyboard.press("Enter")
        await shows(page, str(tmp_path / "Notes/Saved"))
        await answer(page, "Save here")
        await shows(page, f"Downloads go to {tmp_path / 'Notes/Saved'}")

        await go(page, "Agents")
        await expect(page.get_by_role("cell", name="trusted")).to_be_visible()
        await look(page, "agents")
        await go(page, "Peers")
        await shows(page, "Choose a member")
        await look(page, "peers")
        assert page.errors == []


@pytest.mark.slow
@needs_axe
async def test_an_admin_invites_admits_promotes_bans_and_sets_without_a_terminal(cluster):
    net = await cluster(peers=1)
    me, peer = net.founder, net.peers[0]

    async def member(name):
        return next(each for each in await me.members() if each.name == name)

    async with browser(permissions=["clipboard-read", "clipboard-write"]) as page:
        await open_dashboard(page, me)
        await go(page, "Admin")
        await page.get_by_role("combobox").select_option("newbie")
        await press(page, "Make invite")
        await answer(page, "Copy: the invite")
        await shows(page, "Copied.")
        await look(page, "invite")
        await answer(page, "Close")
        newbie = await net.add("newbie", invite=await page.evaluate("() => navigator.clipboard.readText()"))

        await open_dashboard(page, newbie)
        await go(page, "Settings")
        await press(page, "Ask to be admitted: newbie")
        await shows(page, "The admins have been asked")
        await open_dashboard(page, me)
        await go(page, "Admin")
        await shows(page, "Admit newbie")
        await look(page, "admin")
        await press(page, "Yes: Admit newbie")
        await shows(page, "Nothing is pending")

        await press(page, "Manage member: newbie")
        await shows(page, "Why it is searcher")
        await look(page, "manage")
        await answer(page, "Make publisher")
        await shows(page, "newbie's role is now: publisher")
        await press(page, f"Make supernode: {peer.name}")
        await answer(page, "Make supernode")
        await shows(page, f"{peer.name} is a supernode now")
        await press(page, f"Revoke supernode: {peer.name}")
        await answer(page, "Revoke")
        await shows(page, f"{peer.name} is no longer a supernode")

        await page.get_by_text("Network settings").press("Enter")
        await press(page, "Change: allowance")
        await page.get_by_label("New value").fill("5000000")
        await page.keyboard.press("Enter")
        await shows(page, "allowance is now")
        assert (await me.network()).settings["allowance"] == 5_000_000

        await press(page, f"Manage member: {peer.name}")
        await answer(page, "Make admin")
        await answer(page, "Go on")
        await shows(page, f"{peer.name}'s role is now: admin")
        await press(page, "Manage member: newbie")
        await answer(page, "Ban")
        await answer(page, "Vote to ban")
        await shows(page, "That takes the word of 1 more admin")
        assert (await member("newbie")).role == "publisher"
        assert await page.locator("code", has_text="kith").count() == 0
        assert [each for each in page.errors if "status of 4" not in each] == []


async def test_a_pass_opens_the_dashboard_once(cluster):
    net = await cluster()
    control = find_control(net.founder.home)
    async with ClientSession(f"http://{control.address}") as http, browser() as page:
        assert (await http.post("/v1/pass")).status == 401
        issued = await http.post("/v1/pass", headers={"Authorization": f"Bearer {control.token}"})
        word = (await issued.json())["pass"]
        await page.goto(f"http://{control.address}/ui/#pass={word}")
        await shows(page, "Nobody else is online")
        assert word not in page.url
        assert (await http.post("/ui/pass", params={"pass": word})).status == 401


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


@needs_axe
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
