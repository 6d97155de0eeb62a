"""The CML-CMR block's proof of standstill, from the phonic wheel and the braking time (PA-62, PA-63)."""

from dataclasses import dataclass
from typing import Annotated

from lineside_firmware.autopilot.signals import Line
from lineside_firmware.autopilot.standstill.ceiling import BUILD_UP_NS, SpeedCeiling, StartParams
from lineside_firmware.autopilot.wheel import PhonicWheel, WheelIn, WheelParams
from lineside_firmware.blocks import KMH, Debounce
from lineside_firmware.runtime import AlarmDelays, Controller, Kept, Phrase, Priority, alarm
from lineside_hal.ports import SECOND, DigitalIn, DigitalOut, Internal, Nanos, Safe

HARDEST_BRAKING_MPS2 = 3.5
"""No train slows faster, even empty and uphill."""
TOLERANCE_MPS = 0.5
"""A reliable wheel may read this much low."""
BLIND_MPS = 15 * KMH
"""With no tooth seen, the train may run until it could be at the lowest of the block's limits."""


@dataclass(frozen=True)
class WheelStandstillPorts:
    """The ports of `wheel-standstill`."""

    standstill: DigitalIn
    brake_applied: DigitalIn
    braking: DigitalIn
    """The service brake is ordered, so there is no traction."""
    wheel: WheelIn
    stands: Line
    speed_unknown: Annotated[DigitalOut, Safe(True), Internal()]
    """The wheel has stopped or is unreliable, and the train is not yet proved to stand."""


class WheelStandstillParams(WheelParams, StartParams):
    """The settings of `wheel-standstill`."""


class WheelStandstill(Controller):
    """Proves a standstill from the wheel's last speed, and from the time for which the brake has been on.

    A wheel that stops may have locked, or its sensor may have died. So the train is taken to brake from the
    last speed that the wheel gave.
    """

    ports: WheelStandstillPorts
    params: WheelStandstillParams
    STATE_VERSION = 1

    _wheel: Annotated[PhonicWheel, Kept("wheel")]
    _ceiling: Annotated[SpeedCeiling, Kept("ceiling")]
    _no_traction: Annotated[Debounce, Kept("no_traction")]
    _floor_mps: Annotated[float, Kept("floor_mps")]
    """The least that the speed can be, by what the wheel has read so far."""
    _stepped_at: Annotated[Nanos, Kept("stepped_at")]
    _wheel_unreliable: Annotated[bool, Kept("wheel_unreliable")]
    _has_moved: Annotated[bool, Kept("has_moved")]
    """The train has moved since it was last proved to stand."""
    _speed_unknown: Annotated[bool, Kept("speed_unknown")]

    @classmethod
    def alarm_delays(cls, params: WheelStandstillParams) -> AlarmDelays:
        return AlarmDelays()

    def start(self, now: Nanos) -> None:
        self._wheel = PhonicWheel(self.params)
        self._ceiling = SpeedCeiling(self.params.first_ceiling_mps(self.ports.standstill.value), now)
        self._no_traction = Debounce(self.wake_at, BUILD_UP_NS)
        self._floor_mps = 0.0
        self._stepped_at = now
        self._wheel_unreliable = self._has_moved = self._speed_unknown = False

    def step(self, now: Nanos) -> None:
        ports, ceiling = self.ports, self._ceiling
        at_rest, braked = ports.standstill.value, ports.brake_applied.value
        ceiling.update(now, emergency_brake=braked, may_pull=not self._no_traction(ports.braking.value, now))
        self._read_wheel(now)

        stands = at_rest and braked and not ceiling.speed_mps
        if stands:
            self._wheel_unreliable = self._has_moved = self._speed_unknown = False
        else:
            has_stopped = self._has_moved and at_rest
            runs_blind = not self._wheel.speed_mps and ceiling.speed_mps > BLIND_MPS
            self._speed_unknown = self._speed_unknown or self._wheel_unreliable or has_stopped or runs_blind
            self._has_moved = self._has_moved or not at_rest
        ports.stands.set(stands)
        ports.speed_unknown.set(self._speed_unknown)

    def _read_wheel(self, now: Nanos) -> None:
        """Set the ceiling from the wheel's speed. If the wheel may be sliding, it can only raise that."""
        wheel, port, ceiling = self._wheel, self.ports.wheel, self._ceiling
        wheel.update(port.times, now)
        self._floor_mps -= HARDEST_BRAKING_MPS2 * (now - self._stepped_at) / SECOND
        self._floor_mps, self._stepped_at = max(self._floor_mps, wheel.speed_mps), now
        if not self._wheel_unreliable and wheel.speed_mps < self._floor_mps - TOLERANCE_MPS:
            self._wheel_unreliable = True
            self._wheel_slowed_too_fast()
        self._wheel_unreliable = self._wheel_unreliable or not port.valid
        if port.times:
            read_mps = wheel.speed_mps + TOLERANCE_MPS
            # The emergency brake can slide a wheel so gradually that it still seems reliable.
            may_slide = self._wheel_unreliable or self.ports.brake_applied.value
            ceiling.speed_mps = max(ceiling.speed_mps, read_mps) if may_slide else read_mps

    @alarm(
        "wheels-doubted",
        code=0x20000A,
        priority=Priority.MEDIUM,
        title=Phrase(
            "The wheels slowed faster than a train can", "Las ruedas frenaron más rápido de lo posible"
        ),
    )
    def _wheel_slowed_too_fast(self) -> str:
        """The phonic wheel may be locked or dead. It is unreliable until the train is proved to stand."""
        return "the phonic wheel slowed faster than a train can"
