"""Sends each kind of input back out, so that a meter or a laptop can see that both work."""

import struct
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from lineside_firmware.blocks import Deadline
from lineside_firmware.runtime import Controller, Kept, Params
from lineside_hal.ports import (
    AnalogIn,
    Can,
    CanFrame,
    Datagrams,
    DigitalIn,
    DigitalOut,
    Heartbeat,
    Nanos,
    PulseIn,
    PwmOut,
    Safe,
    Serial,
    from_ms,
)

_STATUS = struct.Struct(">BHh")
_UNKNOWN = -0x8000


@dataclass(frozen=True)
class EchoPorts:
    switch: DigitalIn | None
    lamp: Annotated[DigitalOut | None, Safe(False)]
    heartbeat: Heartbeat | None
    pulses: PulseIn | None
    input_v: AnalogIn | None
    pwm: Annotated[PwmOut | None, Safe(0.0)]
    terminal: Serial | None
    bus: Can | None
    network: Datagrams | None


class EchoParams(Params):
    full_scale_v: float = Field(default=3.3, ge=0.1, le=30)
    can_id: int = Field(default=0x100, ge=0, le=0x7FD)
    status_ms: float = Field(default=100, ge=10, le=10_000)


class Echo(Controller):
    """Copies each input to an output of its kind."""

    ports: EchoPorts
    params: EchoParams

    RUNS_UNWIRED = True
    STATE_VERSION = 1
    _pulses: Annotated[int, Kept("pulses")]
    _status: Annotated[Deadline, Kept("status")]

    def start(self, now: Nanos) -> None:
        self._pulses = 0
        self._status = Deadline(self.wake_at)
        self._status.set(now)

    def step(self, now: Nanos) -> None:
        ports = self.ports
        closed = ports.switch is not None and ports.switch.value
        volts = ports.input_v.value if ports.input_v else None
        self._pulses += len(ports.pulses.times) if ports.pulses else 0
        if ports.lamp:
            ports.lamp.set(closed)
        if ports.heartbeat and (closed or ports.switch is None):
            ports.heartbeat.renew()
        if ports.pwm:
            ports.pwm.set(min(1, max(0, (volts or 0) / self.params.full_scale_v)))
        if ports.terminal:
            ports.terminal.write(ports.terminal.read())
        if ports.network:
            for message in ports.network.received:
                ports.network.send(message)
        if ports.bus:
            self._serve_bus(ports.bus, closed, volts, now)

    def _serve_bus(self, bus: Can, closed: bool, volts: float | None, now: Nanos) -> None:
        """Status goes out on `can_id`. What comes on the next identifier goes back on the one after."""
        own = self.params.can_id
        for frame in bus.received:
            if frame.id == own + 1:
                bus.send(CanFrame(own + 2, frame.data, frame.extended))
        if self._status.passed(now):
            self._status.set(now + from_ms(self.params.status_ms))
            millivolts = _UNKNOWN if volts is None or abs(volts) > 32 else round(1000 * volts)
            bus.send(CanFrame(own, _STATUS.pack(closed, self._pulses % 0x10000, millivolts)))
