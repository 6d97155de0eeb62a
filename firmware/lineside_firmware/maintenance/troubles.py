"""A board's alarms and trouble codes, which are a summary of its event log."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from lineside_firmware.runtime.events import Event, EventType, Priority
from lineside_firmware.runtime.loop import STANDS_FOR, TRIPS
from lineside_hal.ports import EventText

FAILING = 0x01
"""ISO 14229's testFailed."""
STORED = 0x28
"""Its confirmedDTC and testFailedSinceLastClear."""


class AlarmKey(NamedTuple):
    """What tells one active alarm of a board from another."""

    name: str
    controller: str
    subject: str


class Change(NamedTuple):
    """What one event did to a board's alarms."""

    key: AlarmKey
    raised: Literal["lasting", "momentary"] | None
    ended: tuple[AlarmKey, ...]


@dataclass
class Entry:
    """One stored trouble code."""

    name: str
    code: int
    priority: Priority | None
    ended_by: str | None
    count: int = 0
    last: str = ""
    active: dict[AlarmKey, Event] = field(default_factory=dict)
    """The event that raised each alarm which has not ended."""

    @property
    def status(self) -> int:
        return STORED | FAILING * bool(self.active)

    @property
    def active_texts(self) -> list[str]:
        return [event.text for event in self.active.values()]


class Troubles:
    """Works out which of a board's alarms are active. `find` gives the declaration of an event's name."""

    def __init__(self, find: Callable[[str], EventType | None]) -> None:
        self.entries: dict[str, Entry] = {}
        self._find = find

    def note(self, event: Event) -> Change:
        """An alarm that is logged again is still one alarm, but new words replace the old."""
        facts = EventText.of(event.text)
        key = AlarmKey(event.name, facts.controller, facts.subject)
        ended = self._end_by(key)
        declared = self._find(event.name)
        if declared is None or not declared.is_alarm:
            return Change(key, None, ended)
        if declared.code is None:
            return Change(key, "momentary", ended)
        entry = Entry(event.name, declared.code, declared.priority, declared.ended_by)
        entry = self.entries.setdefault(event.name, entry)
        entry.count, entry.last = entry.count + 1, event.text
        if declared.ended_by is None:
            return Change(key, "momentary", ended)
        before = entry.active.get(key)
        if before is not None and before.text == event.text:
            return Change(key, None, ended)
        entry.active[key] = event
        return Change(key, "lasting", ended if before is None else (*ended, key))

    def active(self) -> list[Event]:
        """Return the event that raised each alarm which has not ended."""
        return [event for entry in self.entries.values() for event in entry.active.values()]

    def restarted(self) -> None:
        for entry in self.entries.values():
            entry.active.clear()

    def clear(self) -> None:
        """Forget the stored codes, but for those that are still failing."""
        self.entries = {name: entry for name, entry in self.entries.items() if entry.active}
        for entry in self.entries.values():
            entry.count = len(entry.active)

    def _end_by(self, event: AlarmKey) -> tuple[AlarmKey, ...]:
        """End the alarms that an event ends, and return them."""
        ended: list[AlarmKey] = []
        is_trip = event.name in TRIPS and not event.controller
        for entry in self.entries.values():
            if entry.ended_by == STANDS_FOR.get(event.name, event.name):
                ended += [key for key in [event._replace(name=entry.name)] if key in entry.active]
            elif is_trip:
                ended += [key for key in entry.active if key.controller]
        for key in ended:
            del self.entries[key.name].active[key]
        return tuple(ended)
