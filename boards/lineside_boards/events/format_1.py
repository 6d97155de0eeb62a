"""Finds the facts of an event that is only a sentence, as every event was at format 1.

Such events are in older recordings and console histories, and come from boards that run an older release.
A controller that logs one of our alarms with `log(name, text)` gives one too. No other code looks
inside a sentence. The patterns are frozen, since they read what has already been written.
"""

import re
from collections.abc import Mapping

from lineside_boards import catalogue
from lineside_boards.events.devices import DEVICE_EVENTS
from lineside_hal.ports import EventText

_MOST_SEARCHED = 200
_BEFORE_COLON = "^[^:]*"


def _all(pattern: str | None, *names: str) -> dict[str, str | None]:
    return dict.fromkeys(names, pattern)


ALARMS: Mapping[str, Mapping[str, str | None]] = {
    "tren_tierra": _all(None, "alarm", "alarm-cleared", "power-alarm", "power-alarm-cleared")
    | _all(None, "no-number", "input-failed", "timed-out", "load-cut", "load-restored", "emergency"),
    "autopilot": _all(".*?(?= is | has )", "supply-fault", "supply-restored")
    | _all(None, "overspeed", "sd-fault", "energy-lost", "line-interrupted", "chronometry-fault")
    | _all(None, "cml-trip", "proof-failed", "ald-fault"),
    "train_detection": _all(
        _BEFORE_COLON, "head-failed", "head-restored", "count-disturbed", "count-restored"
    )
    | _all(_BEFORE_COLON, "channels-disagree", "channels-agree", "interlocking-lost", "interlocking-heard")
    | _all(None, "message-rejected", "arrangement-lost", "unit-lost", "unit-heard"),
    "cbtc": _all(_BEFORE_COLON, "peer-lost", "peer-heard", "point-stuck", "point-detected", "odometer-failed")
    | _all(_BEFORE_COLON, "odometer-restored", "platform-unsafe", "platform-safe")
    | _all(_BEFORE_COLON, "station-alarm", "station-normal")
    | _all(None, "spare-lost", "spare-ready", "train-silent", "protection-trip", "position-lost")
    | _all(None, "position-found", "balise-missed", "restrictions-lost"),
    "gsmr": _all(_BEFORE_COLON, "site-alarm", "site-normal")
    | _all(None, "modem-lost", "modem-ready", "modem-restarted", "network-lost", "network-found")
    | _all(None, "call-lost", "emergency-failed", "emergency-asked"),
}
"""Each system's alarms and their endings, with the pattern that finds the subject of any that has one."""

_OF_THE_BOARD = (
    _all(r"^[\w.-]*", *(each.name for each in DEVICE_EVENTS if each.subject))
    | _all(r"^\S*", "link-down", "link-up")
    | _all(r"^\w*", "telemetry-down", "telemetry-up")
)


def system_of(name: str) -> str | None:
    """Return the system that had an alarm or an ending of that name, if one did."""
    return next((system for system, names in ALARMS.items() if name in names), None)


def with_facts(name: str, text: str, source: str = "") -> EventText:
    """Return a sentence with its facts, which are worked out if it has none."""
    if isinstance(text, EventText):
        return text
    system = system_of(name)
    if system is None:
        return _found(text, _OF_THE_BOARD.get(name), text)
    # On a board with two controllers of one type, each began its sentences with its own name.
    own = text.removeprefix(f"{source}: ") if source and text.count(": ") > 1 else text
    how = catalogue.format_1(system, "SUBJECTS").get(name, ALARMS[system][name])
    if callable(how):
        facts = how(own[:_MOST_SEARCHED])
        return EventText(text, facts.subject, facts.arguments)
    return _found(text, how, own)


def _found(text: str, pattern: str | None, searched: str) -> EventText:
    found = re.search(pattern, searched[:_MOST_SEARCHED]) if pattern else None
    return EventText(text, found[0] if found else "")
