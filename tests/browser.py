"""Real Chromium. Set KITH_SCREENSHOTS to a folder to keep a picture of each page."""

import os
import shutil
from contextlib import asynccontextmanager

import pytest
from playwright.async_api import async_playwright, expect

from tests.support import ROOT

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
SCREENSHOTS = os.environ.get("KITH_SCREENSHOTS")
AXE = ROOT / ".venv/pages/node_modules/axe-core/axe.min.js"  # put there by scripts/lint-pages
LOOPBACK_ONLY = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]
_SERIOUS_FINDINGS = """async () => (await axe.run({resultTypes: ["violations"]})).violations
    .filter((each) => ["serious", "critical"].includes(each.impact))
    .map((each) => `${each.id}: ${each.nodes[0].html} ${each.nodes[0].failureSummary}`)"""

needs_chromium = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
needs_axe = pytest.mark.skipif(not AXE.exists(), reason="axe-core is not installed; run scripts/lint-pages")
expect.set_options(timeout=30_000)


def _located(message):
    return f"{message.text} at {message.location['url']}"


@asynccontextmanager
async def browser(**options):
    async with async_playwright() as playwright:
        chromium = await playwright.chromium.launch(executable_path=CHROMIUM, args=LOOPBACK_ONLY)
        page = await chromium.new_page(viewport={"width": 1200, "height": 800}, **options)
        page.errors = []
        page.on("console", lambda message: message.type == "error" and page.errors.append(_located(message)))
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        yield page
        await chromium.close()


async def look(page, name):
    """The page fits a phone, and axe-core finds nothing serious on it, in light or in dark."""
    if not await page.evaluate("() => 'axe' in window"):
        await page.evaluate(AXE.read_text() + ";0")
    for suffix, width, scheme in (("-narrow", 380, "dark"), ("", 1200, "light")):
        await page.set_viewport_size({"width": width, "height": 800})
        await page.emulate_media(color_scheme=scheme, reduced_motion="reduce")
        if SCREENSHOTS:
            await page.screenshot(path=f"{SCREENSHOTS}/{name}{suffix}.png", full_page=True)
        assert await page.evaluate("() => document.documentElement.scrollWidth") <= width
        assert not (findings := await page.evaluate(_SERIOUS_FINDINGS)), findings


async def press(page, name):
    await page.get_by_role("main").get_by_role("button", name=name, exact=True).press("Enter")


async def answer(page, name):
    await page.get_by_role("dialog").get_by_role("button", name=name, exact=True).press("Enter")


async def go(page, name):
    await page.get_by_role("navigation").get_by_role("link", name=name).press("Enter")


async def shows(page, text):
    await expect(page.get_by_text(text).first).to_be_visible()
