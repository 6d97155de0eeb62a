"""The service's process. It lives as long as the loop's does, and a moment more to finish the record."""

import os
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection

from lineside_boards.boot import processes
from lineside_boards.boot.home import Home
from lineside_boards.boot.slots import Role
from lineside_boards.maintenance.changes import Changes
from lineside_boards.maintenance.commands import Commands
from lineside_boards.maintenance.examining import Examining
from lineside_boards.maintenance.journal import Journal
from lineside_boards.maintenance.links.listeners import Listener
from lineside_boards.maintenance.orders import Batch, Order
from lineside_boards.maintenance.parts import Parts
from lineside_boards.maintenance.plan import Plan
from lineside_boards.maintenance.prepared_seeds import SeedFile
from lineside_boards.maintenance.reads import Reads
from lineside_boards.maintenance.trial import Judge
from lineside_boards.maintenance.view import View
from lineside_boards.recorder.tap import Checkpoint, Mode
from lineside_firmware.maintenance.access import ATTEMPTS, Gate
from lineside_firmware.maintenance.server import Server, Session
from lineside_hal.ports import SECOND, EventText, Nanos

WRONG_KEYS = "wrong-keys"
LOOP_LOST = "loop-lost"
LOOP_LOST_TEXT = "the control loop's process ended without shutting down"
THIS_LOOP = {"loop": "this"}
"""The arguments that tell the loss of this run's loop from news of the last run's."""
GAP_TEXT = (
    "the last run's record has no end: the power, a process or the disk failed, so events may be missing"
)
TICK_S = 0.1
RETRY_S = 1
"""Between tries to store what the disk has refused."""
ACKNOWLEDGE_S = 0.5
"""The loop's process hears this often that its batches are being taken."""
FIRST_CYCLE_S = 10
"""The links wait this long for the loop, so that a tester's first answer is not that nothing is known."""


class Service:
    def __init__(
        self, plan: Plan, home: Home | None, began: Nanos, order: Callable[[Order, object], None]
    ) -> None:
        board = plan.board()
        view = View(board, began, plan.is_stepped)
        journal = Journal(plan, board, home, began, lambda: view.now, partial(order, Order.SHOW))
        self.parts = parts = Parts(plan, board, home, view, journal, order)
        self._reporter = None
        if board.telemetry.packages():
            from lineside_boards.maintenance.reporter import Reporter

            self._reporter = Reporter(parts)
        key = bytes.fromhex(parts.unit.site_key)
        failures, seeds = (home.count(WRONG_KEYS), SeedFile(home, key)) if home else (0, None)
        gate = Gate(key or None, time.monotonic_ns(), self._barred, failures, seeds)
        self._commands = Commands(parts)
        reads, changes = Reads(parts, Examining(parts, self._pause)), Changes(parts, self._commands, gate)
        self._forcing = changes.forcing
        self._server = Server(reads, changes, gate, time.monotonic_ns)
        self._one_at_a_time = threading.Lock()
        self._asked = self._stalled = False
        self._listen_by: float | None = time.monotonic() + FIRST_CYCLE_S
        self._tended_at = self._retry_at = time.monotonic()
        self._silent_s = 0.0
        """How long the service has listened since the loop's last record."""
        trial = parts.slots().trial
        self._judge = Judge(parts, trial) if trial and trial.begun and plan.role is Role.TRIAL else None
        self._log_start()

    def handle(self, session: Session, request: bytes, pending: Callable[[bytes], None]) -> bytes | None:
        with self._one_at_a_time:
            answer = self._server.handle(session, request, pending)
            self._forcing.note_request(session, request)
            return answer

    def take(self, batch: Batch) -> None:
        self.parts.view.take(batch)
        self._commands.take(batch)
        if batch.records:
            self._silent_s = 0
        self._asked &= not any(isinstance(record, Checkpoint) for record in batch.records)
        if self.parts.journal.take(batch) and not self._asked:
            self._asked = True
            self.parts.order(Order.CHECKPOINT, None)

    def tend(self) -> None:
        parts = self.parts
        if self._listen_by is not None and (parts.view.cycles or time.monotonic() > self._listen_by):
            self._finish_interrupted_changes()
            self._listen()
        self._watch_loop()
        if time.monotonic() >= self._retry_at:
            self._retry_at = time.monotonic() + RETRY_S
            self._retry_writes()
        if self._judge is not None:
            self._judge.tend()
            if self._judge.over:
                self._judge = None
                self._log_outcomes()
        parts.journal.tend()
        if self._reporter is not None and self._listen_by is None:
            self._reporter.tend()

    def note_loop_ended(self) -> None:
        """Store a trouble code, unless the loop had shut down in order."""
        view = self.parts.view
        if view.cycles and view.mode is not Mode.STOPPED:
            self.parts.journal.event(LOOP_LOST, EventText(LOOP_LOST_TEXT, arguments=THIS_LOOP), shown=False)
            processes.tell(f"{LOOP_LOST}: {LOOP_LOST_TEXT}")

    def close(self) -> None:
        self._retry_writes()
        self.parts.journal.tend(at_once=True)
        if self._reporter is not None:
            self._reporter.close()

    def _pause(self, seconds: float) -> None:
        """Sleep in the middle of a request, and let other testers be served meanwhile."""
        self._one_at_a_time.release()
        try:
            time.sleep(seconds)
        finally:
            self._one_at_a_time.acquire()

    def _log_start(self) -> None:
        """Log what happened before this start."""
        plan, journal = self.parts.plan, self.parts.journal
        self._log_outcomes()
        # The last service has logged it, unless it was killed too or could not write.
        is_loss_logged = any(
            (event.name, event.arguments) == (LOOP_LOST, THIS_LOOP) for event in journal.last_run
        )
        has_shut_down = any(event.name == "shutdown" for event in journal.last_run)
        if journal.last_run and not (has_shut_down or is_loss_logged):
            journal.event("record-gap", GAP_TEXT, shown=False)
        if plan.handover.loop_killed and not is_loss_logged:
            journal.event(LOOP_LOST, f"the last control loop did not shut down: {plan.handover.loop_killed}")
        if plan.is_retired:
            journal.event(
                "retired-key", "the bundle is not signed with the board's key, so it stays out of service"
            )
        if plan.role is Role.RESCUE and plan.setup is not None:
            text = f"version {plan.setup.version} cannot run, so only this service does"
            journal.event("rescue", ": ".join(filter(None, (text, plan.handover.rescue_reason))))

    def _finish_interrupted_changes(self) -> None:
        """A service that this one replaces may have stored a change, and ended before it told the loop."""
        parts = self.parts
        if parts.home is None or self._judge is not None:
            return
        parts.home.prepare_to_hold()
        if parts.slots().trial is not None:
            parts.order(Order.RESTART, None)
        elif parts.home.held:
            parts.order(Order.MODE, Mode.MAINTENANCE)

    def _watch_loop(self) -> None:
        """Log a stall. A time in which the service itself did not run says nothing about the loop."""
        parts, now = self.parts, time.monotonic()
        self._silent_s += min(now - self._tended_at, 2 * TICK_S)
        self._tended_at = now
        was_stalled = self._stalled
        self._stalled = parts.view.state == "stalled" and self._silent_s >= parts.view.stall_ns / SECOND
        if self._stalled and not was_stalled:
            parts.journal.event("stalled", "the control loop has stopped cycling", shown=False)
            if self._judge is None:
                parts.order(Order.TELL_LAUNCHER, ("failed", "the control loop stopped cycling"))

    def _retry_writes(self) -> None:
        """Store what is in force but not on the disk: kept commands, and a rollback."""
        self._commands.store()
        # Not during a request, which may be filling the slot that a rollback empties.
        if self.parts.plan.rollback is not None and self._one_at_a_time.acquire(blocking=False):
            try:
                self.parts.store.record_rollback()
            finally:
                self._one_at_a_time.release()

    def _listen(self) -> None:
        self._listen_by = None
        plan = self.parts.plan
        for link in self.parts.board.maintenance.links(plan.links):
            self.parts.listeners.append(
                listener := Listener(link, plan.unit.address, self.handle, self._linked)
            )
            listener.start()

    def _log_outcomes(self) -> None:
        for outcome in self.parts.slots().outcomes:
            self.parts.journal.changed_once(outcome.event, f"{outcome.text} (outcome {outcome.number})")

    def _barred(self, failures: int) -> None:
        assert self.parts.home is not None
        self.parts.home.set_count(WRONG_KEYS, min(failures, ATTEMPTS))
        # Ever more rarely, so that guessing cannot push other events out of the log.
        if failures == ATTEMPTS or failures.bit_count() == 1:
            self.parts.journal.event(WRONG_KEYS, f"{failures} wrong keys in a row")

    def _linked(self, listener: Listener) -> None:
        link = str(listener.link)
        if listener.error is not None:
            self.parts.journal.event("link-down", EventText(f"{link} is not open: {listener.error}", link))
        elif listener.has_failed:
            self.parts.journal.event("link-up", EventText(f"{link} is open", link))
        else:
            processes.tell(f"The maintenance service is at {listener.link}")


def serve(pipe: Connection, plan: Plan, began: Nanos) -> None:
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    with suppress(AttributeError, OSError):
        os.nice(5)
    processes.wake_when_orphaned()
    sending = threading.Lock()

    def order(what: Order, detail: object) -> None:
        with sending, suppress(OSError):
            pipe.send((what, detail))

    service = Service(plan, Home(plan.folder) if plan.folder else None, began, order)
    taken, acknowledge_at = 0, 0.0
    try:
        while True:
            try:
                batch = pipe.recv() if pipe.poll(TICK_S) else None
            except (EOFError, OSError):
                service.note_loop_ended()
                return
            if batch is not None:
                service.take(batch)
                taken += 1
            # Events at once, or a service that replaced this one would be sent them again.
            if taken and (time.monotonic() >= acknowledge_at or (batch is not None and batch.events)):
                order(Order.TAKEN, taken)
                taken, acknowledge_at = 0, time.monotonic() + ACKNOWLEDGE_S
            # Not while behind, when the loop would seem to have stalled.
            if batch is None or not pipe.poll():
                service.tend()
    finally:
        service.close()
