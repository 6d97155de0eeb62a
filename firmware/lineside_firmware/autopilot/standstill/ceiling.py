"""The most that the train's speed can be while nothing measures it. docs/safety.md lists these limits."""

from lineside_firmware.runtime import Params
from lineside_hal.ports import MS, SECOND, Nanos

TOP_MPS = 30.0
"""No train runs faster."""
PULLING_MPS2 = 1.9
"""An empty train gains this much at full traction, on the steepest descent."""
ROLLING_MPS2 = 0.4
"""It gains this much there with no traction."""
BRAKING_MPS2 = 0.6
"""The emergency brake takes off at least this much there, even with locked wheels on a wet track."""
BUILD_UP_NS = 400 * MS
"""A brake takes this long to bite once it is applied, and traction takes as long to die away."""


class StartParams(Params):
    starts_at_rest: bool = True
    """Believe the standstill line as the board starts. If false, the longest braking time must pass."""

    def first_ceiling_mps(self, standstill: bool) -> float:
        return 0.0 if standstill and self.starts_at_rest else TOP_MPS


class SpeedCeiling:
    """An upper bound on the speed. Only the emergency brake, or a measurement, brings it down."""

    def __init__(self, speed_mps: float, now: Nanos) -> None:
        self.speed_mps = speed_mps
        self._updated_at = now
        self._bites_at: Nanos | None = now
        """None while the emergency brake is off."""
        self._gain_mps2 = PULLING_MPS2

    def update(self, now: Nanos, *, emergency_brake: bool, may_pull: bool) -> None:
        """Advance to `now` as the train was at the last update, and note how it is from now on."""
        free_until = now if self._bites_at is None else min(now, max(self._updated_at, self._bites_at))
        gained_mps = self._gain_mps2 * (free_until - self._updated_at) / SECOND
        lost_mps = BRAKING_MPS2 * (now - free_until) / SECOND
        self.speed_mps = max(0.0, min(TOP_MPS, self.speed_mps + gained_mps) - lost_mps)

        self._updated_at = now
        self._gain_mps2 = PULLING_MPS2 if may_pull else ROLLING_MPS2
        if not emergency_brake:
            self._bites_at = None
        elif self._bites_at is None:
            self._bites_at = now + BUILD_UP_NS
