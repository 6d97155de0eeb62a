"""The outer loop of automatic driving, which orders an acceleration (PA-30, PA-34)."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated

from lineside_firmware.autopilot.chronometry.programme import SEGMENT_S, Programme
from lineside_firmware.autopilot.chronometry.running import Running, RunningParams, immunity_ns
from lineside_firmware.autopilot.signals import Flag, may_be
from lineside_firmware.autopilot.wheel import STILL_NS, PhonicWheel, WheelIn, WheelParams
from lineside_firmware.runtime import AlarmDelays, Controller, Kept, Phrase, Priority, Scratch, alarm
from lineside_hal.ports import SECOND, AnalogIn, DigitalIn, Nanos, PulseIn, Safe, StateOut

GAIN_PER_S = 0.8
"""The acceleration that is ordered for each metre a second of error."""
MAX_MPS2, MIN_MPS2 = 1.0, -1.25
"""The limits of the acceleration that is ordered while the train runs."""
CATCH_UP_MPS2 = 0.25
"""A train that is too slow may accelerate this much harder than the programme does."""
STOP_BELOW_MPS, STOP_SLOWING_MPS2 = 1.75, -0.3
"""A programme that is this slow, and still slowing this much, ends in a stop."""
LAG_S = 0.4
"""The time from an order to its effect."""
EASING_MPS3, FINAL_BRAKING_MPS2 = 0.55, 0.4
"""The brake eases off at this rate, so that this much is left when the wheels stop."""


class Phase(StrEnum):
    """What chronometry is doing with the train."""

    STANDING = "standing"
    RUNNING = "running"
    STOPPING = "stopping"
    FAILED = "failed"


class Failure(StrEnum):
    """Why chronometry cannot drive."""

    PULSES_LOST = "pulses-lost"
    NO_CROSSINGS = "no-crossings"
    WHEEL_STILL = "wheel-still"


_WORDING = {
    Failure.PULSES_LOST: "pulses may have been lost",
    Failure.NO_CROSSINGS: "the logic pulses have stopped",
    Failure.WHEEL_STILL: "crossings pass, but the phonic wheel is still",
}


@dataclass(frozen=True)
class ChronometryPorts:
    """The ports of `chronometry`."""

    logic_pulse: PulseIn
    wheel: WheelIn
    beat_hz: AnalogIn
    am: DigitalIn
    pa: DigitalIn
    adp: DigitalIn
    rat: DigitalIn
    rain: DigitalIn
    series: DigitalIn
    reduced: DigitalIn
    order_mps2: Annotated[StateOut[float | None], Safe(None)]
    """The acceleration that the inner loop must hold. It is None if this controller cannot drive."""
    hold: Flag
    phase: Annotated[StateOut[Phase], Safe(Phase.FAILED)]
    running: Annotated[StateOut[Running], Safe(Running.NORMAL)]
    target_mps: Annotated[StateOut[float], Safe(0.0)]


class ChronometryParams(WheelParams, RunningParams):
    """The settings of `chronometry`."""


class Chronometry(Controller):
    """Starts the train, keeps it to the carpet's speed, and stops it where the programme ends."""

    ports: ChronometryPorts
    params: ChronometryParams
    STATE_VERSION = 1

    _wheel: Annotated[PhonicWheel, Kept("wheel")]
    _programme: Annotated[Programme, Kept("programme")]
    _phase: Annotated[Phase, Kept("phase")]
    _crossed_at: Annotated[Nanos | None, Kept("crossed_at")]
    """The time of the last logic pulse that was accepted."""
    _order_mps2: Annotated[float, Kept("order_mps2")]
    _stop_m: Annotated[float, Kept("stop_m")]
    """The wheel's distance at which the train must stop."""
    _target_mps: Annotated[float, Scratch()]

    @classmethod
    def alarm_delays(cls, params: ChronometryParams) -> AlarmDelays:
        return AlarmDelays()

    def start(self, now: Nanos) -> None:
        self._wheel = PhonicWheel(self.params)
        self._programme = Programme(0)
        self._phase = Phase.STANDING
        self._crossed_at = None
        self._order_mps2 = self._target_mps = self._stop_m = 0.0

    def step(self, now: Nanos) -> None:
        ports, wheel = self.ports, self._wheel
        wheel.update(ports.wheel.times, now)
        distance_m = wheel.distance_m(now)
        speed_mps = max(0, wheel.speed_mps + self._order_mps2 * (now - wheel.measured_at) / SECOND)
        running = self._running()
        # The share of the carpet's speed at which the train is told to run.
        scale = 1000 * SEGMENT_S / self.params.reference_ms(running, ports.beat_hz.value)

        if not ports.pa.value or (
            self._phase is not Phase.FAILED and not (ports.rat.value and ports.am.value)
        ):
            self._phase = Phase.STANDING
        elif self._phase is Phase.STANDING and ports.adp.value and not wheel.speed_mps:
            self._phase, self._programme = Phase.RUNNING, Programme(distance_m)
        for at in ports.logic_pulse.times:
            if self._crossed_at is None or at - self._crossed_at >= immunity_ns(running):
                self._cross(at)
        if self._phase is Phase.RUNNING:
            if not (ports.wheel.valid and ports.logic_pulse.valid):
                self._fail(Failure.PULSES_LOST)
            elif self._programme.crossings_have_stopped(distance_m):
                self._fail(Failure.NO_CROSSINGS)

        self._order_mps2 = self._target_mps = 0.0
        if self._phase is Phase.RUNNING:
            self._follow(distance_m, speed_mps if wheel.speed_mps else 0, scale)
        elif self._phase is Phase.STOPPING:
            self._stop(distance_m, speed_mps, scale)
        ports.order_mps2.set(None if self._phase is Phase.FAILED else round(self._order_mps2, 2))
        ports.hold.set(self._phase is Phase.STANDING)
        ports.phase.set(self._phase)
        ports.running.set(running)
        ports.target_mps.set(round(self._target_mps, 1))

    def _running(self) -> Running:
        """Return the selected running mode that has the highest priority."""
        if may_be(self.ports.rain):
            return Running.RAIN
        if may_be(self.ports.series):
            return Running.SERIES
        return Running.REDUCED if may_be(self.ports.reduced) else Running.NORMAL

    def _cross(self, at: Nanos) -> None:
        """Take in a crossing, and begin the stop if the programme is about to end."""
        programme, before, self._crossed_at = self._programme, self._crossed_at, at
        if self._phase is not Phase.RUNNING:
            return
        if not self._wheel.speed_mps and before is not None and at - before < 2 * STILL_NS:
            self._fail(Failure.WHEEL_STILL)
            return
        programme.cross(self._wheel.distance_m(at))
        if programme.speed_mps < STOP_BELOW_MPS and programme.acceleration_mps2 < STOP_SLOWING_MPS2:
            # No segment is short enough to give a lower speed, so the stop is run on the wheel alone.
            self._phase, self._stop_m = Phase.STOPPING, programme.stop_m()

    def _follow(self, distance_m: float, speed_mps: float, scale: float) -> None:
        """Order the acceleration that keeps the train to the programme's speed."""
        self._target_mps = scale * self._programme.speed_at(distance_m)
        # A rise in speed is followed late, so that the train is not too fast where the rise ends.
        slope_mps2 = scale**2 * min(0, self._programme.acceleration_mps2) * speed_mps / self._target_mps
        closing_mps2 = GAIN_PER_S * (self._target_mps - speed_mps)
        if speed_mps > STOP_BELOW_MPS:
            # A train that caught up at full power, just as the programme began to brake, would overshoot.
            closing_mps2 = min(closing_mps2, CATCH_UP_MPS2 + max(0, self._programme.acceleration_mps2))
        order_mps2 = slope_mps2 + closing_mps2
        self._order_mps2 = min(MAX_MPS2, max(MIN_MPS2, order_mps2))

    def _stop(self, distance_m: float, speed_mps: float, scale: float) -> None:
        """Order the braking that stops the train gently at the end of the programme."""
        braking_mps2 = -(scale**2) * self._programme.acceleration_mps2
        self._target_mps = math.sqrt(2 * braking_mps2 * max(0, self._stop_m - distance_m))
        excess_mps = speed_mps - self._target_mps
        after_lag_mps = max(0, speed_mps - braking_mps2 * LAG_S)
        eased_mps2 = math.sqrt(FINAL_BRAKING_MPS2**2 + 2 * EASING_MPS3 * after_lag_mps)
        self._order_mps2 = -max(FINAL_BRAKING_MPS2, min(eased_mps2, braking_mps2 + GAIN_PER_S * excess_mps))
        if speed_mps <= FINAL_BRAKING_MPS2 * LAG_S or not self._wheel.speed_mps:
            self._phase = Phase.STANDING

    def _fail(self, failure: Failure) -> None:
        self._phase = Phase.FAILED
        self._cannot_drive(failure)

    @alarm(
        "chronometry-fault",
        code=0x200006,
        priority=Priority.HIGH,
        title=Phrase("Chronometry has failed", "Fallo de la cronometría"),
    )
    def _cannot_drive(self, failure: Failure) -> str:
        """The logic pulses or the phonic wheel have failed. The full brake is ordered until PA is left."""
        return f"chronometry cannot drive: {_WORDING[failure]}. Leave PA to clear this"
