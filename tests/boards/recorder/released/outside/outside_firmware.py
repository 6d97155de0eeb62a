"""A user's controller, as it could be written for the release: it declares no state, events or commands."""

from collections import deque
from dataclasses import dataclass
from enum import Enum
from functools import partial
from typing import Annotated

from lineside_firmware.blocks import Deadline, Debounce, Terminal, TwoOutOfTwo, VitalLink, Window
from lineside_firmware.runtime import Controller, Params
from lineside_hal.ports import (
    MS,
    SECOND,
    AnalogIn,
    Datagrams,
    DigitalIn,
    DigitalOut,
    Heartbeat,
    Key,
    Safe,
    Serial,
    StateOut,
    Vital,
)


class Level(Enum):
    LOW = 1
    HIGH = 2


@dataclass(frozen=True)
class PumpPorts:
    key: Annotated[Key, Vital()]
    float_switch: DigitalIn
    level_m: AnalogIn
    terminal: Serial
    network: Datagrams
    motor: Annotated[DigitalOut, Safe(False)]
    alive: Heartbeat
    level: Annotated[StateOut[Level], Safe(Level.LOW)]
    recent: Annotated[StateOut[tuple], Safe(())]


class PumpParams(Params):
    delay_ms: int = 700


class Pump(Controller):
    ports: PumpPorts
    params: PumpParams

    def start(self, now):
        self._wet = Debounce(self.wake_at, self.params.delay_ms * MS, 300 * MS)
        self._deep = Window(high=2, hysteresis=1)
        self._vote = TwoOutOfTwo(self.wake_at, False, 400 * MS)
        self._report = Deadline(self.wake_at)
        self._terminal = Terminal(self.ports.terminal)
        self._link = VitalLink(self.ports.network, self.ports.key, own=1, peer=2, timeout_ns=SECOND, now=now)
        self._tell = partial(self.log, "pump-told")
        self._timers = {}
        self._recent = deque(maxlen=3)

    def step(self, now):
        ports = self.ports
        for line in self._terminal.lines():
            self._tell(line)
            self._timers[line] = Debounce(self.wake_at, 900 * MS)
            self._recent.append(line)
        for line in [line for line, timer in self._timers.items() if timer(True, now)]:
            del self._timers[line]
            self._terminal.print([line])
        is_deep = self._deep(ports.level_m.value)
        ports.motor.set(self._vote(self._wet(ports.float_switch.value, now), is_deep, now))
        ports.level.set(Level.HIGH if is_deep else Level.LOW)
        ports.recent.set(tuple(self._recent))
        ports.alive.renew()
        if self._report.passed(now):
            self._report.set(now + 450 * MS)
            self._link.send(b"hello", now)
