"""CB-5: whether the emergency brake may be held off."""

from collections.abc import Callable
from dataclasses import dataclass

from lineside_firmware.blocks import KMH
from lineside_firmware.cbtc.carborne.envelope import Envelope
from lineside_firmware.cbtc.carborne.mission import Mission
from lineside_firmware.cbtc.carborne.sensing import Sensing
from lineside_firmware.cbtc.line import Graph
from lineside_firmware.cbtc.messages import UNDER_AUTHORITY, Mode

RESTRICTED_KMH = 25
ROLLBACK_M = 0.5
_STALLED_S = 5


@dataclass
class Latch:
    tripped: bool = False
    """It holds until the train is proved to stand."""
    fault: str = ""
    """It holds until someone moves the selector."""
    rolled_m: float = 0
    stalled_s: float = 0


class Protection:
    def __init__(self, graph: Graph, log: Callable[[str, str], None]) -> None:
        self._graph, self._log = graph, log
        self.envelope = Envelope(graph)
        self.latch = Latch()
        self.why = ""
        """What keeps the brake on, if anything."""

    def permits(self, sensing: Sensing, mission: Mission, hindrance: str, is_pulling: bool) -> bool:
        """`hindrance` is any reason, of the train's or the ground's, for which it must not move at all."""
        latch = self.latch
        self._watch_motion(sensing, mission.direction, is_pulling)
        self.why = latch.fault or hindrance or self._overspeed(sensing, mission)
        if sensing.is_standing:
            latch.tripped = False
        elif self.why and not latch.tripped:
            latch.tripped = True
            if sensing.fastest_mps:
                self._log(
                    "protection-trip",
                    f"it brakes at {abs(sensing.odometry.speed_mps) / KMH:.1f} km/h: {self.why}",
                )
        return not (self.why or latch.tripped)

    def _watch_motion(self, sensing: Sensing, direction: int, is_pulling: bool) -> None:
        latch = self.latch
        latch.rolled_m = max(0, latch.rolled_m - direction * sensing.moved_m)
        latch.stalled_s = latch.stalled_s + sensing.span_s if is_pulling and not sensing.moved_m else 0
        if latch.rolled_m > ROLLBACK_M:
            latch.fault = "it has rolled back"
        elif latch.stalled_s > _STALLED_S and not latch.fault:
            # If both odometers have stuck, it is moving unseen.
            latch.fault, latch.tripped = "its odometers show no movement under traction", True
            self._log("protection-trip", latch.fault)

    def _overspeed(self, sensing: Sensing, mission: Mission) -> str:
        graph, envelope, fix, way = self._graph, self.envelope, sensing.position.fix, mission.direction
        # The train may have been at full traction since the odometers last spoke.
        is_placed, profile = fix.piece is not None, graph.profile
        fall_mps2 = way * profile.feel(fix.at_m)[1] if is_placed else profile.steepest_mps2
        gain_mps2 = envelope.pull_mps2(sensing.fastest_mps) + fall_mps2
        speed_mps = sensing.fastest_mps + max(0, gain_mps2) * sensing.speed_age_s
        top_mps = (RESTRICTED_KMH if mission.mode == Mode.ATPR else graph.stock.max_kmh) * KMH
        if mission.mode in UNDER_AUTHORITY or (mission.mode == Mode.CONVENTIONAL and is_placed):
            behind, ahead = sorted((way * fix.least_m, way * fix.most_m))
            ahead += sensing.unseen.run_m + speed_mps * sensing.age_s
            energy, _ = profile.feel(way * ahead)
            trip_mps, what = envelope.trip_mps(behind, ahead, energy, speed_mps, top_mps)
        else:
            trip_mps, what = top_mps - envelope.rise_mps(speed_mps), "its mode's speed"
        return f"it could pass {what}" if speed_mps > trip_mps else ""
