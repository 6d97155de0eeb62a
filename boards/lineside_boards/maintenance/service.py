"""The service's process. It lives as long as the loop's does, and a moment more to finish the record."""

import os
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection

from lineside_boards.boot.home import Home
from lineside_boards.boot.slots import Role
from lineside_boards.maintenance.changes import Changes
from lineside_boards.maintenance.commands import Commands
from lineside_boards.maintenance.journal import Journal
from lineside_boards.maintenance.links.listeners import Listener
from lineside_boards.maintenance.orders import Batch, Order
from lineside_boards.maintenance.parts import Parts
from lineside_boards.maintenance.plan import Plan
from lineside_boards.maintenance.reads import Reads
from lineside_boards.maintenance.trial import Judge
from lineside_boards.maintenance.view import View
from lineside_boards.recorder.tap import Checkpoint
from lineside_firmware.maintenance.access import ATTEMPTS, Gate
from lineside_firmware.maintenance.server import Server, Session
from lineside_hal.ports import Nanos

WRONG_KEYS = "wrong-keys"
TICK_S = 0.1
FIRST_CYCLE_S = 10
"""The links wait this long for the loop, so that a tester's first answer is not that nothing is known."""


class Service:
    def __init__(
        self, plan: Plan, home: Home | None, began: Nanos, order: Callable[[Order, object], None]
    ) -> None:
        board = plan.board()
        view = View(board, began)
        journal = Journal(plan, board, home, began, lambda: view.now, partial(order, Order.SHOW))
        self.parts = parts = Parts(plan, board, home, view, journal, order)
        self._reporter = None
        if board.telemetry.packages():
            from lineside_boards.telemetry.reporter import Reporter

            self._reporter = Reporter(parts)
        key = bytes.fromhex(plan.unit.site_key) or None
        gate = Gate(key, time.monotonic_ns(), self._barred, home.count(WRONG_KEYS) if home else 0)
        self._commands = Commands(parts)
        self._server = Server(Reads(parts), Changes(parts, self._commands), gate, time.monotonic_ns)
        self._one_at_a_time = threading.Lock()
        self._asked = self._stalled = False
        self._listen_by: float | None = time.monotonic() + FIRST_CYCLE_S
        trial = parts.slots().trial
        self._judge = Judge(parts, trial) if trial and plan.role is Role.TRIAL else None
        self._log_outcomes()
        if plan.role is Role.RESCUE and plan.setup is not None:
            journal.event("rescue", f"version {plan.setup.version} cannot run, so only this service does")

    def handle(self, session: Session, request: bytes, pending: Callable[[bytes], None]) -> bytes | None:
        with self._one_at_a_time:
            return self._server.handle(session, request, pending)

    def take(self, batch: Batch) -> None:
        self.parts.view.take(batch)
        self._commands.take(batch)
        self._asked &= not any(isinstance(record, Checkpoint) for record in batch.records)
        if self.parts.journal.take(batch) and not self._asked:
            self._asked = True
            self.parts.order(Order.CHECKPOINT, None)

    def tend(self) -> None:
        parts = self.parts
        if self._listen_by is not None and (parts.view.cycles or time.monotonic() > self._listen_by):
            self._listen()
        stalled, self._stalled = self._stalled, parts.view.state == "stalled"
        if self._stalled and not stalled:
            parts.journal.event("stalled", "the control loop has stopped cycling", shown=False)
            if self._judge is None:
                parts.order(Order.TELL_LAUNCHER, ("failed", "the control loop stopped cycling"))
        if self._judge is not None:
            self._judge.tend()
            if self._judge.over:
                self._judge = None
                self._log_outcomes()
        parts.journal.tend()
        if self._reporter is not None and self._listen_by is None:
            self._reporter.tend()

    def close(self) -> None:
        self.parts.journal.tend(last=True)
        if self._reporter is not None:
            self._reporter.close()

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
            self.parts.journal.change_once(outcome.event, f"{outcome.text} (outcome {outcome.number})")

    def _barred(self, failures: int) -> None:
        assert self.parts.home is not None
        self.parts.home.set_count(WRONG_KEYS, min(failures, ATTEMPTS))
        # Ever more rarely, so that guessing cannot push other events out of the log.
        if failures == ATTEMPTS or failures.bit_count() == 1:
            self.parts.journal.event(WRONG_KEYS, f"{failures} wrong keys in a row")

    def _linked(self, listener: Listener) -> None:
        if listener.error is not None:
            self.parts.journal.event("link-down", f"{listener.link} is not open: {listener.error}")
        elif listener.has_failed:
            self.parts.journal.event("link-up", f"{listener.link} is open")
        else:
            with suppress(OSError):
                os.write(2, f"The maintenance service is at {listener.link}\n".encode(errors="replace"))


def serve(pipe: Connection, plan: Plan, began: Nanos) -> None:
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    with suppress(AttributeError, OSError):
        os.nice(5)
    sending = threading.Lock()

    def order(what: Order, detail: object) -> None:
        with sending, suppress(OSError):
            pipe.send((what, detail))

    service = Service(plan, Home(plan.folder) if plan.folder else None, began, order)
    try:
        while True:
            try:
                batch = pipe.recv() if pipe.poll(TICK_S) else None
            except (EOFError, OSError):
                return
            if batch is not None:
                service.take(batch)
            # Not while behind, when the loop would seem to have stalled.
            if batch is None or not pipe.poll():
                service.tend()
    finally:
        service.close()
