"""A relay block's proof of standstill: another block's proof, or else the longest braking time (PA-64)."""

from dataclasses import dataclass
from typing import Annotated

from lineside_firmware.autopilot.signals import Flag
from lineside_firmware.autopilot.standstill.ceiling import SpeedCeiling, StartParams
from lineside_firmware.runtime import Controller, Kept
from lineside_hal.ports import DigitalIn, Nanos


@dataclass(frozen=True)
class TimedStandstillPorts:
    """The ports of `timed-standstill`."""

    standstill: DigitalIn
    brake_applied: DigitalIn
    cml_stands: DigitalIn
    """The CML-CMR block has proved a standstill."""
    right_enabled: DigitalIn
    left_enabled: DigitalIn
    """The PA-CMC block enables a side only once it has proved a standstill."""
    ask_right: DigitalIn
    ask_left: DigitalIn
    doors_closed: DigitalIn
    stands: Flag
    brake_wanted: Flag
    """CLT2 must let the emergency brake apply, because nothing else can prove a standstill for the doors."""


class TimedStandstill(Controller):
    """Accepts another block's proof of standstill, or else waits until any train would have stopped.

    The relay block measures no speed, so by itself it must allow for the fastest run there can be.
    """

    ports: TimedStandstillPorts
    params: StartParams
    STATE_VERSION = 1

    _ceiling: Annotated[SpeedCeiling, Kept("ceiling")]
    _brake_wanted: Annotated[bool, Kept("brake_wanted")]

    def start(self, now: Nanos) -> None:
        self._ceiling = SpeedCeiling(self.params.first_ceiling_mps(self.ports.standstill.value), now)
        self._brake_wanted = False

    def step(self, now: Nanos) -> None:
        ports, ceiling = self.ports, self._ceiling
        at_rest, braked = ports.standstill.value, ports.brake_applied.value
        ceiling.update(now, emergency_brake=braked, may_pull=True)
        proved_elsewhere = ports.cml_stands.value or ports.right_enabled.value or ports.left_enabled.value
        stands = at_rest and (proved_elsewhere or (braked and not ceiling.speed_mps))
        if stands:
            ceiling.speed_mps = 0.0

        asked = at_rest and (ports.ask_right.value or ports.ask_left.value)
        may_leave = stands and ports.doors_closed.value
        self._brake_wanted = asked or (self._brake_wanted and not may_leave)
        ports.stands.set(stands)
        ports.brake_wanted.set(self._brake_wanted)
