"""The inner loop, which holds the ordered acceleration whatever the load or the gradient (PA-32, PA-33).

It runs a model of an average train beside the real one. Any difference between the phonic wheel and the
model is taken to come from one disturbance, and the effort is corrected for that disturbance.
"""

import math
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from lineside_firmware.autopilot.signals import Line, may_be
from lineside_firmware.autopilot.wheel import PhonicWheel, WheelIn, WheelParams
from lineside_firmware.runtime import Controller, Kept
from lineside_hal.ports import (
    SECOND,
    Bits,
    DigitalIn,
    DigitalOut,
    Heartbeat,
    Nanos,
    PwmOut,
    Safe,
    StateIn,
    StateOut,
    Vital,
    WordOut,
)

HALF_STEPS = 12
"""The brake notches are counted in half steps, so F1 is 2 and F6 is 12."""
HOLD_EFFORT = -0.5
"""Half of the full brake holds a standing train."""
_OBSERVER_RAD_S = 2.0
"""How fast the model is drawn towards the wheel's speed."""
_MAX_WEIGHT_S = 0.15
"""One reading counts for this long at most, so that a tooth after a long gap cannot upset the model."""


@dataclass(frozen=True)
class DecelerationPorts:
    """The ports of `deceleration-loop`."""

    order_mps2: StateIn[float | None]
    hold: DigitalIn
    wheel: WheelIn
    p: Annotated[PwmOut, Safe(0.0), Vital()]
    """Current P. A duty of 1 is 100 mA and full traction; a half is coasting; 0 is the full brake."""
    traction: Line
    brake: Annotated[DigitalOut, Safe(True)]
    notch: Annotated[WordOut, Bits(4), Safe(HALF_STEPS)]
    orders_enable: Heartbeat
    speed_mps: Annotated[StateOut[float], Safe(0.0)]
    acceleration_mps2: Annotated[StateOut[float], Safe(0.0)]


class DecelerationParams(WheelParams):
    """The settings of `deceleration-loop`. They describe a half-full train."""

    traction_mps2: float = Field(default=1.2, ge=0.5, le=2)
    """The acceleration at full traction, up to `base_speed_mps`."""
    base_speed_mps: float = Field(default=10, ge=3, le=25)
    """Above this speed, traction falls off as the speed rises."""
    brake_mps2: float = Field(default=1.7, ge=0.8, le=2.5)
    """The deceleration under the full service brake."""
    lag_s: float = Field(default=0.37, ge=0.1, le=1)
    """The time from an order to its effect."""
    jerk_mps3: float = Field(default=0.64, ge=0.3, le=1)
    """The fastest that the effort may change. The jerk of an empty train is a quarter higher."""


class DecelerationLoop(Controller):
    """Turns an ordered acceleration into the current P, the traction and brake orders, and a brake notch."""

    ports: DecelerationPorts
    params: DecelerationParams
    STATE_VERSION = 1

    _wheel: Annotated[PhonicWheel, Kept("wheel")]
    _stepped_at: Annotated[Nanos, Kept("stepped_at")]
    _corrected_at: Annotated[Nanos, Kept("corrected_at")]
    """When the wheel last corrected the model."""
    _demand_mps2: Annotated[float, Kept("demand_mps2")]
    """The effort that is ordered, as the acceleration that it would give the model."""
    _building_mps2: Annotated[float, Kept("building_mps2")]
    """The demand after the first half of the model's lag."""
    _acting_mps2: Annotated[float, Kept("acting_mps2")]
    """The demand after the whole of the model's lag."""
    _speed_mps: Annotated[float, Kept("speed_mps")]
    """The model's speed."""
    _disturbance_mps2: Annotated[float, Kept("disturbance_mps2")]
    """The acceleration that the model does not explain, such as that of a gradient."""

    def start(self, now: Nanos) -> None:
        self._wheel = PhonicWheel(self.params)
        self._stepped_at = self._corrected_at = now
        self._demand_mps2 = self._building_mps2 = self._acting_mps2 = HOLD_EFFORT * self.params.brake_mps2
        self._speed_mps = self._disturbance_mps2 = 0.0

    def step(self, now: Nanos) -> None:
        ports, params = self.ports, self.params
        elapsed_s, self._stepped_at = (now - self._stepped_at) / SECOND, now
        order_mps2 = ports.order_mps2.value if ports.wheel.valid else None
        holding = order_mps2 is None or may_be(ports.hold)
        acceleration_mps2 = self._observe(elapsed_s, now, holding)

        traction_mps2 = (
            params.traction_mps2 * params.base_speed_mps / max(params.base_speed_mps, self._speed_mps)
        )
        if order_mps2 is None:
            self._demand_mps2 = -params.brake_mps2
        else:
            wanted_mps2 = HOLD_EFFORT * params.brake_mps2 if holding else order_mps2 - self._disturbance_mps2
            max_change_mps2 = params.jerk_mps3 * elapsed_s
            change_mps2 = min(max_change_mps2, max(-max_change_mps2, wanted_mps2 - self._demand_mps2))
            self._demand_mps2 = min(traction_mps2, max(-params.brake_mps2, self._demand_mps2 + change_mps2))
            ports.orders_enable.renew()

        effort = round(self._demand_mps2 / (traction_mps2 if self._demand_mps2 > 0 else params.brake_mps2), 3)
        ports.p.set(round((1 + effort) / 2, 4))
        ports.traction.set(effort > 0)
        ports.brake.set(effort < 0)
        ports.notch.set(max(0, math.ceil(-effort * HALF_STEPS)))
        ports.speed_mps.set(round(self._speed_mps, 1))
        ports.acceleration_mps2.set(round(acceleration_mps2, 1) + 0.0)

    def _observe(self, elapsed_s: float, now: Nanos, holding: bool) -> float:
        """Advance the model, correct it from the wheel, and return the train's acceleration."""
        wheel, teeth = self._wheel, self.ports.wheel.times
        wheel.update(teeth, now)
        share = 1 - math.exp(-2 * elapsed_s / self.params.lag_s)
        self._building_mps2 += share * (self._demand_mps2 - self._building_mps2)
        self._acting_mps2 += share * (self._building_mps2 - self._acting_mps2)
        acceleration_mps2 = self._acting_mps2 + self._disturbance_mps2
        self._speed_mps = max(0, self._speed_mps + acceleration_mps2 * elapsed_s)
        if holding:
            # Standing, or under the emergency brake, the train does not answer to the effort.
            self._speed_mps, self._disturbance_mps2 = wheel.speed_mps, 0.0
        elif teeth and wheel.speed_mps:
            weight_s, self._corrected_at = min(_MAX_WEIGHT_S, (now - self._corrected_at) / SECOND), now
            error_mps = (
                wheel.speed_mps + acceleration_mps2 * (now - wheel.measured_at) / SECOND - self._speed_mps
            )
            self._speed_mps += 2 * _OBSERVER_RAD_S * weight_s * error_mps
            self._disturbance_mps2 += _OBSERVER_RAD_S**2 * weight_s * error_mps
        return acceleration_mps2 if self._speed_mps > 0 else 0.0
