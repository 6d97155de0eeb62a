"""The maintenance service as the control loop sees it: a queue to fill, and a few orders to obey.

The service is another process, so no link, disk or flood of requests can take the interpreter from the loop.
"""

import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from lineside_boards.board import Board
from lineside_boards.boot.home import Home
from lineside_boards.boot.lifeline import Lifeline
from lineside_boards.boot.slots import Role
from lineside_boards.events.known import KnownEvents
from lineside_boards.maintenance import commands
from lineside_boards.maintenance.examiner import Examiner
from lineside_boards.maintenance.force_timer import ForceTimer
from lineside_boards.maintenance.orders import SOURCE, Batch, Order
from lineside_boards.maintenance.plan import Plan
from lineside_boards.maintenance.service_process import CLOSE_S, ServiceProcess
from lineside_boards.recorder import values
from lineside_boards.recorder.tap import Mode, Record, Tap
from lineside_firmware.maintenance.troubles import Troubles
from lineside_firmware.runtime import Event
from lineside_firmware.runtime.loop import SOURCE as RUNTIME
from lineside_hal.image import CommandPort, Image, Inbox, unproved_outputs
from lineside_hal.ports import SECOND, Nanos, Watchdog

BACKLOG = 100_000
"""Records that wait for the service. Beyond this the recording has a gap."""
BATCH = 100
EVERY_S = 0.1
WATCH_S = 0.25


class Station:
    """Make it before any thread starts, so that the service can be forked and need not import everything."""

    def __init__(self, plan: Plan, board: Board, began: Nanos, lifeline: Lifeline | None = None) -> None:
        self._plan, self._board, self._began, self._lifeline = plan, board, began, lifeline
        self._kinds = {name: spec.kind for name, spec in board.specs().items()}
        held = plan.role is not Role.CURRENT or (plan.folder is not None and Home(plan.folder).held)
        self._mode = Mode.TRIAL if plan.role is Role.TRIAL else Mode.MAINTENANCE if held else Mode.IN_SERVICE
        self._kept = commands.read_kept(Home(plan.folder) if plan.folder else None, self._kinds)
        self._command_ports: dict[str, CommandPort] = {}
        self._commands: deque[tuple[str, str]] = deque()
        self._records: deque[Record] = deque()
        self._events: deque[Event] = deque(maxlen=BACKLOG)
        self._troubles = Troubles(KnownEvents(board.controller_types()).find)
        self._tap: Tap | None = None
        self._force_timer = ForceTimer(board.overrun_ns, self._log_from_loop)
        self._examiner = Examiner(board)
        self._silent_bulk: list[Inbox] = []
        """The inputs that are not recorded, until anything has come in at one of them."""
        self._has_had_bulk = False
        self._cause: Event | None = None
        self._unbroken = self._wants_checkpoint = self._closing = self._warned = False
        self._alive_at: Nanos = 0
        self._skew_ns = time.monotonic_ns() - began
        self._courier = threading.Thread(target=self._carry, name="courier", daemon=True)
        self._is_service_new = False
        self._service = ServiceProcess(plan, began, lifeline)

    def start(self, stop: Callable[[], None], show: Callable[[Event], None]) -> None:
        """`stop` ends the board's process. `show` prints an event of the service's. Neither may block."""
        self._stop, self._show = stop, show
        self._courier.start()
        threading.Thread(target=self._watch, name="watcher", daemon=True).start()

    def keep(self, kept: Mapping[str, str]) -> None:
        """Start with what the ports for commands had kept, where a rig holds that in place of a home."""
        self._kept |= kept

    def runtime(
        self, image: Image, clock: Callable[[], Nanos], watchdog: Watchdog, log: Callable[[Event], None]
    ) -> "Station":
        """In place of `Board.runtime`. The simulator calls it again after a reset."""

        def both(event: Event) -> None:
            self.note(event)
            log(event)

        self._clock, self._watchdog, self._unbroken, self._log = clock, watchdog, False, both
        if self._tap is None:
            self._skew_ns = time.monotonic_ns() - clock()
            self._command_ports = {
                name: port for name, port in image.ports.items() if isinstance(port, CommandPort)
            }
            for name, port in self._command_ports.items():
                port.kept = self._kept[name]
            bulk = (image.ports[name] for name in self._board.unrecorded())
            self._silent_bulk = [port for port in bulk if isinstance(port, Inbox)]
            self._tap = Tap(self._board, image, clock, self, both, self._emit)
        else:
            self.note(Event(clock(), SOURCE, "watchdog", "the watchdog reset the board"))
            self._tap.boot()
        return self

    def cycle(self, now: Nanos) -> Nanos:
        tap = self._tap
        assert tap is not None
        if self._plan.is_stepped:
            self._skew_ns = time.monotonic_ns() - now
            # A stepped loop can outrun the service, and it loses nothing by waiting.
            while len(self._records) > BACKLOG // 10 and not self._closing:
                time.sleep(EVERY_S)
        if not self._unbroken and len(self._records) < BACKLOG // 2:
            self._unbroken = True
            self._checkpoint(tap, follows=False)
        if tap.mode is not self._mode:
            tap.switch(self._mode)
        while self._commands:
            port, command = self._commands.popleft()
            self._command_ports[port].post(command)
        self._force_timer.before_cycle(tap, now)
        due = self._force_timer.next_cycle(now, tap.cycle(now))
        due = self._examiner.after_cycle(tap, self._clock, now, due)
        if self._silent_bulk and any(port.received for port in self._silent_bulk):
            self._silent_bulk, self._has_had_bulk = [], True
        if self._wants_checkpoint and self._unbroken:
            self._checkpoint(tap, follows=True)
        return due

    def stop(self) -> None:
        assert self._tap is not None
        self._tap.switch(Mode.STOPPED)

    def feed(self) -> None:
        self._watchdog.feed()
        if self._lifeline is not None and (now := time.monotonic_ns()) >= self._alive_at:
            board = self._board
            self._alive_at = now + min(
                SECOND // 4, (board.watchdog_ns - board.period_ns - board.overrun_ns) // 4
            )
            self._lifeline.say("alive", f"{board.watchdog_ns / SECOND:g}")

    def note(self, event: Event) -> None:
        self._events.append(event)
        if event.source == RUNTIME:
            self._cause = event
        if self._lifeline is not None and event.source not in self._board.controllers:
            self._lifeline.say("status", f"{event.name}: {event.text}")
            if event.name == "exception":
                self._lifeline.say("failed", event.text)

    def report(self, name: str, text: str) -> None:
        """Log and print an event about the board's processes or their output, from any thread."""
        self.note(event := Event(time.monotonic_ns() - self._skew_ns, SOURCE, name, text))
        self._show(event)

    def wait_for_service(self, limit_s: float) -> None:
        """Wait until the service has all that was recorded. The loop must not be cycling meanwhile."""
        for _ in range(round(limit_s / EVERY_S)):
            if not (self._records or self._events) and self._service.has_taken_all:
                return
            time.sleep(EVERY_S)

    def close(self) -> None:
        """Wait for the last records to reach the disk."""
        self._closing = True
        if self._courier.is_alive():
            self._courier.join(CLOSE_S)
        self._service.close(is_pipe_idle=not self._courier.is_alive())

    def _log_from_loop(self, name: str, text: str) -> None:
        self._log(Event(self._clock(), SOURCE, name, text))

    def _emit(self, record: Record) -> None:
        self._unbroken &= len(self._records) < BACKLOG
        if self._unbroken:
            self._records.append(record)

    def _checkpoint(self, tap: Tap, follows: bool) -> None:
        self._wants_checkpoint = False
        if (problem := tap.checkpoint(follows)) and not self._warned:
            self._warned = True
            text = f"{problem}, so a replay must begin at the start of the run"
            self.note(Event(self._clock(), SOURCE, "no-checkpoint", text))

    def _watch(self) -> None:
        """Watch the other two processes. The courier cannot, since a service that hangs blocks it."""
        while not self._closing:
            self._service.watch(WATCH_S)
            if self._lifeline is not None and self._lifeline.is_cut:
                self.report("launcher-lost", "the launcher has ended, so the board stops")
                self._stop()  # Or the next launcher would find the board's home in use.
                return
            time.sleep(WATCH_S)

    def _carry(self) -> None:
        while True:
            try:
                while not self._closing:
                    self._obey_orders(EVERY_S)
                    self._send()
                self._send()
                return
            except (EOFError, OSError):
                if self._closing:
                    return
            self._replace_service()

    def _replace_service(self) -> None:
        """The loop runs on meanwhile, in the mode that it was in."""
        self._force_timer.end_any("the maintenance service ended")
        self._examiner.order(None)
        end, self._is_service_new = self._service.bury(), False
        if self._cause is not None:
            missed = self._service.missed_events()
            self._events.extendleft(reversed(missed))
            self.note(self._cause)  # The new service must know what state the loop is in.
            for event in self._troubles.active():
                # And what is still wrong, which no controller will say again.
                if event.name != self._cause.name and event not in missed:
                    self._events.appendleft(event._replace(at=self._clock(), source=SOURCE))
            self.report("service-lost", f"the maintenance service {end}, and is starting again")
        time.sleep(1)
        self._unbroken = False
        if sys.platform == "linux":
            # A new process would otherwise do all its importing at this thread's real-time priority.
            policy, priority = os.sched_getscheduler(0), os.sched_getparam(0)
            with suppress(OSError):
                os.sched_setscheduler(0, policy | os.SCHED_RESET_ON_FORK, priority)
        # The first service has logged how the last loop ended.
        plan = replace(self._plan, handover=self._plan.handover._replace(loop_killed=""))
        while not (self._closing or self._is_service_new):
            try:
                self._service = ServiceProcess(plan, self._began, self._lifeline)
                self._is_service_new = True
            except OSError:
                time.sleep(1)

    def _obey_orders(self, wait_s: float) -> None:
        for order, detail in self._service.orders(wait_s):
            self._obey(order, detail)

    def _obey(self, order: Order, detail: Any) -> None:
        match order:
            case Order.MODE:
                self._mode = detail
            case Order.CHECKPOINT:
                self._wants_checkpoint = True
            case Order.SHOW:
                self._show(detail)
            case Order.COMMAND:
                self._commands += ((port, detail.line) for port in detail.takers)
            case Order.FORCE:
                self._force_timer.order(detail)
            case Order.EXAMINE:
                self._examiner.order(detail)
            case Order.RESTART:
                self._stop()
            case Order.TELL_LAUNCHER if self._lifeline is not None:
                self._lifeline.say(*detail)

    def _send(self) -> None:
        """In small batches, since nothing else runs while one is pickled."""
        while self._records or self._events:
            records = [
                values.storable(self._kinds, self._records.popleft())
                for _ in range(min(BATCH, len(self._records)))
            ]
            events = [self._events.popleft() for _ in range(min(BATCH, len(self._events)))]
            for event in events:
                self._troubles.note(event)
            kept = (
                {name: port.kept for name, port in self._command_ports.items()}
                if self._is_service_new
                else None
            )
            self._is_service_new = False
            sent_at = None if self._records else time.monotonic_ns()
            unproved = tuple(unproved_outputs(self._tap.ports)) if self._tap else ()
            batch = Batch(
                records,
                events,
                sent_at,
                self._skew_ns,
                kept or None,
                unproved,
                force_end=self._force_timer.ended,
                examination=self._examiner.found,
                has_had_bulk=self._has_had_bulk,
            )
            self._service.send(batch)
            if self._records or self._events:
                self._obey_orders(0)
