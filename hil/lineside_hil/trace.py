"""Everything that happened in a run: each signal's changes, and the event log."""

import hashlib
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import pairwise
from typing import Any

from lineside_boards.reading import InputError, unknown
from lineside_boards.recorder.values import Value as Value
from lineside_boards.recorder.values import plain
from lineside_firmware.runtime import Event
from lineside_hal.ports import SECOND, Nanos
from lineside_hal.spec import Kind

COLUMNS = ("t_ms", "signal", "value")
"""Of changes as CSV."""


class Shape(Enum):
    BIT = auto()
    COUNT = auto()
    REAL = auto()
    TEXT = auto()
    MESSAGE = auto()
    """Things that pass rather than hold: frames in hex, serial text and pulses."""


_SHAPES = {
    Kind.DIGITAL_IN: Shape.BIT,
    Kind.DIGITAL_OUT: Shape.BIT,
    Kind.HEARTBEAT: Shape.BIT,
    Kind.WORD_IN: Shape.COUNT,
    Kind.WORD_OUT: Shape.COUNT,
    Kind.ANALOG_IN: Shape.REAL,
    Kind.PWM_OUT: Shape.REAL,
    Kind.STATE_IN: Shape.TEXT,
    Kind.STATE_OUT: Shape.TEXT,
}


def shape_of(kind: Kind) -> Shape:
    return _SHAPES.get(kind, Shape.MESSAGE)


@dataclass
class Signal:
    shape: Shape
    choices: tuple[str, ...] = ()
    changes: list[tuple[Nanos, Value]] = field(default_factory=list)

    def between(self, start: Nanos, end: Nanos) -> list[tuple[Nanos, Value]]:
        """The value that holds at `start`, and each change up to `end`."""
        if self.shape is Shape.MESSAGE:
            return [change for change in self.changes if start <= change[0] <= end]
        first, last = (bisect_right(self.changes, at, key=lambda change: change[0]) for at in (start, end))
        return [(start, self.changes[first - 1][1]), *self.changes[first:last]]

    def travel(self) -> float:
        """How far a number has moved, up or down."""
        numbers = (value for _, value in self.changes if isinstance(value, int | float))
        return sum(abs(later - earlier) for earlier, later in pairwise(numbers))


def worded(kind: Kind, item: Any) -> Value:
    """What passed through a port of that kind, as a trace holds it."""
    if kind is Kind.SERIAL:
        return str(item, "utf-8", "replace")
    if kind is Kind.PULSE_IN:
        return "pulse"
    return plain(item or "cancel" if kind is Kind.MODEM_OUT else item)


def in_rows(kind: Kind, value: Value) -> Sequence[Value]:
    """Printed as CSV, serial text takes a row for each line."""
    return str(value).splitlines() if kind is Kind.SERIAL else [value]


def is_routine(event: Event) -> bool:
    """Every board announces that it started, which tells a reader nothing."""
    return event.at == 0 and event.name in ("start-up", "running")


class Trace:
    def __init__(self, clock: Callable[[], Nanos]) -> None:
        self.signals: dict[str, Signal] = {}
        self.unseen: dict[str, str] = {}
        """The signals that this rig cannot observe, and why."""
        self.events: list[Event] = []
        self._clock = clock

    def probe(
        self, name: str, shape: Shape, initial: object = None, choices: tuple[str, ...] = ()
    ) -> Callable[[object], None]:
        """Declare a signal, and return the function that records it."""
        changes = self.signals.setdefault(name, Signal(shape, choices)).changes
        if shape is Shape.MESSAGE:
            return lambda value: changes.append((self._clock(), plain(value)))
        changes.append((0, plain(initial)))

        def record(raw: object) -> None:
            now, value = self._clock(), plain(raw)
            # Of several values at one instant, the world sees only the last.
            if changes[-1][0] == now:
                changes.pop()
            if not changes or changes[-1][1] != value:
                changes.append((now, value))

        return record

    def log(self, source: str, name: str, text: str) -> None:
        self.events.append(Event(self._clock(), source, name, text))

    def signal(self, name: str) -> Signal:
        if name in self.unseen:
            raise InputError(self.unseen[name])
        if name not in self.signals:
            # The likeliest are those of the same board, so they go first in the list.
            board = name.rpartition(".")[0] + "."
            raise unknown("signal", name, sorted(self.signals, key=lambda other: not other.startswith(board)))
        return self.signals[name]

    def seconds(self, name: str, holds: Callable[[Value], object] = bool) -> float:
        """For how long, in all, the signal has been so."""
        spells = pairwise([*self.signal(name).changes, (self._clock(), None)])
        return sum(end - start for (start, value), (end, _) in spells if holds(value)) / SECOND

    def __getstate__(self) -> dict[str, object]:
        """A finished trace travels from the virtual machine without its clock."""
        return {**self.__dict__, "_clock": None}

    def sha256(self) -> str:
        digest = hashlib.sha256()
        for name in sorted(self.signals):
            digest.update(f"{name} {self.signals[name].changes!r}\n".encode())
        for event in self.events:
            digest.update(f"{tuple(event)!r}\n".encode())
        return digest.hexdigest()
