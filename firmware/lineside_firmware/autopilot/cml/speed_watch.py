"""The CML-CMR block's two measurements of speed: the speed transmitter (TMH) and the phonic wheel."""

from collections.abc import Sequence
from typing import Annotated

from lineside_firmware.autopilot.cml.causes import Cause
from lineside_firmware.autopilot.wheel import PhonicWheel
from lineside_firmware.runtime import Kept, Part
from lineside_hal.ports import SECOND, Nanos

MISMATCH_PULSES = 2.5
"""A sensor is silent if the other one measures more than this many times its distance."""
MOVING_UNSEEN_NS = 2 * SECOND
"""The wheel is silent if it gives no speed for longer than this while the train moves."""


class SpeedWatch(Part):
    """Measures the speed with both sensors, and compares them to find one that has failed."""

    wheel: Annotated[PhonicWheel, Kept("wheel")]
    transmitter_mps: Annotated[float, Kept("transmitter_mps")]
    _pulse_at: Annotated[Nanos | None, Kept("pulse_at")]
    """The time of the transmitter's last pulse."""
    _wheel_at_pulse_m: Annotated[float, Kept("wheel_at_pulse_m")]
    """The wheel's distance at that pulse."""
    _sensors_agree: Annotated[bool, Kept("sensors_agree")]
    """The wheel ran far enough between the transmitter's last two pulses."""
    _wheel_plausible_at: Annotated[Nanos, Kept("wheel_plausible_at")]
    """The last moment at which the wheel gave a speed, or the train stood."""

    def __init__(self, wheel: PhonicWheel, metres_per_pulse: float, now: Nanos) -> None:
        self.wheel = wheel
        self.transmitter_mps = 0.0
        self._metres_per_pulse = metres_per_pulse
        self._pulse_at = None
        self._wheel_at_pulse_m = 0.0
        self._sensors_agree = True
        self._wheel_plausible_at = now

    def update(
        self, pulses: Sequence[Nanos], teeth: Sequence[Nanos], moving: bool, now: Nanos
    ) -> Cause | None:
        """Read both sensors, and return why the speed cannot be trusted, or None if it can.

        `moving` is what the train's standstill input says.
        """
        wheel, step_m = self.wheel, self._metres_per_pulse
        wheel.update(teeth, now)
        for at in pulses:
            run_m = wheel.distance_m(at)
            if self._pulse_at is not None:
                self.transmitter_mps = step_m * SECOND / max(1, at - self._pulse_at)
                self._sensors_agree = run_m - self._wheel_at_pulse_m >= step_m / MISMATCH_PULSES
            self._pulse_at, self._wheel_at_pulse_m = at, run_m
        if self._pulse_at is not None and now > self._pulse_at:
            # The longer the next pulse is in coming, the slower the train must be.
            self.transmitter_mps = min(self.transmitter_mps, step_m * SECOND / (now - self._pulse_at))
        if wheel.speed_mps or not moving:
            self._wheel_plausible_at = now

        if wheel.distance_m(now) - self._wheel_at_pulse_m > MISMATCH_PULSES * step_m:
            return Cause.TRANSMITTER_SILENT
        if not self._sensors_agree or now - self._wheel_plausible_at > MOVING_UNSEEN_NS:
            return Cause.WHEEL_SILENT
        return None
