"""The most that the train's speed can be while nothing measures it.

docs/reference/assumptions.md lists these limits.
"""

from typing import Annotated

from lineside_firmware.runtime import Kept, Params, Part
from lineside_hal.ports import MS, SECOND, Nanos

TOP_MPS = 30.0
"""No train runs faster."""
PULLING_MPS2 = 1.9
"""An empty train gains this much at full traction, on the steepest descent."""
ROLLING_MPS2 = 0.4
"""On the steepest descent, a train gains this much with no traction."""
BRAKING_MPS2 = 0.6
"""The emergency brake gives at least this on the steepest descent, even with locked wheels on wet track."""
BUILD_UP_NS = 400 * MS
"""A brake takes this long to act once it is applied, and traction takes as long to die away."""


class StartParams(Params):
    """The setting of a proof of standstill that must assume a speed when its board starts."""

    starts_at_rest: bool = True
    """Whether the standstill line is believed at the moment when the board starts.

    If this is false, the longest braking time must pass first.
    """

    def first_ceiling_mps(self, standstill: bool) -> float:
        """Return the most that the speed can be when the board starts."""
        return 0.0 if standstill and self.starts_at_rest else TOP_MPS


class SpeedCeiling(Part):
    """An upper bound on the speed. Only the emergency brake, or a measurement, brings it down."""

    speed_mps: Annotated[float, Kept("speed_mps")]
    _updated_at: Annotated[Nanos, Kept("updated_at")]
    _brake_acts_at: Annotated[Nanos | None, Kept("brake_acts_at")]
    """When the emergency brake begins to slow the train, or None while it is off."""
    _gain_mps2: Annotated[float, Kept("gain_mps2")]
    """The most that the train can accelerate until the next update, unless the brake acts."""

    def __init__(self, speed_mps: float, now: Nanos) -> None:
        self.speed_mps = speed_mps
        self._updated_at = now
        self._brake_acts_at = now
        self._gain_mps2 = PULLING_MPS2

    def update(self, now: Nanos, *, emergency_brake: bool, may_pull: bool) -> None:
        """Advance to `now` as the train was at the last update, and note how it is from now on."""
        acts_at = self._brake_acts_at
        free_until = now if acts_at is None else min(now, max(self._updated_at, acts_at))
        gained_mps = self._gain_mps2 * (free_until - self._updated_at) / SECOND
        lost_mps = BRAKING_MPS2 * (now - free_until) / SECOND
        self.speed_mps = max(0.0, min(TOP_MPS, self.speed_mps + gained_mps) - lost_mps)

        self._updated_at = now
        self._gain_mps2 = PULLING_MPS2 if may_pull else ROLLING_MPS2
        if not emergency_brake:
            self._brake_acts_at = None
        elif self._brake_acts_at is None:
            self._brake_acts_at = now + BUILD_UP_NS
