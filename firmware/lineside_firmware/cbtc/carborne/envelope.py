"""CB-5: the braking envelope, which is the highest speed from which the emergency brake meets every limit.

In the worst case, the train has full traction for its reaction time, and then only its guaranteed brake.
Gradients count by the height of its whole length, so the curve has no steps. Every place here is that of the
train's middle, as a chainage times its direction. So places always rise ahead of the train.
"""

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

from lineside_firmware.blocks import KMH
from lineside_firmware.cbtc.carborne.causes import BrakeCause
from lineside_firmware.cbtc.carborne.position import Fix, Lies
from lineside_firmware.cbtc.direction import Direction
from lineside_firmware.cbtc.line import Graph
from lineside_firmware.cbtc.messages import SpeedLimit
from lineside_firmware.runtime import Kept, Part


class Target(NamedTuple):
    """A speed that binds some part of the train while its middle is from `start_m` to `end_m`."""

    start_m: float
    end_m: float
    speed_mps: float
    energy_j_per_kg: float
    """The train's potential energy at `start_m`."""


class TripSpeed(NamedTuple):
    """The speed above which the train must brake now, and the reason."""

    speed_mps: float
    cause: BrakeCause


class _Situation(NamedTuple):
    """All that the list of speed limits depends on."""

    piece: int
    direction: Direction
    lies: Lies
    restrictions: Sequence[SpeedLimit]


class Envelope(Part):
    """The speed limits around a train and the end of its authority, and the braking curves to them."""

    limits: Annotated[list[Target], Kept("limits")]
    end: Annotated[Target | None, Kept("end")]
    """The end of the authority."""
    _limits_are_for: Annotated[_Situation | None, Kept("limits_are_for")]

    def __init__(self, graph: Graph) -> None:
        self._graph, self._stock = graph, graph.stock
        self._half_length_m = graph.stock.length_m / 2
        self.limits = []
        self.end = None
        self._limits_are_for = None

    def update(
        self, fix: Fix, direction: Direction, limit_m: float | None, restrictions: Sequence[SpeedLimit]
    ) -> None:
        """Set the targets for a train there, whose authority ends at the chainage `limit_m`."""
        if limit_m is None:
            self.end = None
        elif self.end is None or self.end.end_m != direction * limit_m + self._half_length_m:
            self.end = self._target(direction, limit_m, limit_m, 0)
        if fix.piece is not None:
            situation = _Situation(fix.piece, direction, fix.lies, restrictions)
            if situation != self._limits_are_for:
                self._limits_are_for, self.limits = situation, self._find_limits(situation)

    def rise_mps(self, speed_mps: float) -> float:
        """Return how much faster the train could get before the brake acts."""
        return (self.pull_mps2(speed_mps) + self._graph.profile.steepest_mps2) * self._stock.reaction_s

    def pull_mps2(self, speed_mps: float) -> float:
        """Return the full traction at that speed. Above the base speed, the power is constant."""
        base_mps = self._stock.base_kmh * KMH
        return self._stock.traction_mps2 * base_mps / max(speed_mps, base_mps)

    def ceiling_mps(self, behind_m: float, ahead_m: float, speed_mps: float) -> float:
        """Return the lowest of the limits that the train is in, or could be in before the brake acts."""
        reach_m = ahead_m + (speed_mps + self.rise_mps(speed_mps)) * self._stock.reaction_s
        binding = [
            each.speed_mps for each in self.limits if each.start_m <= reach_m and behind_m <= each.end_m
        ]
        return min(binding, default=math.inf)

    def curve_mps(
        self,
        target: Target,
        ahead_m: float,
        energy_j_per_kg: float,
        speed_mps: float,
        brake_mps2: float,
        delay_s: float,
    ) -> float:
        """Return the speed from which that brake, after that long at full traction, just meets the target."""
        pull_mps2 = self.pull_mps2(speed_mps)
        # The delay costs the speed that traction adds, and the speed that the brake would have taken off.
        cost_mps = (pull_mps2 + brake_mps2) * delay_s
        spare_j_per_kg = brake_mps2 * (target.start_m - ahead_m) + target.energy_j_per_kg - energy_j_per_kg
        speed_squared = target.speed_mps**2 + 2 * spare_j_per_kg
        speed_squared += cost_mps * (cost_mps - (pull_mps2 + self._graph.profile.steepest_mps2) * delay_s)
        return math.sqrt(max(0, speed_squared)) - cost_mps

    def trip_speed(
        self, behind_m: float, ahead_m: float, energy_j_per_kg: float, speed_mps: float, top_mps: float
    ) -> TripSpeed:
        """Return the speed above which a train must brake now, if its middle is between those two places."""
        brake_mps2, delay_s = self._stock.emergency_brake_mps2, self._stock.reaction_s
        rise_mps = self.rise_mps(speed_mps)
        lowest_mps = min(top_mps, self.ceiling_mps(behind_m, ahead_m, speed_mps)) - rise_mps
        for limit in self.limits:
            if limit.start_m > ahead_m:
                curve_mps = self.curve_mps(limit, ahead_m, energy_j_per_kg, speed_mps, brake_mps2, delay_s)
                lowest_mps = min(lowest_mps, max(curve_mps, limit.speed_mps - rise_mps))
        if self.end is not None:
            to_stop_mps = self.curve_mps(self.end, ahead_m, energy_j_per_kg, speed_mps, brake_mps2, delay_s)
            if to_stop_mps < lowest_mps:
                return TripSpeed(to_stop_mps, BrakeCause.END_OF_AUTHORITY)
        return TripSpeed(lowest_mps, BrakeCause.SPEED_LIMIT)

    def _find_limits(self, situation: _Situation) -> list[Target]:
        """Return the limits from a train's length behind its piece to the horizon beyond it."""
        graph, direction = self._graph, situation.direction
        piece = graph.pieces[situation.piece]
        from_m = piece.end_m(-direction) - direction * self._stock.length_m
        to_m = piece.end_m(direction) + direction * graph.horizon_m
        spans = graph.cover(situation.piece, min(from_m, to_m), max(from_m, to_m), situation.lies)
        permanent = {limit for span in spans for limit in graph.limits[span.piece]}
        temporary = {(west_m, east_m, kmh * KMH) for west_m, east_m, kmh in situation.restrictions}
        return [
            self._target(direction, west_m, east_m, speed_mps)
            for west_m, east_m, speed_mps in sorted(permanent | temporary)
        ]

    def _target(self, direction: Direction, west_m: float, east_m: float, speed_mps: float) -> Target:
        near_m, far_m = sorted((direction * west_m, direction * east_m))
        start_m = near_m - self._half_length_m
        gravity = self._graph.profile.gravity_at(direction * start_m)
        return Target(start_m, far_m + self._half_length_m, speed_mps, gravity.energy_j_per_kg)
