"""CB-13: the emergency brake, and how fast a train may still be going under it."""

from typing import Annotated, NamedTuple

from lineside_firmware.blocks import KMH
from lineside_firmware.cbtc.carborne.bus import BALISE_RANGE_M
from lineside_firmware.cbtc.line import Graph
from lineside_firmware.runtime import Kept, Part

_RELIED_ON = 0.95
"""The share of the guaranteed brake that is counted on. The rest allows for the error of the clock."""
_FREED_S = 1.0
"""A wheel that has rolled for this long with the brake off has caught up with its train."""


class BrakeHandover(NamedTuple):
    """What a successor inherits of a stop that is under way."""

    applied_s: float | None
    speed_mps: float


class Brake(Part):
    """The emergency brake, and the proof that it has stopped the train.

    Braked wheels can lock, and gradually enough to look like a stop. So they never prove this stop.
    From the moment that the brake is applied, `speed_mps` follows the worst case: full traction for the
    reaction time, and then the guaranteed brake on the line's steepest fall. The wheels can only raise it.
    """

    applied_s: Annotated[float | None, Kept("applied_s")]
    """For how long it has been applied, up to the reaction time. It is None while it is held off."""
    speed_mps: Annotated[float, Kept("speed_mps")]
    """The most that the train can be doing under it."""
    _over_balise_s: Annotated[float | None, Kept("over_balise_s")]
    """For how long the train has been over a balise with the brake fully on."""
    _rolled_s: Annotated[float, Kept("rolled_s")]
    """For how long the wheels have rolled since the bypass switch bridged the brake."""

    def __init__(self, graph: Graph) -> None:
        self._stock, self._fall_mps2 = graph.stock, graph.profile.steepest_mps2
        self.guaranteed_mps2 = _RELIED_ON * (graph.stock.emergency_brake_mps2 - self._fall_mps2)
        """The least by which the brake slows the train, anywhere."""
        self.applied_s = None
        self.speed_mps = 0.0
        self._over_balise_s = None
        self._rolled_s = 0.0

    @property
    def is_applied(self) -> bool:
        return self.applied_s is not None

    @property
    def is_fully_on(self) -> bool:
        return self.applied_s is not None and self.applied_s >= self._stock.reaction_s

    def apply(self, speed_mps: float) -> None:
        """Begin the reaction time, with the train at no more than that speed."""
        self.applied_s, self.speed_mps = 0.0, speed_mps

    def release(self) -> None:
        self.applied_s, self.speed_mps = None, 0.0

    def bridge(self, wheels_mps: float, rolled_s: float) -> None:
        """Note that the bypass switch holds the brake off, so that its reaction time has yet to begin.

        A stop that the switch has cut short stays unproved until the wheels are seen to roll freely.
        """
        self._rolled_s = self._rolled_s + rolled_s if self.speed_mps else _FREED_S
        unproved_mps = min(self.speed_mps, self._stock.max_kmh * KMH) if self._rolled_s < _FREED_S else 0
        self.apply(max(wheels_mps, unproved_mps))

    def assume_worst(self) -> None:
        """Take the brake to have just been applied at top speed, since nothing is known of the train."""
        stock = self._stock
        reacting_mps = (stock.traction_mps2 + self._fall_mps2 + self.guaranteed_mps2) * stock.reaction_s
        self.applied_s, self.speed_mps = stock.reaction_s, stock.max_kmh * KMH + reacting_mps
        self._over_balise_s, self._rolled_s = None, 0

    def gain_mps2(self, may_pull: bool) -> float:
        """Return the most by which the train's speed can be rising. Under the brake, it is negative."""
        if self.is_fully_on:
            return -self.guaranteed_mps2
        return self._fall_mps2 + (self._stock.traction_mps2 if may_pull else 0)

    def step(self, span_s: float, wheels_mps: float, is_over_balise: bool) -> None:
        """Let that time pass. `wheels_mps` is the most that the odometry allows."""
        if self.applied_s is None:
            return
        if self.applied_s:
            self._rolled_s = 0
        if self.speed_mps:
            self.speed_mps += self.gain_mps2(may_pull=True) * span_s
        if self._has_stopped_over_balise(span_s, is_over_balise):
            self.speed_mps = 0
        self.speed_mps = max(self.speed_mps, wheels_mps)
        self.applied_s = min(self.applied_s + span_s, self._stock.reaction_s)

    def handover(self) -> BrakeHandover:
        return BrakeHandover(applied_s=self.applied_s, speed_mps=self.speed_mps)

    def inherit(self, handover: BrakeHandover) -> None:
        self.applied_s, self.speed_mps = handover.applied_s, handover.speed_mps

    def _has_stopped_over_balise(self, span_s: float, is_over_balise: bool) -> bool:
        """Return whether the train has been over one balise for too long to be still moving.

        A braking train that is still moving after t seconds has gone at least a t² / 2.
        """
        if not (is_over_balise and self.is_fully_on):
            self._over_balise_s = None
            return False
        self._over_balise_s = 0 if self._over_balise_s is None else self._over_balise_s + span_s
        return self.guaranteed_mps2 * self._over_balise_s**2 / 2 >= 2 * BALISE_RANGE_M
