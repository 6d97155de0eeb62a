"""A value change dump of every signal, for GTKWave and the like."""

import math
import re
from collections.abc import Iterator
from typing import Any, TextIO

from vcd import VCDWriter

from lineside_hal.ports import Nanos, from_s
from lineside_hil.result import Result
from lineside_hil.trace import Shape, Signal, Value

_TYPES = {Shape.BIT: ("wire", 1), Shape.COUNT: ("integer", 32), Shape.REAL: ("real", 64)}
_IDLE = "-"


def write(result: Result, file: TextIO) -> None:
    # With no date, the same run gives the same bytes.
    writer = VCDWriter(file, timescale="1 ns", date="", comment=f"trace_sha256 {result.trace_sha256}")
    changes: list[tuple[Nanos, Any, Any]] = []
    for name, signal in result.trace.signals.items():
        if name in result.trace.unseen:
            continue
        scope, _, leaf = name.rpartition(".")
        variable = writer.register_var(scope, leaf, *_TYPES.get(signal.shape, ("string", None)))
        changes += ((at, variable, _converted(value, signal.shape)) for at, value in _held(signal))
    end = from_s(result.simulated_s)
    for at, variable, value in sorted(changes, key=lambda change: change[0]):
        writer.change(variable, min(at, end), value)
    writer.close(end)


def _held(signal: Signal) -> Iterator[tuple[Nanos, Value]]:
    """A dump has only levels, so a message is held for a microsecond. Two at once follow each other."""
    if signal.shape is not Shape.MESSAGE:
        yield from signal.changes
        return
    free = 0
    yield 0, _IDLE
    for at, value in signal.changes:
        yield max(at, free), value
        free = max(at, free) + 2000
        yield free - 1000, _IDLE


def _converted(value: Value, shape: Shape) -> Value:
    if shape is Shape.REAL:
        return math.nan if value is None else value
    if shape in _TYPES:
        return "x" if value is None else value
    return _IDLE if value is None else re.sub(r"[^!-~]", "_", str(value))
