"""Ports on GPIO lines, through any library that can claim a line."""

import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from typing import Literal, NamedTuple, Protocol

from lineside_hal.errors import DeviceError
from lineside_hal.image import Inbox, Level
from lineside_hal.linux.driver import Driver, Report
from lineside_hal.linux.pins import Bias, Share
from lineside_hal.ports import MS, SECOND, Nanos

POLL_NS = 5 * MS
"""For lines that report no edges."""
REFRESH_NS = 100 * MS
"""Every line is also read this often, so that a missed edge or a vanished chip cannot go unseen."""


class Use(NamedTuple):
    mode: Literal["output", "level", "rising", "falling"]
    bias: Bias = "none"
    level: bool = False
    """An output's first level."""


class Edges(NamedTuple):
    times: Sequence[Nanos]
    lost: int = 0


class Line(Protocol):
    """Levels are electrical."""

    def fileno(self) -> int | None:
        """What becomes readable at an edge, or None if the line must be polled."""

    def edges(self) -> Edges: ...

    def read(self) -> bool: ...

    def write(self, level: bool) -> None: ...

    def close(self) -> None: ...


class Lines(Protocol):
    def load(self) -> None: ...

    def claim(self, pin: str, use: Use) -> Line: ...

    def inspect(self, pin: str) -> str:
        """Raise DeviceError if the line could not be claimed, or else say where it is."""


class GpioDriver(Driver):
    """The loop writes outputs itself: a heartbeat that another thread toggled would prove nothing."""

    EVENT = "gpio-error"
    ESSENTIAL = True

    def __init__(self, name: str, place: str, lines: Lines, shares: Sequence[Share]) -> None:
        super().__init__(name, place, (share.logic.name for share in shares))
        self._source = lines
        self._shares = shares
        self._lines: dict[str, Line] = {}
        self._by_fd: dict[int, tuple[Share, Line]] = {}
        self._polled: list[Share] = []
        self._ready: list[int] = []
        self._refresh_at: Nanos = 0
        self._write_error: Exception | None = None
        self._lock = threading.Lock()
        for share in shares:
            share.logic.on_change(partial(self._write, share))

    def load(self) -> None:
        self._source.load()

    def open(self, closing: ExitStack) -> None:
        lines: dict[str, Line] = {}
        self._by_fd, self._polled, self._ready, self._refresh_at = {}, [], [], 0
        for share in self._shares:
            closing.callback(share.forget)
            for bit, pin in share.pins.items():
                line = lines[pin] = self._source.claim(pin, _use(share, bit))
                closing.callback(line.close)
                if (fd := line.fileno()) is not None:
                    self._by_fd[fd] = share, line
                elif share.logic.is_input and share not in self._polled:
                    self._polled.append(share)
        closing.callback(self._hold, {})
        self._hold(lines)
        for share in self._shares:
            if not share.logic.is_input:
                self._write(share)

    def serve(self, report: Report) -> None:
        if self._write_error is not None:
            raise self._write_error
        for share, line in map(self._by_fd.__getitem__, self._ready):
            self._take(share, line.edges(), report)
        now = time.monotonic_ns()
        if refresh := now >= self._refresh_at:
            self._refresh_at = now + REFRESH_NS
        for share in self._shares if refresh else self._polled:
            if isinstance(share.logic.port, Inbox) and share in self._polled:
                self._take(share, self._lines[share.pins[0]].edges(), report)
            else:
                self._read(share)

    def wait(self) -> None:
        wait_ns = POLL_NS if self._polled else self._refresh_at - time.monotonic_ns()
        self._ready = self.bell.wait(wait_ns / SECOND, list(self._by_fd))

    def probe(self) -> str:
        places, errors = [], []
        for pin in (pin for share in self._shares for pin in share.pins.values()):
            try:
                places.append(self._source.inspect(pin))
            except DeviceError as error:
                errors.append(error)
        if errors:
            causes, fixes = (
                dict.fromkeys(parts) for parts in zip(*((e.cause, e.fix) for e in errors), strict=True)
            )
            raise DeviceError(errors[0].event, "; ".join(causes), ". ".join(filter(None, fixes)))
        return f"{len(places)} free on {', '.join(dict.fromkeys(places))}"

    def _take(self, share: Share, edges: Edges, report: Report) -> None:
        port = share.logic.port
        if edges.lost:
            report("edges-lost", f"the kernel dropped {edges.lost} edges of {share.logic.name}")
        if isinstance(port, Inbox):
            if edges.lost:
                port.lose()
            for at in edges.times:
                port.post(at)
        else:
            # The line's level is the truth, whatever became of its edges.
            self._read(share, edges.times[-1] if edges.times else None)

    def _read(self, share: Share, at: Nanos | None = None) -> None:
        with self._lock:
            levels = {bit: self._lines[pin].read() for bit, pin in share.pins.items()}
        if isinstance(share.logic.port, Level):
            share.logic.sense(levels, at or time.monotonic_ns())

    def _hold(self, lines: dict[str, Line]) -> None:
        with self._lock:
            self._lines, self._write_error = lines, None

    def _write(self, share: Share) -> None:
        with self._lock:
            try:
                for bit, pin in share.pins.items() if self._lines else ():
                    self._lines[pin].write(share.logic.level(bit))
            except Exception as error:
                self._write_error = error
                self.bell.ring()


def _use(share: Share, bit: int) -> Use:
    logic = share.logic
    if not logic.is_input:
        return Use("output", level=logic.level(bit))
    if isinstance(logic.port, Inbox):
        return Use("falling" if logic.active_low else "rising", logic.bias)
    return Use("level", logic.bias)
