"""Makes the manual's pictures of the page: `python -m tests.support.pictures [FOLDER]`.

It runs the demo twice in Chromium, and takes about five minutes.
"""

import re
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import Browser, Page, expect, sync_playwright

from tests.support.command import PUMPHOUSE
from tests.support.outside import program

DOCS = Path(__file__).resolve().parents[2] / "docs" / "guides"
PATIENCE_MS = 300_000


@contextmanager
def demo_page(browser: Browser, *flags: str) -> Iterator[Page]:
    """Signed in."""
    with subprocess.Popen(
        [*PUMPHOUSE, "demo", "--port", "0", *flags], stdout=subprocess.PIPE, text=True
    ) as demo:
        try:
            url, token = (
                next(line.split()[-1] for line in demo.stdout if label in line)
                for label in ("Control room", "Sign in with")
            )
            with browser.new_context(
                viewport={"width": 1440, "height": 940}, reduced_motion="reduce"
            ) as context:
                page = context.new_page()
                page.set_default_timeout(PATIENCE_MS)
                page.goto(url)
                page.get_by_role("button", name="Sign in").click()
                page.get_by_label("Operator token").fill(token)
                page.keyboard.press("Enter")
                expect(page.locator("#operator")).to_contain_text("Sign out")
                yield page
        finally:
            demo.send_signal(signal.SIGINT)
            print(demo.stdout.read())


def override(page: Page, pump: str, duration: str, reason: str) -> None:
    page.locator(f'[data-element="{pump}"]').get_by_role("button", name="Override").click()
    page.get_by_label("For (").fill(duration)
    page.locator("#override").get_by_label("Reason").fill(reason)


def normal_day(page: Page, folder: Path) -> None:
    expect(page.locator("#clock")).to_contain_text(re.compile(r"1[4-9]:"))
    expect(page.locator("#now")).to_contain_text("Nothing to change")
    page.screenshot(path=folder / "screenshot.png")
    override(page, "R1", "6h", "new seal")
    page.get_by_role("button", name="Try as a what-if").click()
    expect(page.locator("#what-if table")).to_be_visible()
    page.locator("#override").screenshot(path=folder / "override.png")


def bad_night(page: Page, folder: Path) -> None:
    """B1 trips, and then the only other pump that fills its tank is taken away."""
    expect(page.locator('[data-alarm="pump_failed.B1"]')).to_be_visible()
    page.locator("section.alarms").screenshot(path=folder / "alarm.png")
    override(page, "B2", "2d", "isolated")
    page.get_by_role("button", name="Apply and re-plan").click()
    expect(page.locator("#banner")).to_contain_text("use local control")
    page.set_viewport_size({"width": 1280, "height": 350})
    page.evaluate("scrollTo(0, 0)")
    expect(page.locator('[data-alarm="fallback"]')).to_be_visible()
    expect(page.locator("#notice")).to_be_hidden()
    page.screenshot(path=folder / "local-control.png")


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else DOCS
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=program("chromium"))
        with demo_page(chromium, "--speed", "300") as shown:
            normal_day(shown, folder)
        with demo_page(chromium, "--speed", "300", "--fault", "tripped-pump") as shown:
            bad_night(shown, folder)
