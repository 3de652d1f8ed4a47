"""The page in headless Chromium, served by a real daemon."""

import re
from datetime import timedelta

import pytest
from playwright.sync_api import expect, sync_playwright

from pumphouse.service.daemon.clock import Clock
from tests.support.audit import MONDAY
from tests.support.flatland import PLANNED_PRV, write_flatland
from tests.support.outside import program
from tests.support.room import OPERATOR, SERVICE, TOKEN, RunningRoom, write_site
from tests.support.village import MODEL, SITE

pytestmark = pytest.mark.slow
expect.set_options(timeout=60_000)
WELL = {"level": 3.0, "a_on": 1, "b_on": 0, "demand": 20}
BAD = {"value": 0, "quality": "bad"}
MARKUP = "<img/src=x/onerror=alert(1)>"


class ShiftedClock(Clock):
    shift = timedelta()

    def now(self):
        return super().now() + self.shift


@pytest.fixture(scope="module")
def browser():
    chromium = program("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    """Its site and its tank are named in markup."""
    site = SITE.replace('"village"', f'"{MARKUP}"\ntimezone = "Asia/Kathmandu"').replace("TANK", MARKUP)
    model = MODEL.replace("TANK ", f"{MARKUP} ")
    with RunningRoom(
        write_site(tmp_path_factory.mktemp("room"), site=site, tank=MARKUP, model=model), readings=WELL
    ) as running:
        yield running


@pytest.fixture
def tab(browser):
    """Whatever a test does, the page must throw nothing and ask no other host for anything."""
    with browser.new_context(viewport={"width": 1440, "height": 900}, timezone_id="America/Lima") as context:
        page, faults, requests = context.new_page(), [], []
        page.on("pageerror", lambda error: faults.append(error))
        # The page catches what goes wrong in drawing, and logs it. So it does a service that does not answer.
        page.on(
            "console",
            lambda said: (
                re.match("(Type|Range|Reference)Error(?!.*fetch)", said.text) and faults.append(said.text)
            ),
        )
        page.on("request", lambda request: requests.append(request.url))
        yield page
        assert faults == []
        assert [url for url in requests if not url.startswith(page.url)] == []


@pytest.fixture
def page(tab, room):
    tab.goto(room.url)
    expect(tab.locator("#schedule svg")).to_be_visible()
    return tab


def asked_of(room, pump):
    return room.get("state")["setpoints"]["pumps"].get(pump, 0)


def sign_in(page, token=TOKEN):
    page.get_by_label("Operator token").fill(token)
    page.locator("#sign-in").get_by_role("button", name="Sign in").click()


def test_it_says_what_to_do_until_that_is_done(page, room):
    asked = room.get("state")["setpoints"]["pumps"]
    room.send(a_on=1 - asked["A"], b_on=asked["B"])
    expect(page.locator("#now .order")).to_contain_text("Start A" if asked["A"] else "Stop A")
    room.send(a_on=asked["A"])
    expect(page.locator("#now")).to_contain_text("Nothing to change")
    expect(page.locator("#banner")).to_be_hidden()


def test_times_are_the_sites_and_units_can_be_changed(page, room):
    expect(page.locator("#clock")).to_contain_text("+5:45")
    expect(page.locator("#tanks h3")).to_contain_text("3.00 m")
    page.get_by_role("button", name="metric").click()
    expect(page.locator("#tanks h3")).to_contain_text("9.84 ft")
    expect(page.locator("#quality")).to_contain_text("317 gpm")
    expect(page.locator("#map-note")).to_contain_text("psi")


def test_names_stay_text(page):
    expect(page.locator("#site")).to_have_text(MARKUP)
    expect(page.locator("#tanks h3")).to_contain_text(MARKUP)
    expect(page.locator("#equipment")).to_contain_text(MARKUP)
    assert page.locator("img").count() == 0


@pytest.mark.parametrize("width", [1440, 820, 390])
def test_nothing_spills_sideways(page, width):
    page.set_viewport_size({"width": width, "height": 900})
    expect(page.locator("#now")).to_be_in_viewport()
    page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")


def test_an_operator_signs_in_and_answers_an_alarm(page, room):
    room.cycle(**WELL | {"demand": {"value": 20, "quality": "bad"}})
    alarm = page.locator('[data-alarm="sensor.demand"]')
    alarm.get_by_role("button", name="Acknowledge").click()
    sign_in(page, "wrong")
    expect(page.locator("#sign-in")).to_contain_text("not an operator's token")
    sign_in(page)
    expect(alarm).to_contain_text("acknowledged by ana")
    alarm.get_by_role("button", name="Shelve").click()
    page.locator("#shelve").get_by_label("Reason").fill(MARKUP)
    page.locator("#shelve").get_by_role("button", name="Shelve").click()
    page.locator("#summary").get_by_role("button", name="1 shelved").click()
    expect(alarm).to_contain_text(re.compile(f"Shelved by ana until .*: {re.escape(MARKUP)}"))
    expect(page.locator("#history")).to_contain_text(f"ana: shelve sensor.demand, 2h, {MARKUP}")
    alarm.get_by_role("button", name="Unshelve").click()
    expect(alarm.get_by_role("button", name="Acknowledge")).to_be_visible()
    assert TOKEN not in page.content()


def test_an_override_is_tried_then_applied_then_ended(page, room):
    row, dialog = page.locator('[data-element="B"]'), page.locator("#override")
    row.get_by_role("button", name="Override").click()
    sign_in(page)
    dialog.get_by_role("button", name="Try as a what-if").click()
    expect(dialog.get_by_role("row", name="Cost")).to_contain_text("EUR")
    assert room.get("overrides")["overrides"] == []
    dialog.get_by_role("button", name="Apply").click()
    expect(row).to_contain_text("Out of service until")
    expect(row).to_contain_text("is out of service")
    row.get_by_role("button", name="End").click()
    expect(row).not_to_contain_text("Out of service until")


def test_every_alarm_is_in_view_and_sounds_until_it_is_silenced(tab, room):
    tab.add_init_script(
        "const { start } = OscillatorNode.prototype; window.beeps = 0;"
        "OscillatorNode.prototype.start = function (at) { window.beeps += 1; start.call(this, at); };"
    )
    room.cycle(**WELL)
    room.act("alarms/acknowledge-all")
    tab.goto(room.url)
    tab.locator("#site").click()
    expect(tab.locator("#sound")).to_have_text("Sound on")
    assert tab.evaluate("beeps") == 0
    room.cycle(**WELL | dict.fromkeys(["a_on", "b_on"], BAD))
    tab.get_by_role("button", name="Silence").click()
    expect(tab.locator("#sound")).to_have_text("Sound on")
    heard = tab.evaluate("beeps")
    assert heard > 0
    room.cycle(**WELL | dict.fromkeys(["a_on", "b_on", "demand"], BAD))
    expect(tab.locator("#sound")).to_have_text("Silence")
    assert tab.evaluate("beeps") > heard
    for tag in ("a_on", "b_on", "demand"):
        expect(tab.locator(f'[data-alarm="sensor.{tag}"]')).to_be_in_viewport(ratio=1)
    tab.get_by_role("button", name="Acknowledge all").click()
    sign_in(tab)
    expect(tab.locator(".alarm.unacknowledged")).to_have_count(0)
    expect(tab.locator("#sound")).to_have_text("Sound on")
    room.cycle(**WELL)


def test_a_level_is_asked_for_in_feet(page, room):
    page.get_by_role("button", name="metric").click()
    page.get_by_role("button", name="Ask for a level").click()
    sign_in(page)
    page.get_by_label("At least").fill("13")
    page.locator("#override").get_by_role("button", name="Apply").click()
    expect(page.locator("#asked")).to_contain_text("13.00 ft asked for by 19:00")
    expect(page.locator("#tanks .asked")).to_be_visible()
    assert room.get("overrides")["overrides"][0]["level_m"] == pytest.approx(13 * 0.3048)
    page.locator("#asked").get_by_role("button", name="End").click()
    expect(page.locator("#asked")).to_be_empty()


def test_trends_go_back_a_month_and_zoom(page):
    chart = page.locator("#tanks svg")

    def hours_shown():
        return (int(chart.get_attribute("data-end")) - int(chart.get_attribute("data-begin"))) / 3600e3

    expect(chart.locator(".value")).to_have_text(["0", "2", "4", "6"])
    with page.expect_response(re.compile(r"trends\?from=2025-12-05")) as asked:
        page.get_by_role("button", name="Month").click()
    assert asked.value.ok
    expect(chart.locator(".time").first).to_contain_text("Dec")
    month, box = hours_shown(), chart.bounding_box()
    page.mouse.move(box["x"] + 0.5 * box["width"], box["y"] + 20)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.75 * box["width"], box["y"] + 20)
    page.mouse.up()
    expect(page.locator("#shown")).to_contain_text("Held at")
    assert month > 31 * 24 and hours_shown() == pytest.approx(month / 4, rel=0.1)
    page.get_by_role("button", name="Now", exact=True).click()
    expect(page.locator("#shown")).not_to_contain_text("Held at")
    assert hours_shown() == pytest.approx(36, abs=0.1)


def test_the_shift_report_prints_without_the_page_around_it(page, room):
    ruling = room.act("overrides", pump="B", mode="forced on", duration="1h", reason=MARKUP).json()
    room.act(f"overrides/{ruling['id']}", "DELETE")
    page.get_by_role("button", name="Shift report").click()
    expect(page.locator("#sheet")).to_contain_text(
        re.compile(f"ana: override B, forced on until .*{re.escape(MARKUP)}")
    )
    page.emulate_media(media="print")
    expect(page.locator("#sheet h1")).to_be_visible()
    assert page.locator("button:visible, img").count() == 0


def test_a_closed_page_asks_for_a_token_and_then_holds_a_valve(tab, tmp_path):
    tags = '[telemetry.tags]\ndemand = { demand = "system", unit = "L/s" }\n'
    closed = f"{PLANNED_PRV}\n{SERVICE}{tags}[control_room]\nsign_in_to_read = true\n{OPERATOR}"
    with RunningRoom(write_flatland(tmp_path, closed), readings={"demand": 40}) as room:
        tab.goto(room.url)
        expect(tab.get_by_role("alert")).to_contain_text("Sign in to see this page")
        expect(tab.locator("main")).to_be_hidden()
        tab.get_by_role("button", name="Sign in").click()
        sign_in(tab)
        row = tab.get_by_role("row").filter(has=tab.get_by_role("button", name="Hold"))
        row.get_by_role("button", name="Hold").click()
        tab.locator("#override [name=setting]").fill("33")
        tab.locator("#override").get_by_role("button", name="Apply").click()
        expect(row).to_contain_text("Held at 33.0 m until")
        expect(row).to_contain_text("33.0 mnot known is held by an operator")
        tab.get_by_role("button", name="Sign out ana").click()
        expect(tab.locator("main")).to_be_hidden()


def test_a_failed_pump_stands_over_a_restart_until_an_operator_returns_it(tab, tmp_path):
    forced = '[pumps.A]\nforced_on = [{ from = "07:00", to = "10:00" }]\n'
    site, clock = write_site(tmp_path, OPERATOR + forced), ShiftedClock()
    clock.shift, stopped = MONDAY.replace(hour=8) - clock.now(), WELL | {"level": 2.0, "a_on": 0}
    with RunningRoom(site, clock, stopped) as room:
        # The pump obeys, then stops, and stays stopped.
        for running in (1, 0, 0):
            clock.shift += timedelta(minutes=1 if running else 20)
            room.cycle(**stopped | {"a_on": running, "b_on": asked_of(room, "B")})
        assert 'pumphouse_pump_lost{kind="stopped",pump="A"} 1' in room.http.get(f"{room.url}/metrics").text
    with RunningRoom(site, clock, stopped) as room:
        tab.goto(room.url)
        expect(tab.locator("#now")).to_contain_text("Planned without: A")
        assert asked_of(room, "A") == 0
        assert room.act("pumps/return", pump="B").status_code == 404
        tab.locator('[data-alarm="pump_failed.A"]').get_by_role("button", name="Return to service").click()
        sign_in(tab)
        tab.locator("#return").get_by_role("button", name="Return to service").click()
        expect(tab.locator("#now")).to_contain_text("Start A")
        expect(tab.locator('[data-alarm="pump_failed.A"]')).to_have_count(0)
        expect(tab.locator("#history")).to_contain_text("ana: return A")


def test_an_expired_plan_and_a_lost_daemon_are_unmistakable(tab, tmp_path):
    clock = ShiftedClock()
    with RunningRoom(write_site(tmp_path), clock, WELL) as room:
        tab.goto(room.url)
        expect(tab.locator("#summary")).to_contain_text("valid to")
        # With the log gone nothing new can go out, so the setpoints run out as they stand.
        room.daemon.audit.path.rename(tmp_path / "away")
        clock.shift = timedelta(days=3)
        expect(tab.get_by_role("alert")).to_contain_text("The plan has expired")
        expect(tab.locator("#now")).to_have_text("Use local controlThere is no recommendation in force.")
        expect(tab.locator('[data-alarm="audit"]')).to_be_visible()
    expect(tab.get_by_role("alert")).to_contain_text("No contact with pumphouse")
    expect(tab.locator("main")).to_have_css("pointer-events", "none")
    assert tab.title().startswith("No contact")
