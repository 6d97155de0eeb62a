"""The CML-CMR block's proof of standstill, from the phonic wheel and the braking time (PA-62, PA-63)."""

from dataclasses import dataclass
from typing import Annotated

from lineside_firmware.autopilot.signals import Line
from lineside_firmware.autopilot.standstill.ceiling import BUILD_UP_NS, SpeedCeiling, StartParams
from lineside_firmware.autopilot.wheel import PhonicWheel, WheelIn, WheelParams
from lineside_firmware.blocks import KMH, Debounce
from lineside_firmware.runtime import Controller
from lineside_hal.ports import SECOND, DigitalIn, DigitalOut, Internal, Nanos, Safe

HARDEST_MPS2 = 3.5
"""No train slows faster, even empty and uphill."""
TOLERANCE_MPS = 0.5
"""A wheel that is believed may read this much low."""
BLIND_MPS = 15 * KMH
"""With no tooth seen, the train may run until it could be at the lowest of the block's limits."""


@dataclass(frozen=True)
class WheelStandstillPorts:
    standstill: DigitalIn
    brake_applied: DigitalIn
    braking: DigitalIn
    """The service brake is ordered, so there is no traction."""
    wheel: WheelIn
    stands: Line
    speed_unknown: Annotated[DigitalOut, Safe(True), Internal()]
    """The wheel has stopped or been doubted, and the train is not yet proved to stand."""


class WheelStandstillParams(WheelParams, StartParams):
    pass


class WheelStandstill(Controller):
    """A wheel that stops may have locked or died, so the train is taken to brake from its last speed."""

    ports: WheelStandstillPorts
    params: WheelStandstillParams

    def start(self, now: Nanos) -> None:
        self._wheel = PhonicWheel(self.params)
        self._ceiling = SpeedCeiling(self.params.first_ceiling_mps(self.ports.standstill.value), now)
        self._no_traction = Debounce(self.wake_at, BUILD_UP_NS)
        self._floor_mps = 0.0
        """The least that the speed can be, by what the wheel has read so far."""
        self._stepped_at = now
        self._doubted = self._has_moved = self._unknown = False

    def step(self, now: Nanos) -> None:
        ports, ceiling = self.ports, self._ceiling
        at_rest, braked = ports.standstill.value, ports.brake_applied.value
        ceiling.update(now, emergency_brake=braked, may_pull=not self._no_traction(ports.braking.value, now))
        self._read_wheel(now)

        stands = at_rest and braked and not ceiling.speed_mps
        if stands:
            self._doubted = self._has_moved = self._unknown = False
        else:
            has_stopped = self._has_moved and at_rest
            runs_blind = not self._wheel.speed_mps and ceiling.speed_mps > BLIND_MPS
            self._unknown = self._unknown or self._doubted or has_stopped or runs_blind
            self._has_moved = self._has_moved or not at_rest
        ports.stands.set(stands)
        ports.speed_unknown.set(self._unknown)

    def _read_wheel(self, now: Nanos) -> None:
        """Each tooth sets the ceiling. If the wheel may be sliding, a tooth can only raise it."""
        wheel, port, ceiling = self._wheel, self.ports.wheel, self._ceiling
        wheel.update(port.times, now)
        self._floor_mps -= HARDEST_MPS2 * (now - self._stepped_at) / SECOND
        self._floor_mps, self._stepped_at = max(self._floor_mps, wheel.speed_mps), now
        if not self._doubted and wheel.speed_mps < self._floor_mps - TOLERANCE_MPS:
            self._doubted = True
            self.log("wheels-doubted", "the phonic wheel slowed faster than a train can")
        self._doubted = self._doubted or not port.valid
        if port.times:
            read_mps = wheel.speed_mps + TOLERANCE_MPS
            # The emergency brake can slide a wheel too gradually for it to be doubted.
            may_slide = self._doubted or self.ports.brake_applied.value
            ceiling.speed_mps = max(ceiling.speed_mps, read_mps) if may_slide else read_mps
