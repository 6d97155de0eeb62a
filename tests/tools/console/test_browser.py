"""The real page in headless Chromium, as an operator would use it."""

from contextlib import closing

import pytest

from testkit.console_processes import LAPTOP, TABLET, ConsoleProcess, chromium

pytestmark = pytest.mark.needs("chromium")

# For each view: a scenario, a fault, and its alarm. Then part of the drawing, and what the fault does to it.
VIEWS = {
    "Train radio": (
        "fixed-post-band",
        "mains-failure",
        "post2",
        "Alarm 8 (mains failure)",
        "#post-2",
        "Alarm 8",
    ),
    "Automatic pilot": ("metro-run", "power-off", "safety", "Board offline", "#chains", "applied"),
    "Regulation": ("headway-hold", "freeze", "regulator", "Board offline", "#drawing", "unknown"),
    "Train detection": (
        "track-sections",
        "stuck-adc",
        "h2",
        "A head has failed: h2",
        "#drawing",
        "h2 ▲ failed",
    ),
    "CBTC line": ("cbtc-stuck-point", "intrusion", "s2-e", "A platform is unsafe: s2-e", "#recent", "s2-e"),
    "GSM-R": ("gsmr-site", "supply-failure", "BTS01", "The feeder has failed", "#site-BTS01", "catenary"),
}
OVERFLOW = """() => [...document.querySelectorAll("html, .card, #forms .panel, .alarms li")]
    .filter((each) => each.scrollWidth > each.clientWidth + 1).map((each) => each.id || each.className)"""
SMALLEST_TEXT = """() => Math.min(...[...document.querySelectorAll("main svg text")]
    .map((each) => parseFloat(getComputedStyle(each).fontSize) * each.getScreenCTM().a), 99)"""


@pytest.fixture
def console(tmp_path):
    with closing(ConsoleProcess(tmp_path, "one-post", "--paused", "--fidelity", "event")) as console:
        yield console


@pytest.fixture
def page(console):
    """It fails the test if a script raises, the page's policy is broken, or anything comes from elsewhere."""
    complaints = []
    with chromium() as browser:
        page = browser.new_page(viewport=LAPTOP)
        page.set_default_timeout(60_000)
        page.on("pageerror", complaints.append)
        page.on("console", lambda said: "Content Security" in said.text and complaints.append(said.text))
        page.on("request", lambda asked: asked.url.startswith(console.url) or complaints.append(asked.url))
        page.goto(console.url)
        yield page
    assert complaints == []


def shows(page, selector, text):
    page.locator(selector).filter(has_text=text).first.wait_for()


def press(page, label, within="body"):
    with page.expect_response(lambda response: response.request.method == "POST"):
        page.locator(within).get_by_role("button", name=label, exact=True).first.click()


def inject(page, fault, target):
    page.select_option("[name=inject]", f"fault {fault}")
    page.locator(f".keys[id$='-{fault}'] [name=target]").select_option(target)
    press(page, "Inject")
    shows(page, ".in-force li", f"{target}: {fault}")


def test_each_view_shows_an_injected_fault_and_takes_its_acknowledgement(page):
    """It is one test, since starting the browser takes longer than a view does."""
    for title, (scenario, fault, target, alarm, part, change) in VIEWS.items():
        page.select_option("[name=scenario]", scenario)
        press(page, "Start afresh")
        shows(page, "nav [aria-current]", title)
        for _ in range(2):
            press(page, "+1 s")
        shows(page, "#time", "2.0")
        assert alarm not in page.inner_text("#alarms")
        inject(page, fault, target)
        for _ in range(3):
            press(page, "+1 s")
        shows(page, part, change)
        row = page.locator("#alarms li").filter(has_text=alarm).first
        assert "active" in row.inner_text()
        row = page.locator(f"#{row.get_attribute('id')}")
        for size in (TABLET, LAPTOP):
            page.set_viewport_size(size)
            assert page.evaluate(OVERFLOW) == [], title
            assert page.evaluate(SMALLEST_TEXT) >= 9.5, title
        row.get_by_role("button", name="Acknowledge").click()
        row.filter(has_text="✓ acknowledged").wait_for()


def test_an_operator_commands_looks_back_and_sees_when_the_console_has_gone(page, console):
    press(page, "Interrogate")
    shows(page, "#answer", "✓ detail band1 1: band1: post 1 will be asked")
    press(page, "Answer")
    shows(page, "#answer", "✕ Not done: no train is waiting")

    press(page, "+10 s")
    shows(page, "#time", "10.0")
    page.fill("#orders input[name=word]", "004")
    inject(page, "mains-failure", "post1")
    press(page, "▶ Run")
    shows(page, "#post-1", "Alarm 8")
    press(page, "❚❚ Pause")
    assert page.input_value("#orders input[name=word]") == "004"
    press(page, "Acknowledge", "#alarms li:has-text('Alarm 8')")

    page.fill("#scrub", "9")
    shows(page, "#time", "looking back")
    assert "Alarm 8" not in page.inner_text("#columns")
    page.click("text=Back to now")
    shows(page, "#post-1", "Alarm 8")

    page.click("text=Español")
    shows(page, "#alarms", "Alarma 8 (fallo de red)")
    assert not page.is_visible("#lost")
    assert console.close() == 0
    page.locator("#lost").filter(has_text="La consola no responde").wait_for()
    assert page.evaluate("getComputedStyle(document.getElementById('page')).filter") == "grayscale(1)"

    console.start()
    page.locator("#lost").wait_for(state="hidden")
    press(page, "+1 s")
    shows(page, "#time", "1,0")
    page.click("text=Histórico")
    assert "sin reconocer" not in page.locator("#history tr").filter(has_text="Alarma 8").inner_text()
