"""Finds the boards on a link."""

import time
from contextlib import suppress
from typing import Any

from lineside_boards.maintenance.links.spec import PORTS, Link
from lineside_boards.reading import InputError
from lineside_firmware.maintenance.protocol import RefusedError
from lineside_tools.bench.connection import roll_call
from lineside_tools.bench.tester import Tester

Survey = tuple[list[dict[str, Any]], dict[int, int]]
"""What each board says of itself, and how many boards have each address that is not unique."""


def survey(link: Link, wait_s: float) -> Survey:
    """It goes on for `wait_s` only while it finds nothing."""
    deadline = time.monotonic() + wait_s
    while True:
        is_last = time.monotonic() >= deadline
        try:
            if any(found := _once(link)) or is_last:
                return found
        except OSError as error:
            if is_last:
                raise InputError(f"{link} cannot be used: {error.strerror or error}") from None
        time.sleep(0.3)


def _once(link: Link) -> Survey:
    counts: dict[int, int] = {}
    if link.kind == "tcp":
        testers = [
            Tester(link._replace(port=port), None, 0) for port in ([link.port] if link.port else PORTS)
        ]
    else:
        # Twice, since nothing repeats an answer to a roll call that noise has taken.
        first, second = roll_call(link), roll_call(link)
        counts = {each: max(first.get(each, 0), second.get(each, 0)) for each in sorted(first | second)}
        testers = [Tester(link, address, 2) for address, count in counts.items() if count == 1]
    boards = []
    for tester in testers:
        with tester, suppress(RefusedError):
            boards.append({"link": str(tester.link), **tester.fetch("about")})
    return boards, {address: count for address, count in counts.items() if count > 1}
