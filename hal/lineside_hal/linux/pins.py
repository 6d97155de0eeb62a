"""Between a port's value and the levels or volts on its pins."""

import threading
from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple, TypeAlias

from lineside_hal.image import Level, Output, Port, Toggler
from lineside_hal.ports import MS, SECOND, Nanos
from lineside_hal.spec import Kind

Bias: TypeAlias = Literal["none", "pull-up", "pull-down"]


class LogicPort:
    """A port on logic pins. Those of a word may be spread over several devices."""

    def __init__(self, port: Port, active_low: bool = False, bias: Bias = "none") -> None:
        self.port = port
        self.name = port.spec.name
        self.is_input = port.spec.kind.is_input
        self.active_low = active_low
        self.bias = bias
        self._drivers: list[Callable[[], None]] = []
        self._bits: list[tuple[bool | None, Nanos]] = [(None, 0)] * port.spec.bits
        self._lock = threading.Lock()
        if isinstance(port, Output | Toggler):
            port.drive = self._changed

    def on_change(self, write: Callable[[], None]) -> None:
        self._drivers.append(write)

    def level(self, bit: int) -> bool:
        """What an output's pin should be at."""
        assert isinstance(self.port, Output | Toggler)
        return bool(self.port.committed >> bit & 1) != self.active_low

    def sense(self, levels: Mapping[int, bool | None], at: Nanos) -> None:
        """Take an input's levels by bit. It is as old as its oldest pin, and invalid if any is unknown."""
        assert isinstance(self.port, Level)
        with self._lock:
            for bit, level in levels.items():
                self._bits[bit] = level, at
            word = sum((level != self.active_low) << bit for bit, (level, _) in enumerate(self._bits))
            value = bool(word) if self.port.spec.kind is Kind.DIGITAL_IN else word
            known = all(level is not None for level, _ in self._bits)
            self.port.post(value if known else None, min(at for _, at in self._bits))

    def _changed(self, _: object) -> None:
        for write in self._drivers:
            write()


class Share(NamedTuple):
    """The pins that one port has on one device."""

    logic: LogicPort
    pins: dict[int, str]
    """The device's name for the pin of each bit."""

    def forget(self) -> None:
        if isinstance(self.logic.port, Level):
            self.logic.sense(dict.fromkeys(self.pins), 0)


class AnalogPin(NamedTuple):
    port: Level
    scale: float = 1
    offset: float = 0

    def post(self, reading: float | None, at: Nanos) -> None:
        self.port.post(None if reading is None else reading * self.scale + self.offset, at)

    @property
    def interval_s(self) -> float:
        """Often enough that one slow reading does not leave it stale."""
        return min(100 * MS, self.port.spec.max_age_ns // 4) / SECOND
