"""The wheels that carry a train's odometers, and the ways in which they lose their grip."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from lineside_hil.systems.cbtc.dynamics import STEP_S

_TORQUE_MPS2 = 0.15
"""A wheel on a bad rail still passes this much without slipping."""
_SPIN_UP_S = 0.2
"""The rail takes this long to bring a locked wheel back to the train's speed."""
_PROTECTED_MPS2 = 0.5
_PROTECTED_ABOVE_MPS = 3


class Load(NamedTuple):
    """What a wheel passes to the rail, and how fast the train goes."""

    pull_mps2: float
    brake_mps2: float
    speed_mps: float


class Slip(Protocol):
    """A way in which a wheel turns at another speed than its train's."""

    def share(self, load: Load, at_ms: int) -> float:
        """Return by what share the wheel turns faster than the train runs, in this step. Locked is -1."""


@dataclass(eq=False)
class Sawtooth:
    """A slip that grows until the wheel's protection catches it, again and again."""

    most: float
    cycle_ms: int

    def share(self, load: Load, at_ms: int) -> float:
        net_mps2 = load.pull_mps2 - load.brake_mps2
        if abs(net_mps2) < _PROTECTED_MPS2 or load.speed_mps < _PROTECTED_ABOVE_MPS:
            return 0
        return math.copysign(self.most * (at_ms % self.cycle_ms) / self.cycle_ms, net_mps2)


@dataclass(eq=False)
class Steady:
    """A slip that nothing catches. It reaches `most` in `over_s`, and stays while the torque lasts.

    A negative `most` is a slide under braking, and a positive one is a spin under traction.
    """

    most: float
    over_s: float
    _reached: float = 0

    def share(self, load: Load, at_ms: int) -> float:
        torque_mps2 = math.copysign(1, self.most) * (load.pull_mps2 - load.brake_mps2)
        change = STEP_S / self.over_s if torque_mps2 > _TORQUE_MPS2 else -STEP_S / _SPIN_UP_S
        self._reached = min(max(self._reached + change, 0), 1)
        return self.most * self._reached
