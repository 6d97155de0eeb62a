"""`lineside run` on the simulated back end: inputs from stdin, in real time."""

import os
import queue
import signal
import sys
import threading
from contextlib import closing, suppress

from lineside_boards.board_file import parse_board
from lineside_boards.boot.launcher import Lifeline
from lineside_boards.maintenance.plan import Plan
from lineside_boards.maintenance.station import Station
from lineside_boards.reading import InputError
from lineside_hal.ports import Nanos
from lineside_tools import changes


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

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: typed.put(None))
    with closing(Station(plan, board, 0, lifeline)) as station:
        # After the service is forked, which then does not carry NumPy.
        from lineside_hil.live import run_live

        station.start(lambda: typed.put(None), changes.print_event)
        if sys.stdin is not None:
            threading.Thread(target=read_stdin, daemon=True).start()
        show = changes.csv_printer(flush=True)
        run_live(board, typed, duration_ns, show, changes.print_event, station.runtime, bundled)
