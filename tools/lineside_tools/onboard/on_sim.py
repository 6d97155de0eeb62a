"""`lineside run` on the simulated back end: inputs from stdin, in real time, and output that never blocks."""

import os
import queue
import signal
import sys
import threading
from contextlib import ExitStack, closing, suppress

from lineside_boards.board_file import parse_board
from lineside_boards.boot.lifeline import Lifeline
from lineside_boards.maintenance.plan import Plan
from lineside_boards.maintenance.station import Station
from lineside_boards.reading import InputError
from lineside_firmware.runtime import Event
from lineside_hal.linux.writer import Writer
from lineside_hal.ports import Nanos
from lineside_hil.simulation.trace import Value
from lineside_tools.onboard import changes


def run(plan: Plan, duration_ns: Nanos | None, lifeline: Lifeline | None = None) -> None:
    board = bundled = plan.board()
    if plan.setup is not None and plan.setup.base != plan.setup.config:
        with suppress(InputError):
            bundled = parse_board(plan.setup.base, board.name)
    typed: queue.SimpleQueue[str | None] = queue.SimpleQueue()

    def read_stdin() -> None:
        # Unbuffered, because a thread that is blocked in a buffered read can hang the exit.
        with suppress(OSError), open(os.dup(0), "rb", buffering=0) as stdin:  # noqa: PTH123 - a descriptor
            while line := stdin.readline(4096):
                typed.put(line.decode(errors="replace"))

    def log(event: Event) -> None:
        events.write(changes.event_line(event))

    def show(at: Nanos, name: str, value: Value) -> None:
        rows.write(changes.row(at, name, value))

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: typed.put(None))
    with ExitStack() as stack:
        station = stack.enter_context(closing(Station(plan, board, 0, lifeline)))
        # After the service is forked, which then does not carry NumPy.
        from lineside_hil.rigs.live import run_live

        events = stack.enter_context(closing(Writer(2, "stderr", station.report)))
        rows = stack.enter_context(closing(Writer(1, "stdout", station.report)))
        station.start(lambda: typed.put(None), log)
        if sys.stdin is not None:
            threading.Thread(target=read_stdin, daemon=True).start()
        rows.write(changes.HEADER)
        run_live(board, typed, duration_ns, show, log, station.runtime, bundled)
