"""The store-and-forward queue. It holds the newest events, sent or not, so that any can be sent again."""

import secrets
import threading
from collections import deque
from contextlib import suppress
from itertools import islice
from typing import Any

from lineside_boards.boot.home import BULK_MARGIN
from lineside_boards.boot.sealed import Sealed
from lineside_boards.telemetry.alarms import AlarmIds
from lineside_boards.telemetry.messages import MAX_ALARMS, MAX_ENDS, Event, Raised, fit
from lineside_firmware.maintenance.troubles import Change
from lineside_firmware.runtime import Event as Logged

MOST_WITH_ARGUMENTS = 1000
"""A state that lists more alarms leaves out their arguments, so that it stays within its size."""


class Outbox:
    """Any thread may `add`. `spool` keeps what the broker has not had through a restart."""

    def __init__(self, capacity: int, spool: Sealed | None = None) -> None:
        self.run = secrets.token_hex(8)
        self.newest = self.delivered = self.dropped = 0
        self._events: deque[Event] = deque(maxlen=capacity)
        self._alarms = AlarmIds()
        self._lock = threading.Lock()
        self._spool, self._spooled = spool, range(0)
        with suppress(OSError, ValueError, KeyError, TypeError):
            record = spool.read().record if spool else None
            for event in [Event.model_validate(each) for each in record["events"]] if record else ():
                self._append(event.model_copy(update={"run": self.run, "number": self.newest + 1}))
            self._spooled = self.waiting

    @property
    def waiting(self) -> range:
        """The numbers of those that the broker has not acknowledged."""
        return range(self.delivered + 1, self.newest + 1)

    def add(self, time: float, event: Logged, change: Change) -> None:
        """`change` is what the event did to the board's alarms."""
        with self._lock:
            number = self.newest + 1
            raised = Raised.of(f"{self.run}-{number}", time, event.name, event.text)
            alarm, ends = self._alarms.note(raised, change)
            keys: dict[str, Any] = dict(raised) | {"alarm": alarm, "ends": ends[:MAX_ENDS]}
            self._append(Event(format=1, run=self.run, number=number, source=fit(event.source, 100), **keys))

    def summary(self) -> tuple[tuple[Raised, ...], int, int]:
        """Return the active alarms, and the oldest and newest numbers, all of one moment."""
        with self._lock:
            alarms = self._alarms.active[:MAX_ALARMS]
            if len(alarms) > MOST_WITH_ARGUMENTS:
                alarms = tuple(each.model_copy(update={"arguments": {}}) for each in alarms)
            return alarms, self._oldest, self.newest

    def read(self, first: int, count: int) -> list[Event]:
        with self._lock:
            skipped = max(0, first - self._oldest)
            return list(islice(self._events, skipped, skipped + count))

    def acknowledge(self, number: int) -> None:
        with self._lock:
            self.delivered = max(self.delivered, number)

    def save(self) -> None:
        """It writes only if that would change what a restart finds. A failing disk is the recorder's news."""
        waiting = self.waiting
        if self._spool is not None and waiting != self._spooled:
            with suppress(OSError):
                events = [each.model_dump() for each in self.read(waiting.start, len(waiting))]
                # An empty list needs no margin: it frees room, and stops a restart sending the old one again.
                if self._spool.write({"events": events}, margin=BULK_MARGIN if events else None):
                    self._spooled = waiting

    @property
    def _oldest(self) -> int:
        return self.newest - len(self._events) + 1

    def _append(self, event: Event) -> None:
        self._events.append(event)
        self.newest = event.number
        if self.delivered < (gone := self._oldest - 1):
            self.dropped += gone - self.delivered
            self.delivered = gone
