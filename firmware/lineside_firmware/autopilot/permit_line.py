"""The output stage that puts a block's permit on the train line, as 23 kHz (PA-23, PA-43, PA-44)."""

from dataclasses import dataclass
from typing import Annotated

from lineside_firmware.autopilot.signals import PROOF_OF_STANDSTILL, may_be
from lineside_firmware.runtime import AlarmDelays, Controller, Event, Kept, Params, Phrase, Priority, alarm
from lineside_hal.ports import DigitalIn, Heartbeat, Nanos, PwmOut, Safe, Vital

SQUARE_WAVE_DUTY = 0.5


@dataclass(frozen=True)
class PermitLinePorts:
    """The ports of `permit-line`."""

    permit: DigitalIn
    selected: DigitalIn
    other_feeding: DigitalIn
    """The other block is feeding the line. It comes from a contact of that block's monostable."""
    brake_applied: DigitalIn
    standstill: DigitalIn
    line: Annotated[PwmOut, Safe(0.0), Vital()]
    line_enable: Annotated[Heartbeat, Vital()]


class PermitLine(Controller):
    """Feeds the 23 kHz line while its block is selected and gives the permit."""

    ports: PermitLinePorts
    params: Params
    needs_proof = PROOF_OF_STANDSTILL
    STATE_VERSION = 1

    _released: Annotated[bool, Kept("released")]
    """In the last cycle, the line was fed and the brakes were off."""
    _locked_out: Annotated[bool, Kept("locked_out")]
    """The line may not be fed, because the train has not stood since the emergency brake applied."""
    _was_granted: Annotated[bool, Kept("was_granted")]

    @classmethod
    def alarm_delays(cls, params: Params) -> AlarmDelays:
        return AlarmDelays()

    def is_due_to_held_outputs(self, alarm: Event) -> bool:
        """The brakes apply because no permit is really sent."""
        return True

    def start(self, now: Nanos) -> None:
        self._released = False
        self._locked_out = True
        self._was_granted = True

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
            self._line_interrupted()
        self._was_granted = granted
        feeding = granted and not self._locked_out
        self._released = feeding and not applied
        # The PWM stops the line at once. The heartbeat stops it if this loop cannot.
        ports.line.set(SQUARE_WAVE_DUTY if feeding else 0.0)
        if feeding:
            ports.line_enable.renew()

    @alarm(
        "line-interrupted",
        code=0x200004,
        priority=Priority.HIGH,
        title=Phrase("The 23 kHz line is interrupted", "Línea de 23 kHz interrumpida"),
    )
    def _line_interrupted(self) -> str:
        """A car braked while the block was sending the permit. The block stops sending, so all cars brake."""
        return "the brakes applied while the permit was being sent"
