"""Runs one board on the simulated back end, paced by the wall clock."""

import queue
import time
from collections.abc import Callable, Mapping
from functools import partial

from lineside_boards.board import Board
from lineside_boards.reading import InputError
from lineside_boards.reading.errors import quoted
from lineside_boards.reading.numbers import parse_number
from lineside_boards.wiring import Wire
from lineside_firmware.runtime import Event
from lineside_hal.ports import SECOND, Nanos
from lineside_hil.rigs.open_loop import OpenLoop, parse_value
from lineside_hil.simulation.inputs import find_input
from lineside_hil.simulation.trace import Value
from lineside_hil.simulation.world import Assemble


def run_live(
    board: Board,
    typed: "queue.SimpleQueue[str | None]",
    end: Nanos | None,
    show: Callable[[Nanos, str, Value], None],
    log: Callable[[Event], None],
    assemble: Assemble | None = None,
    bundled: Board | None = None,
) -> None:
    """Run until `end`, or until `typed` gives None. Its other items are lines of NAME=VALUE.

    An analogue value is typed as the `bundled` board file would read it, so that calibration has its effect.
    """
    loop = OpenLoop(board, assemble)
    wires = {name: (wire, board.wires.get(name, wire)) for name, wire in (bundled or board).wires.items()}
    scheduler, began = loop.scheduler, time.monotonic_ns()

    def report() -> None:
        for change in loop.take_outputs():
            show(*change)
        for event in loop.take_events():
            log(event)

    scheduler.run_until(0)
    line: str | None = ""
    while line is not None and scheduler.now != end:
        # Time always moves on, so that a line cannot rewrite an instant that was already shown.
        now = max(time.monotonic_ns() - began, scheduler.now + 1)
        now = now if end is None else min(now, end)
        if line.strip():
            scheduler.at(now, partial(_obey, loop, wires, line, log))
        scheduler.run_until(now)
        report()
        due = min(filter(None, (scheduler.next_due, end, now + SECOND)))
        try:
            line = typed.get(timeout=max(0, due - (time.monotonic_ns() - began)) / SECOND)
        except queue.Empty:
            line = ""
    loop.stop()
    report()


def _obey(
    loop: OpenLoop, wires: Mapping[str, tuple[Wire, Wire]], line: str, log: Callable[[Event], None]
) -> None:
    name, equals, value = (part.strip() for part in line.partition("="))
    try:
        if not equals:
            raise InputError(f"found {quoted(name)}; allowed: NAME=VALUE")
        spec = find_input(loop.specs, name)
        given = parse_value(spec, value, lambda: parse_number("value", value))
        if isinstance(given, float) and name in wires and (old := wires[name][0]) != (new := wires[name][1]):
            given = (given - old.offset) / old.scale * new.scale + new.offset
        loop.give(spec, given)
    except InputError as error:
        log(Event(loop.scheduler.now, "input", "refused", str(error)))
