"""Takes the README's picture of the console: `make screenshot`."""

import os
import sys
import tempfile
from contextlib import closing

from testkit.console_processes import ConsoleProcess, chromium

os.environ["LOGNAME"] = "operator"
with (
    tempfile.TemporaryDirectory() as home,
    closing(ConsoleProcess(home, "fixed-post-band", "--from", 104, "--paused")) as console,
    chromium() as browser,
):
    page = browser.new_page(viewport={"width": 1366, "height": 760}, locale="en")
    page.goto(console.url)
    for _ in range(3):
        waiting = page.locator("#alarms li.new").last.get_attribute("id")
        page.click(f"#{waiting} button")
        page.locator(f"#{waiting}:not(.new)").wait_for()
    page.reload()
    page.mouse.move(0, 0)
    page.screenshot(path=sys.argv[1])
