"""The PA-CMC block's proof of standstill, from the carpet, which does not depend on the wheels (PA-61)."""

import math
from dataclasses import dataclass
from typing import Annotated

from lineside_firmware.autopilot.signals import Flag
from lineside_firmware.autopilot.standstill.ceiling import BRAKING_MPS2, BUILD_UP_NS
from lineside_firmware.runtime import Controller, Kept, Params
from lineside_hal.ports import DigitalIn, Nanos, PulseIn, from_s

# The longest segment under a door tone, in a re-arm zone, and anywhere.
DOOR_SEGMENT_M, REARM_SEGMENT_M, LONGEST_SEGMENT_M = 0.8, 2.2, 7.0


@dataclass(frozen=True)
class CarpetStandstillPorts:
    """The ports of `carpet-standstill`."""

    standstill: DigitalIn
    brake_applied: DigitalIn
    crossing: PulseIn
    squelch: DigitalIn
    zr: DigitalIn
    od: DigitalIn
    og: DigitalIn
    stands: Flag


class CarpetStandstill(Controller):
    """Proves a standstill from the carpet's crossings.

    A train that has braked for long enough without leaving its segment must have stopped in it.
    """

    ports: CarpetStandstillPorts
    params: Params
    STATE_VERSION = 1

    _braked_in_segment_since: Annotated[Nanos | None, Kept("braked_in_segment_since")]
    _proved: Annotated[bool, Kept("proved")]

    def start(self, now: Nanos) -> None:
        self._braked_in_segment_since = None
        self._proved = False

    def step(self, now: Nanos) -> None:
        ports = self.ports
        braked_in_segment = ports.brake_applied.value and ports.crossing.valid and not ports.crossing.times
        # With no carrier there are no crossings, so their absence shows nothing.
        if not (braked_in_segment and ports.squelch.value):
            self._braked_in_segment_since = None
        elif self._braked_in_segment_since is None:
            self._braked_in_segment_since = now

        waited = (
            self._braked_in_segment_since is not None
            and now >= self._braked_in_segment_since + self._stopping_ns()
        )
        self._proved = braked_in_segment and ports.standstill.value and (self._proved or waited)
        ports.stands.set(self._proved)

    def _stopping_ns(self) -> Nanos:
        """Return the longest time for which a braked train can move and stay within this segment."""
        ports = self.ports
        segment_m = LONGEST_SEGMENT_M
        if ports.zr.value:
            segment_m = DOOR_SEGMENT_M if ports.od.value or ports.og.value else REARM_SEGMENT_M
        return BUILD_UP_NS + from_s(math.sqrt(2 * segment_m / BRAKING_MPS2))
