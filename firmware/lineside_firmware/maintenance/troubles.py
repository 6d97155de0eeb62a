"""Trouble codes. They are a summary of the event log, so a controller needs nothing but its `log`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

FAILING = 0x01
"""ISO 14229's testFailed."""
STORED = 0x28
"""Its confirmedDTC and testFailedSinceLastClear."""


class Trouble(NamedTuple):
    """A system lists these in `TROUBLES`, by event. A code never changes its meaning."""

    code: int
    ended_by: str = ""
    """The event that ends it. Without one, it is a moment and not a state."""
    subject: str = ""
    """A pattern that finds the same words in both events, where several can be up at once."""


RUNTIME = {
    "invalid-input": Trouble(0x010001, "running"),
    "overrun": Trouble(0x010002),
    "exception": Trouble(0x010003, "start-up"),
    "watchdog": Trouble(0x010004),
    "stalled": Trouble(0x010005),
    "service-lost": Trouble(0x010006),
    "no-checkpoint": Trouble(0x010007),
    "loop-lost": Trouble(0x010008),
    "launcher-lost": Trouble(0x010009),
    "rolled-back": Trouble(0x020001),
    "storage-damaged": Trouble(0x020002),
    "recorder-failed": Trouble(0x020003, "recorder-working"),
    "wrong-keys": Trouble(0x020004),
    "rescue": Trouble(0x020005, "shutdown"),
    "link-down": Trouble(0x020006, "link-up", r"^\S*"),
    "telemetry-down": Trouble(0x020007, "telemetry-up", r"^\w*"),
}
_AFRESH = ("start-up", "invalid-input", "overrun", "exception", "maintenance", "in-service")
"""After these the controllers are made anew, and will raise again whatever still holds."""


@dataclass
class Entry:
    name: str
    code: int
    count: int = 0
    last: str = ""
    active: dict[str, str] = field(default_factory=dict)
    """The text of each that has not ended, by its subject."""

    @property
    def status(self) -> int:
        return STORED | FAILING * bool(self.active)


class Troubles:
    """`board` has those of the runtime and the devices, and `controllers` those of the systems."""

    def __init__(self, board: Mapping[str, Trouble], controllers: Mapping[str, Trouble]) -> None:
        self.known = {**board, **controllers}
        self.entries: dict[str, Entry] = {}
        self._controllers = controllers

    def note(self, name: str, text: str) -> None:
        for entry in self.entries.values():
            trouble = self.known[entry.name]
            if name == trouble.ended_by or (name, trouble.ended_by) == ("rehearsing", "running"):
                entry.active.pop(_subject(trouble, text), None)
            elif name in _AFRESH and entry.name in self._controllers:
                entry.active.clear()
        if name in self.known:
            trouble = self.known[name]
            entry = self.entries.setdefault(name, Entry(name, trouble.code))
            entry.count, entry.last = entry.count + 1, text
            if trouble.ended_by:
                entry.active[_subject(trouble, text)] = text

    def active(self) -> list[tuple[str, str]]:
        """The name and the text of each that has not ended."""
        return [(entry.name, text) for entry in self.entries.values() for text in entry.active.values()]

    def restarted(self) -> None:
        for entry in self.entries.values():
            entry.active.clear()

    def clear(self) -> None:
        """What is still failing stays."""
        self.entries = {name: entry for name, entry in self.entries.items() if entry.active}
        for entry in self.entries.values():
            entry.count = len(entry.active)


def _subject(trouble: Trouble, text: str) -> str:
    found = re.search(trouble.subject, text)
    return found[0] if found else ""
