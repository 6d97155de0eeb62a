"""Puts a block's permit on the train line, as 23 kHz (PA-23, PA-43, PA-44)."""

from dataclasses import dataclass
from typing import Annotated

from lineside_firmware.autopilot.signals import PROOF_OF_STANDSTILL, may_be
from lineside_firmware.runtime import Controller, Params
from lineside_hal.ports import DigitalIn, Heartbeat, Nanos, PwmOut, Safe, Vital


@dataclass(frozen=True)
class PermitLinePorts:
    permit: DigitalIn
    selected: DigitalIn
    other_feeding: DigitalIn
    """A contact of the other block's monostable."""
    brake_applied: DigitalIn
    standstill: DigitalIn
    line: Annotated[PwmOut, Safe(0.0), Vital()]
    line_enable: Annotated[Heartbeat, Vital()]


class PermitLine(Controller):
    ports: PermitLinePorts
    params: Params
    needs_proof = PROOF_OF_STANDSTILL
    _was_granted = True

    def start(self, now: Nanos) -> None:
        self._released = False
        self._locked_out = True

    def step(self, now: Nanos) -> None:
        """Whatever applied the emergency brake, it stays on until the train stands with no permit."""
        ports = self.ports
        granted = ports.permit.value and ports.selected.value and not may_be(ports.other_feeding)
        applied = may_be(ports.brake_applied)
        # The proof of standstill may come in the same cycle as the permit that was waiting for it.
        if not (granted and self._was_granted):
            self._locked_out = not ports.standstill.value
        elif self._released and applied:
            self._locked_out = True
            self.log("line-interrupted", "the brakes applied while the permit was being sent")
        self._was_granted = granted
        feeding = granted and not self._locked_out
        self._released = feeding and not applied
        # The PWM stops the line at once. The heartbeat stops it if this loop cannot.
        ports.line.set(0.5 if feeding else 0.0)
        if feeding:
            ports.line_enable.renew()
