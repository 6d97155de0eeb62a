"""`lineside run` on the Linux back end: signals, priority, and output that never blocks the loop."""

import signal
import time
from contextlib import ExitStack, closing

from lineside_boards.board import Board
from lineside_boards.board_file import dump_board
from lineside_boards.boot.lifeline import Lifeline
from lineside_boards.linux.process import SOURCE, Process
from lineside_boards.maintenance.plan import Plan
from lineside_boards.maintenance.station import Station
from lineside_firmware.runtime import Event
from lineside_hal.linux import realtime
from lineside_hal.linux.writer import Writer
from lineside_hal.ports import Nanos
from lineside_hil.simulation.trace import in_rows, worded
from lineside_tools.onboard import changes


def run(
    board: Board,
    duration_ns: Nanos | None,
    timing: bool,
    plan: Plan | None = None,
    lifeline: Lifeline | None = None,
) -> bool:
    """Return whether every controller held up. Times are printed from this call."""
    began, plan = time.monotonic_ns(), plan or Plan.homeless(board, dump_board(board), "linux", 1, [])
    specs, header = board.specs(), changes.HEADER

    def log(event: Event) -> None:
        events.write(changes.event_line(event._replace(at=event.at - began)))

    def show(at: Nanos, name: str, value: object) -> None:
        nonlocal header
        kind = specs[name].kind
        values = in_rows(kind, worded(kind, value))
        rows.write(header + "".join(changes.row(at - began, name, each) for each in values))
        header = ""

    with ExitStack() as stack:
        station = stack.enter_context(closing(Station(plan, board, began, lifeline)))
        process = Process(board, log, show, station)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) is not signal.SIG_IGN or number == signal.SIGTERM:
                signal.signal(number, lambda *_: process.linux.stop())
        # The kernel may give a signal to any thread, and its handler runs only when the main one wakes.
        signal.set_wakeup_fd(process.linux.wakeup.write_fd, warn_on_full_buffer=False)
        stack.callback(signal.set_wakeup_fd, -1)
        refused = stack.enter_context(realtime.entered(board.linux.priority))
        events = stack.enter_context(closing(Writer(2, "stderr", process.report)))
        rows = stack.enter_context(closing(Writer(1, "stdout", process.report)))
        station.start(process.linux.stop, log)
        for error in refused:
            process.report(error.event, str(error))
        process.run(duration_ns)
        if timing:
            log(Event(time.monotonic_ns(), SOURCE, "timing", str(process.linux.lateness)))
    return not process.crashed
