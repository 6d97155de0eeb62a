"""The service's one way to the recorder and the trouble codes, from any of its threads."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from itertools import groupby

from lineside_boards.board import Board
from lineside_boards.boot.disk import cause
from lineside_boards.boot.home import Home
from lineside_boards.events.known import KnownEvents
from lineside_boards.maintenance.orders import SOURCE, Batch
from lineside_boards.maintenance.plan import Plan
from lineside_boards.recorder.recorder import CHANGES, EVENTS, Recorder, heading
from lineside_firmware.maintenance.protocol import RefusedError
from lineside_firmware.maintenance.troubles import Change, Entry, Troubles
from lineside_firmware.runtime import Event
from lineside_hal.ports import Nanos, from_s

CLEARED = "troubles-cleared"


class Journal:
    def __init__(
        self,
        plan: Plan,
        board: Board,
        home: Home | None,
        began: Nanos,
        clock: Callable[[], Nanos],
        show: Callable[[Event], None],
    ) -> None:
        self._clock, self._show = clock, show
        self._lock = threading.RLock()
        known = KnownEvents(board.controller_types())
        self._troubles = Troubles(known.find)
        self.listeners: list[Callable[[Event, Change], None]] = []
        """Each gets every new event in order, with what it did to the alarms."""
        self.failure = ""
        """Why the disk cannot be written, while it cannot."""
        setup, options = plan.setup, board.maintenance
        about = {
            "serial": plan.unit.serial,
            "type": plan.unit.type,
            "version": setup.version if setup else "",
        }
        self._recorder = Recorder(
            home.recorder if home else None,
            about | heading(board, setup.config if setup and board.controllers else "", began),
            known.has_code,
            capacity=round(options.recorder_mib * (1 << 20)),
            flush_ns=from_s(options.flush_s),
            clock=clock,
            disk=home.disk if home else None,
        )
        self._logged: set[str] = set()
        self.last_run: list[Event] = []
        """The events of the latest run on record."""
        history = self._recorder.history()
        if any(event.source not in board.controllers and not known.find(event.name) for _, event in history):
            # A controller has been taken off the board, or cannot run. Its stored codes must still be shown.
            known.add_all_installed()
        for _, events in groupby(history, key=lambda each: each[0]):
            self.last_run = [event for _, event in events]
            for event in self.last_run:
                self._count(event)
                if event.source == SOURCE:
                    self._logged.add(event.text)
            self._troubles.restarted()

    def take(self, batch: Batch) -> bool:
        """Return whether the recorder wants a checkpoint."""
        with self._lock:
            for record in batch.records:
                self._recorder.take(record)
            for event in batch.events:
                self._note(event, EVENTS)
            return self._recorder.wants_checkpoint

    def event(self, name: str, text: str, shown: bool = True) -> None:
        with self._lock:
            self._note(event := Event(self._clock(), SOURCE, name, text), EVENTS)
        if shown:
            self._show(event)

    def change(self, name: str, text: str) -> None:
        """Log a change that is about to be made. An OSError is to stop it, and leaves no record of it."""
        with self._lock:
            if self.failure:
                self.tend(at_once=True)
            try:
                self._note(event := Event(self._clock(), SOURCE, name, text), CHANGES, at_once=True)
            except OSError as error:
                self.event("recorder-failed", f"{name} could not be logged: {cause(error)}")
                self.failure = cause(error)
                raise
        self._show(event)

    @contextmanager
    def changing(self, name: str, *texts: str) -> Iterator[None]:
        """Log a change before the block makes it. If it then fails, the log says that too."""
        is_logged = False
        try:
            for text in texts:
                self.change(name, text)
                is_logged = True
            yield
        except (OSError, RefusedError) as error:
            if is_logged:
                self.changed("change-failed", f"{name} was not carried out: {cause(error)}")
            raise

    def changed(self, name: str, text: str) -> None:
        """Log what has already happened. If the disk fails, the record waits in memory."""
        try:
            self.change(name, text)
        except OSError:
            with self._lock:
                self._note(event := Event(self._clock(), SOURCE, name, text), CHANGES)
            self._show(event)

    def changed_once(self, name: str, text: str) -> None:
        """For what the launcher did, which every later start hears of again."""
        if text not in self._logged:
            self._logged.add(text)
            self.changed(name, text)

    def tend(self, at_once: bool = False) -> None:
        with self._lock:
            if not (at_once or self._recorder.is_due):
                return
            before, self.failure = self.failure, ""
            try:
                self._recorder.flush()
            except OSError as error:
                self.failure = cause(error)
            if self.failure and not before:
                self.event("recorder-failed", f"{self.failure}; the newest records wait in memory")
            elif before and not self.failure:
                self.event("recorder-working", "the recorder can write again")

    def troubles(self) -> list[Entry]:
        with self._lock:
            return deepcopy(list(self._troubles.entries.values()))

    def segments(self) -> dict[str, int]:
        with self._lock:
            return self._recorder.sizes()

    def segment(self, name: str) -> bytes | None:
        with self._lock:
            return self._recorder.read(name)

    def _note(self, event: Event, ring: str, at_once: bool = False) -> None:
        self._recorder.note(event, ring, at_once=at_once)
        change = self._count(event)
        for listener in self.listeners:
            listener(event, change)

    def _count(self, event: Event) -> Change:
        if event.name == CLEARED:
            self._troubles.clear()
        return self._troubles.note(event)
