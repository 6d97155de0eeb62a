"""CB-5: the highest speed from which the emergency brake still meets every limit ahead.

In the worst case, the train has full traction for its reaction time, and then only its guaranteed brake.
Gradients count by the height of its whole length, so the curve has no steps. Places are those of the train's
middle, as chainages times its direction.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from lineside_firmware.blocks import KMH
from lineside_firmware.cbtc.carborne.position import Fix
from lineside_firmware.cbtc.line import EAST, Graph


class Slow(NamedTuple):
    """Some part of the train is in a speed limit while its middle is from `start` to `end`."""

    start: float
    end: float
    speed_mps: float
    energy: float
    """Potential, at `start`, in J/kg."""


class Envelope:
    def __init__(self, graph: Graph) -> None:
        self._graph, self._stock = graph, graph.stock
        self._way = EAST
        self.slows: list[Slow] = []
        self._made_for: object = None
        self.end: Slow | None = None
        """The end of the authority."""

    def lay(
        self, fix: Fix, way: int, limit_m: float | None, restrictions: Sequence[tuple[float, float, int]]
    ) -> None:
        graph, half_m = self._graph, self._stock.length_m / 2
        self._way = way
        if limit_m is None:
            self.end = None
        elif self.end is None or self.end.end != way * limit_m + half_m:
            self.end = self._slow(limit_m, limit_m, 0)
        if fix.piece is not None and self._made_for != (made_for := (fix.piece, way, fix.lies, restrictions)):
            self._made_for, piece = made_for, graph.pieces[fix.piece]
            west_m, east_m = sorted(
                (piece.end_m(-way) - way * 2 * half_m, piece.end_m(way) + way * graph.horizon_m)
            )
            limits = {
                limit
                for span in graph.cover(fix.piece, west_m, east_m, fix.lies)
                for limit in graph.limits[span.piece]
            }
            limits |= {(from_m, to_m, kmh * KMH) for from_m, to_m, kmh in restrictions}
            self.slows = [self._slow(*limit) for limit in sorted(limits)]

    def rise_mps(self, speed_mps: float) -> float:
        """How much faster it could get before the brake acts."""
        return (self.pull_mps2(speed_mps) + self._graph.profile.steepest_mps2) * self._stock.reaction_s

    def pull_mps2(self, speed_mps: float) -> float:
        base_mps = self._stock.base_kmh * KMH
        return self._stock.traction_mps2 * base_mps / max(speed_mps, base_mps)

    def ceiling_mps(self, behind: float, ahead: float, speed_mps: float) -> float:
        """Of the limits that it is in, or could be in before the brake acts."""
        reach = ahead + (speed_mps + self.rise_mps(speed_mps)) * self._stock.reaction_s
        limits = [slow.speed_mps for slow in self.slows if slow.start <= reach and behind <= slow.end]
        return min(limits, default=math.inf)

    def curve_mps(
        self, target: Slow, ahead: float, energy: float, speed_mps: float, brake_mps2: float, late_s: float
    ) -> float:
        """The speed from which that brake, that late, just meets the target."""
        pull_mps2 = self.pull_mps2(speed_mps)
        lost = (pull_mps2 + brake_mps2) * late_s
        room = target.speed_mps**2 + 2 * (brake_mps2 * (target.start - ahead) + target.energy - energy)
        room += lost * (lost - (pull_mps2 + self._graph.profile.steepest_mps2) * late_s)
        return math.sqrt(max(0, room)) - lost

    def trip_mps(
        self, behind: float, ahead: float, energy: float, speed_mps: float, top_mps: float
    ) -> tuple[float, str]:
        """The speed above which it must brake now, and for what. Its middle is between the two places."""
        stock = self._stock
        lowest = min(top_mps, self.ceiling_mps(behind, ahead, speed_mps)) - self.rise_mps(speed_mps)
        worst = (ahead, energy, speed_mps, stock.emergency_brake_mps2, stock.reaction_s)
        for slow in self.slows:
            if slow.start > ahead:
                lowest = min(
                    lowest, max(self.curve_mps(slow, *worst), slow.speed_mps - self.rise_mps(speed_mps))
                )
        if self.end is not None and (to_stop_mps := self.curve_mps(self.end, *worst)) < lowest:
            return to_stop_mps, "the end of its authority"
        return lowest, "a speed limit"

    def _slow(self, west_m: float, east_m: float, speed_mps: float) -> Slow:
        near, far = sorted((self._way * west_m, self._way * east_m))
        half_m = self._stock.length_m / 2
        return Slow(
            near - half_m, far + half_m, speed_mps, self._graph.profile.feel(self._way * (near - half_m))[0]
        )
