"""A value change dump of every signal, for GTKWave and the like."""

import heapq
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import TextIO

from vcd import VCDWriter

from lineside_hal.ports import Nanos, from_s
from lineside_hil.simulation.result import Result
from lineside_hil.simulation.trace import Shape, Value

_TYPES = {Shape.BIT: ("wire", 1), Shape.COUNT: ("integer", 32), Shape.REAL: ("real", 64)}
_IDLE = "-"

Change = tuple[Nanos, str, Value]


def write(result: Result, file: TextIO) -> None:
    signals = {name: each for name, each in result.trace.signals.items() if name not in result.trace.unseen}
    changes = [(at, name, value) for name, signal in signals.items() for at, value in signal.changes]
    changes.sort(key=lambda change: change[0])
    shapes = {name: signal.shape for name, signal in signals.items()}
    dump(file, shapes, changes, f"trace_sha256 {result.trace_sha256}", from_s(result.simulated_s))


def dump(
    file: TextIO,
    shapes: Mapping[str, Shape],
    changes: Iterable[Change],
    comment: str,
    end: Nanos | None = None,
) -> None:
    """Write changes, which are in order of time, as VCD. A name is a scope, a dot and a leaf."""
    # With no date, the same run gives the same bytes.
    writer = VCDWriter(file, timescale="1 ns", date="", comment=comment)
    variables = {}
    for name, shape in shapes.items():
        scope, _, leaf = name.rpartition(".")
        variables[name] = writer.register_var(scope, leaf, *_TYPES.get(shape, ("string", None)))
        writer.change(variables[name], 0, _converted(None, shape))
    now = 0
    for at, name, value in _held(changes, shapes):
        now = max(now, at if end is None else min(at, end))
        writer.change(variables[name], now, _converted(value, shapes[name]))
    writer.close(now if end is None else end)


def _held(changes: Iterable[Change], shapes: Mapping[str, Shape]) -> Iterator[Change]:
    """Yield the changes with each message turned into a short level.

    A dump has only levels, so a message is held for a microsecond. Two at once follow each other.
    """
    free: dict[str, Nanos] = {}
    later: list[Change] = []
    for at, name, value in changes:
        if shapes[name] is Shape.MESSAGE:
            start = max(at, free.get(name, 0))
            free[name] = start + 2000
            heapq.heappush(later, (start, name, value))
            heapq.heappush(later, (start + 1000, name, _IDLE))
        while later and later[0][0] <= at:
            yield heapq.heappop(later)
        if shapes[name] is not Shape.MESSAGE:
            yield at, name, value
    yield from sorted(later)


def _converted(value: Value, shape: Shape) -> Value:
    if shape is Shape.REAL:
        return math.nan if value is None else value
    if shape in _TYPES:
        return "x" if value is None else value
    return _IDLE if value is None else re.sub(r"[^!-~]", "_", str(value))
