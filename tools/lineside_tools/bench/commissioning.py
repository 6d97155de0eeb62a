"""The commissioning record, format 1: what a board was and how it tested, as JSON or as a page to sign."""

import json
import time
from collections import Counter
from datetime import datetime
from typing import Any, TextIO

from udsoncan.exceptions import NegativeResponseException

from lineside_boards.client.tester import Tester
from lineside_boards.maintenance import settings
from lineside_firmware.maintenance.protocol import Nrc
from lineside_tools.bench import display
from lineside_tools.bench.changing import settled
from lineside_tools.bench.guided_steps import Measurement

FORMAT = 1
LONGEST_WATCH_S = 3600
"""No shipped controller's alarm delay can be set longer."""
OLDER_BOARD_S = 3
"""Older firmware answers at once, so the tester gives it this long to settle and to raise its alarms."""

Record = dict[str, Any]


def take(tester: Tester, by: str) -> Record:
    """Have the board test itself, which may take as long as its alarm delays, and return the record."""
    found = _self_test(tester)
    if all(check["name"] != "alarms" for check in found["checks"]):
        found = _on_older_firmware(tester)
    config = base = ""
    if found["about"]["version"]:
        config, base = tester.text("config"), tester.text("bundled-config")
    return {
        "format": FORMAT,
        "passed": _passes(found["checks"]),
        "date": datetime.now().astimezone().isoformat(timespec="seconds"),
        "by": by,
        "link": str(tester.link),
        **found,
        "local_settings": list(map(str, settings.differences(base, config))),
        "config": config,
        "bundled_config": base,
        "guided": None,
    }


def with_guided(record: Record, guided: Record) -> Record:
    """Return the record with a guided test's steps. It passes only if every one of them has."""
    counts = Counter(step["status"] for step in guided["steps"])
    words = {"ok": "passed", "failed": "failed", "skipped": "skipped", "not-done": "not done"}
    tally = ", ".join(f"{counts[status]} {word}" for status, word in words.items() if counts[status])
    detail = f"of {counts.total()} steps, {tally}" if counts else "the board has no port that a step can try"
    if guided["stopped_by"]:
        detail += f"; the test is not complete, since {guided['stopped_by']}"
    if guided["not_tried"]:
        detail += f"; no step tries {', '.join(guided['not_tried'])}"
    is_passed = 0 < counts["ok"] == counts.total() and not guided["stopped_by"]
    status = "failed" if not is_passed else "warning" if guided["not_tried"] else "ok"
    checks = [*record["checks"], {"name": "wiring", "status": status, "detail": detail}]
    return record | {"passed": _passes(checks), "checks": checks, "guided": guided}


def _passes(checks: list[Record]) -> bool:
    return all(check["status"] != "failed" for check in checks)


def _self_test(tester: Tester) -> Record:
    """A board that says that it is busy is making progress, and may be about to restart into a trial."""
    deadline = time.monotonic() + LONGEST_WATCH_S

    def step() -> Record:
        try:
            return dict(json.loads(tester.read("selftest")))
        except NegativeResponseException as refusal:
            if refusal.response.code == Nrc.BUSY and time.monotonic() < deadline:
                tester.allow(1)
            raise

    settled(tester)
    return tester.persist(step)


def _on_older_firmware(tester: Tester) -> Record:
    time.sleep(OLDER_BOARD_S)
    found = dict(tester.fetch("selftest"))
    if found["about"]["state"] == "running":
        status, detail = (
            "warning",
            "this firmware does not wait for alarms that take longer than a few seconds",
        )
    else:
        status = "failed"
        detail = "this firmware raises them only in service; test it in service, or flash a newer one"
    return found | {"checks": [*found["checks"], {"name": "alarms", "status": status, "detail": detail}]}


def _in_words(measurement: Record) -> str:
    return str(Measurement(*(measurement[key] for key in Measurement._fields)))


def write_json(record: dict[str, Any], file: TextIO) -> None:
    file.write(json.dumps(record, indent=2) + "\n")


def write_html(record: dict[str, Any], file: TextIO) -> None:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    loader = PackageLoader("lineside_tools", "bench")
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    file.write(
        environment.get_template("commissioning.html").render(**record, display=display, in_words=_in_words)
    )
