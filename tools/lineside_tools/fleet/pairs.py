"""Keeps one unit of each hot-standby pair in service."""

import time
import tomllib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from lineside_boards.board_file import parse_board
from lineside_boards.client.tester import Tester
from lineside_boards.reading import InputError
from lineside_firmware.blocks import HotStandby
from lineside_firmware.maintenance.protocol import Nrc, RefusedError
from lineside_hal.ports import SECOND
from lineside_tools.bench.changing import POLL_S
from lineside_tools.fleet.results import Entry
from lineside_tools.fleet.service import is_held

ALONE = "none"
"""In the column `pair`, for a unit that has no partner."""
STEADY_S = 2 * HotStandby.FRESH_NS / SECOND + 0.5
"""A partner must have run for this long to have heard the unit in command, or to be reported lost."""
PATIENCE_S = 8
"""How long a partner that has just been put back may take to be ready."""

_PARTNER_PORT, _COMMAND_PORT, _NO_SPARE = "partner_idle", "in_command", "spare-lost"


def pair_of(entry: Entry, tester: Tester) -> str:
    """Return a name that a unit shares with its partner, or nothing for a board that is not of a pair.

    Units whose pair cannot be told apart all get the same name, which errs on the side of caution.
    """
    if entry.site.pair or not entry.about["version"]:
        return named_pair(entry)
    config = tester.text("config")
    if not _is_a_unit(config):
        return ""
    with suppress(InputError):
        for each in parse_board(config, entry.about["type"]).controllers.values():
            if name := getattr(each.params, "pair", ""):
                return f"unit of {name}"
    return f"type {entry.about['type']}"


def named_pair(entry: Entry) -> str:
    """Return the pair that the sheet gives."""
    name = entry.site.pair.casefold()
    return "" if name in ("", ALONE) else f"sheet {name}"


def is_in_command(status: Mapping[str, Any]) -> bool:
    return any(port["port"] == _COMMAND_PORT and port["value"] for port in status["ports"])


def require_partner(partners: Sequence[Entry]) -> None:
    if not partners:
        raise _uncovered(
            f"no partner of it answers. List both units in the sheet, or write {ALONE} in its column pair"
        )


def await_cover(entry: Entry, tester: Tester, partners: Sequence[Entry], wait_s: float) -> None:
    """Refuse unless the partners have run steadily, and the unit does not doubt that they could take over."""
    require_partner(partners)
    deadline, steady_since = time.monotonic() + PATIENCE_S, None
    while True:
        doubt = doubt_about(partners, tester, entry, wait_s) or _own_doubt(tester)
        now = time.monotonic()
        steady_since = None if doubt else steady_since or now
        if steady_since is not None and now - steady_since >= STEADY_S:
            return
        if doubt and now > deadline:
            raise _uncovered(doubt)
        time.sleep(POLL_S)


def doubt_about(partners: Sequence[Entry], tester: Tester, entry: Entry, wait_s: float) -> str:
    """Return why a partner cannot be counted on at this moment, or nothing if all can."""
    for partner in partners:
        if partner.site.cable == entry.site.cable:
            tester.hang_up()  # A serial port can be open only once.
        try:
            with partner.site.tester(wait_s) as other:
                about = other.fetch("about")
        except (RefusedError, InputError):
            return f"its partner {partner.site.name} does not answer"
        if is_held(about):
            return f"its partner {partner.site.name} is in maintenance"
        if about["state"] != "running":
            return f"its partner {partner.site.name} is in the state {about['state']}"
    return ""


def _own_doubt(tester: Tester) -> str:
    troubles = tester.fetch("status")["troubles"]
    is_lost = any(each["name"] == _NO_SPARE and each["active"] for each in troubles)
    return "it is in command, and says that its partner could not take over" if is_lost else ""


def _is_a_unit(config: str) -> bool:
    """Return whether a board file wires a partner's contact, under that name or another."""
    with suppress(tomllib.TOMLDecodeError, AttributeError):
        tables = tomllib.loads(config)
        renamed = (each.get("names", {}) for each in tables.get("controllers", {}).values())
        return any(_PARTNER_PORT in names for names in (tables.get("ports", {}), *renamed))
    return False


def _uncovered(cause: str) -> RefusedError:
    return RefusedError(f"it is a unit of a standby pair, and stays in service since {cause}", Nrc.CONDITIONS)
