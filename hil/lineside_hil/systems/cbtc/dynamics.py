"""The forces on a train, as one mass that can run and roll either way. East is positive."""

import math
from dataclasses import dataclass, field

from lineside_firmware.blocks.units import KMH
from lineside_firmware.cbtc.line.parts import Stock

STEP_S = 0.1
_LAG_S = 0.25
"""Traction and both brakes build up and fade with this time constant, after a step's dead time."""
_FOLLOWS = 1 - math.exp(-STEP_S / _LAG_S)
_ROLLING_MPS2 = 0.02
_DRAG_PER_M = 6 / 180_000
"""Times the square of the speed, for 180 t."""


@dataclass
class Condition:
    """How a train differs from its line's `stock`. Each share is of the figure there.

    Faults add to the lists, and the last one holds.
    """

    traction_share: float = 1
    service_share: float = 1
    emergency_share: float = 1
    traction_limits: list[float] = field(default_factory=list)
    """Each is the share that is left of its traction once running resistance has been overcome."""
    brake_limits: list[float] = field(default_factory=list)
    """Each is the share of the emergency brake that it gives with running resistance, from either brake."""
    poor_rails: list[object] = field(default_factory=list)
    """While there is any, the rail takes no more than the guaranteed brake."""
    reactions_s: list[float] = field(default_factory=list)
    """From the last renewal of the brake's release. Traction stays whole until then, and is then cut dead."""


class Dynamics:
    """The traction, the brakes and the speed of one train."""

    def __init__(self, stock: Stock, condition: Condition) -> None:
        self._stock, self.condition = stock, condition
        self.velocity_mps = 0.0
        self.pull_mps2 = self.brake_mps2 = 0.0
        """What the wheels passed to the rail in the last step."""
        self._ordered = self._traction = self._service = 0.0
        self._emergency = 1.0

    @property
    def resistance_mps2(self) -> float:
        return _ROLLING_MPS2 + _DRAG_PER_M * self.velocity_mps**2

    def step(self, direction: int, effort: float, braked: float, gravity_mps2: float) -> float:
        """Return how far it went.

        `effort` is from -1, the full service brake, to 1, full traction. `braked` is the share of this step
        for which the emergency brake is on.
        """
        self._build_up(effort, braked)
        before_mps, drive_mps2 = self.velocity_mps, direction * self.pull_mps2 + gravity_mps2
        way = math.copysign(1, before_mps or drive_mps2)
        # Brakes and friction oppose the movement, and can end it but never reverse it.
        gain_mps2 = way * drive_mps2 - self.brake_mps2 - self.resistance_mps2
        speed_mps = max(0.0, abs(before_mps) + gain_mps2 * STEP_S)
        self.velocity_mps = way * speed_mps if speed_mps else 0.0
        return (before_mps + self.velocity_mps) / 2 * STEP_S

    def _build_up(self, effort: float, braked: float) -> None:
        stock, condition = self._stock, self.condition
        effort, self._ordered = self._ordered, min(effort, 0) if braked else effort
        self._traction += _FOLLOWS * (max(0, effort) - self._traction)
        self._service += _FOLLOWS * (max(0, -effort) - self._service)
        self._emergency += _FOLLOWS * (braked - self._emergency)
        if braked and condition.reactions_s:
            self._traction, self._emergency = self._traction * (1 - braked), braked

        self.pull_mps2 = self._traction * self._full_traction_mps2()
        emergency_mps2 = self._full_emergency_mps2()
        service_mps2 = self._service * stock.service_brake_mps2 * condition.service_share
        self.brake_mps2 = max(service_mps2, self._emergency * emergency_mps2)
        if condition.brake_limits or condition.poor_rails:
            self.brake_mps2 = min(self.brake_mps2, emergency_mps2)

    def _full_traction_mps2(self) -> float:
        stock, condition, base_mps = self._stock, self.condition, self._stock.base_kmh * KMH
        rated_mps2 = stock.traction_mps2 * base_mps / max(abs(self.velocity_mps), base_mps)
        if condition.traction_limits:
            return rated_mps2 * condition.traction_limits[-1] + self.resistance_mps2
        return rated_mps2 * condition.traction_share

    def _full_emergency_mps2(self) -> float:
        condition, guaranteed_mps2 = self.condition, self._stock.emergency_brake_mps2
        mps2 = guaranteed_mps2 * condition.emergency_share
        if condition.brake_limits:
            mps2 = max(0, guaranteed_mps2 * condition.brake_limits[-1] - self.resistance_mps2)
        return min(mps2, guaranteed_mps2) if condition.poor_rails else mps2
